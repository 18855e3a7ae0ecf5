"""Books the bytes that a cap or a measured rate holds back, at the rates that these allow."""

from collections.abc import Iterable, Iterator

from controller.core.arrays.columns import MOST_BYTES
from controller.core.backlog.limits.limits import Limits, Scope, tick_bytes
from controller.core.deadlines.bookings import Timetable
from controller.core.deadlines.rate_calendar import Draw, RateCalendar
from controller.core.deadlines.tick_numbers import TickNumbers

_BOOKED_SHARE = 0.85
"""Of a measured rate. It varies, and small changes of it are not passed on."""
_MOST_RATES = 4
_LEAST_PART = 8
"""What a limit leaves beyond whole circuits is booked only if it fills this part of a further one."""


class LimitedBookings:
    """Such a booking holds a port as any other does, and a share of each of its limits besides.

    So a pair has a `slower` timetable for each direction and rate. A cap with hours gives two rates, and
    each fits only at its own hours.
    """

    def __init__(self, clock: TickNumbers) -> None:
        self.limits = Limits()
        self._clock = clock
        self._calendars: dict[Scope, RateCalendar] = {}

    def timetables(self, src: str, dst: str, links: Iterable[Timetable]) -> Iterator[Timetable]:
        """In place of those of the pair's `links`. The fastest of each comes first."""
        calendars = tuple(self._calendars[scope] for scope in self.limits.scopes(src, dst))
        for link in links:
            if not calendars:
                yield link
                continue
            for size_bytes in self._rates(calendars, link.tick_bytes):
                if (key := (src, dst, size_bytes, calendars)) not in link.slower:
                    draws = [Draw(calendar, size_bytes) for calendar in calendars]
                    dark_bytes = -(-link.dark_bytes * size_bytes // link.tick_bytes)
                    link.slower[key] = Timetable(
                        link.ends, [*link.calendars, *draws], size_bytes, dark_bytes, link.route
                    )
                yield link.slower[key]

    def adapt(self, limits: Limits, links: Iterable[Timetable]) -> list[tuple[Timetable, Scope]]:
        """Return the timetables that no longer hold, each with the limit that is to blame."""
        self.limits, known, self._calendars = limits, self._calendars, {}
        tightened, is_changed = set(), not known.keys() <= limits.all_scopes
        for scope in limits.all_scopes:
            ceiling = limits.ceiling(scope, share=_BOOKED_SHARE)
            calendar = self._calendars[scope] = known.get(scope) or RateCalendar(ceiling, self._clock)
            if scope not in known or calendar.ceiling != ceiling:
                calendar.ceiling, is_changed = ceiling, True
                if scope not in known or calendar.is_overbooked():
                    tightened.add(scope)
        void = []
        for link in links if is_changed else ():
            link.slower = {key: each for key, each in link.slower.items() if each.bookings}
            ways = [(link, *link.ends), (link, *link.ends[::-1])] if link.bookings else []
            for timetable, src, dst in (*ways, *((each, *key[:2]) for key, each in link.slower.items())):
                void += [(timetable, scope) for scope in limits.scopes(src, dst) if scope in tightened]
        return void

    def cause(self, scope: Scope) -> str:
        """Why bookings under this limit were given up."""
        src, dst = scope
        if scope not in self.limits.measured:
            return f"the cap of {src or dst} leaves less room than was booked"
        who = (
            f"the path from {src} to {dst} carries"
            if src and dst
            else f"{src} sends"
            if src
            else f"{dst} receives"
        )
        return f"{who} less than was booked, as its movers' reports show"

    def _rates(self, calendars: Iterable[RateCalendar], link_bytes: int) -> list[int]:
        levels = [
            {tick_bytes(level, self._clock.tick_seconds) for level in each.ceiling.levels()}
            for each in calendars
        ]
        top = min(link_bytes, *map(max, levels))
        rates = {top}
        for size_bytes in set().union(*levels):
            if size_bytes < link_bytes:
                rates.add(size_bytes)
            elif size_bytes < MOST_BYTES and size_bytes % link_bytes * _LEAST_PART >= link_bytes:
                rates.add(size_bytes % link_bytes)
        fitting = sorted((rate for rate in rates if 0 < rate <= top), reverse=True)
        return fitting[: _MOST_RATES - 1] + fitting[_MOST_RATES - 1 :][-1:]
