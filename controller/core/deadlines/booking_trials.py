"""Decides whether more bytes can be promised, by trying to book them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.core.backlog.limits.limits import Limits
from controller.core.deadlines.bookable import Bookable
from controller.core.deadlines.bookings import Share, Timetable
from controller.core.deadlines.calendar import Calendar
from controller.core.deadlines.limited_bookings import LimitedBookings
from controller.core.deadlines.tick_numbers import TickNumbers
from controller.core.fabric.cabling import Route
from controller.core.fabric.network import Network

_CUSHION = 4
"""Where there is room, a booking ends early by this part of the time to spare, to absorb a fault."""
_LITTLE_TICKS = 8
"""So little time to spare would absorb nothing, and is better left to other deadlines."""


class Need(NamedTuple):
    """Bytes that must move in the ticks from `first` until `end`. Needs sort by their ends."""

    end: int
    first: int
    src: str
    dst: str
    size_bytes: int


Trial = list[tuple[int, list[Share]]]
"""For each need, its lane of the pair and its shares."""


class BookingTrials:
    def __init__(self, network: Network, clock: TickNumbers) -> None:
        self.network, self.bookable = network, Bookable(network)
        self._limited = LimitedBookings(clock)
        self._calendars: dict[Hashable, Calendar] = {}
        self._timetables: dict[tuple[str, str], list[Timetable]] = {}
        self._untried: dict[tuple[str, str], Iterator[Route]] = {}
        """The routes of a pair that may have no timetable yet."""
        self._tidy_at = 0

    def way(self, src: str, dst: str) -> int:
        return int(self.network.duplex and src > dst)

    def book(self, needs: Sequence[Need]) -> Trial | None:
        """All of them, or none. The caller gives the shares their members, or takes them back."""
        self._forget_idle_pairs()
        return self._book(needs, cushion=True) or self._book(needs, cushion=False)

    def fits(self, needs: Sequence[Need]) -> bool:
        if trial := self.book(needs):
            _take_back(trial)
        return bool(trial)

    def soonest_end(self, needs: Sequence[Need], latest: int) -> int | None:
        """An end with which all would fit, and one tick before which they would not."""

        def fit_by(end: int) -> bool:
            return self.fits(sorted(need._replace(end=end) for need in needs))

        low, step = max(need.first for need in needs), 1
        if low >= latest or not fit_by(latest):
            return None
        while not fit_by(high := min(low + step, latest)):
            low, step = high, 4 * step
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fit_by(middle) else (middle, high)
        return high

    def adapt(self, bookable: Bookable) -> list[Timetable]:
        """Return the timetables that no longer hold. The caller must give up their bookings."""
        old, self.network, self.bookable = self.network, bookable.network, bookable
        timetables = [each for listed in self._timetables.values() for each in listed if each.is_booked]
        calendars, self._calendars, self._timetables, self._untried = self._calendars, {}, {}, {}
        void = []
        for timetable in timetables:
            if old.duplex == self.network.duplex and self._holds(timetable, calendars):
                self._timetables.setdefault(timetable.ends, []).append(timetable)
            else:
                void += [timetable, *timetable.slower.values()]
        return void

    def parts_that_adapt_replaces(self) -> tuple[object, ...]:
        """A copy that is about to `adapt` can share them."""
        return self.network, self.bookable, self._untried, self._limited.limits

    def limit(self, limits: Limits) -> list[tuple[Timetable, str]]:
        """The same for new limits. Each timetable comes with the cause."""
        links = (each for listed in self._timetables.values() for each in listed)
        return [(each, self._limited.cause(scope)) for each, scope in self._limited.adapt(limits, links)]

    def _holds(self, timetable: Timetable, calendars: Mapping[Hashable, Calendar]) -> bool:
        """If so, its `calendars` are kept, with their new capacities."""
        network, timing = self.network, (timetable.tick_bytes, timetable.dark_bytes)
        if timetable.route is None:
            return timing == (network.fixed_bytes.get(timetable.ends), 0)
        capacities = self.bookable.capacities(*timetable.ends, timetable.route)
        is_same = [calendars.get(key) for key in capacities] == list(timetable.calendars)
        if not is_same or timing != (network.slot_bytes, network.dark_bytes):
            return False
        for key, capacity in capacities.items():
            if key not in self._calendars:
                calendars[key].ports = capacity
                if calendars[key].is_overbooked():
                    return False
                self._calendars[key] = calendars[key]
        return True

    def _book(self, needs: Sequence[Need], cushion: bool) -> Trial | None:
        trial: Trial = []
        for end, first, src, dst, size_bytes in needs:
            way, shares, left_bytes = self.way(src, dst), list[Share](), size_bytes
            trial.append((way, shares))
            for timetable in self.timetables_of(src, dst):
                spare_ticks = end - first - timetable.ticks_for(left_bytes) - _LITTLE_TICKS
                early = max(0, spare_ticks) // _CUSHION if cushion else 0
                if not (left_bytes := timetable.book(way, left_bytes, first, end - early, shares)):
                    break
            if left_bytes:
                _take_back(trial)
                return None
        return trial

    def timetables_of(self, src: str, dst: str) -> Iterator[Timetable]:
        links = self._links_of(min(src, dst), max(src, dst))
        return self._limited.timetables(src, dst, links) if self._limited.limits else links

    def _links_of(self, a: str, b: str) -> Iterator[Timetable]:
        """The fixed link first."""
        network, timetables = self.network, self._timetables.setdefault((a, b), [])
        if (a, b) not in self._untried:
            known = {each.route for each in timetables}
            self._untried[a, b] = (route for route in self.bookable.routes(a, b) if route not in known)
            if (a, b) in network.fixed_bytes and None not in known:
                timetables.insert(0, Timetable((a, b), [Calendar(1)], network.fixed_bytes[a, b], 0, None))
        yield from timetables
        for route in self._untried[a, b]:
            capacities = self.bookable.capacities(a, b, route).items()
            calendars = [self._calendars.setdefault(key, Calendar(capacity)) for key, capacity in capacities]
            timetables.append(Timetable((a, b), calendars, network.slot_bytes, network.dark_bytes, route))
            yield timetables[-1]

    def _forget_idle_pairs(self) -> None:
        if len(self._timetables) > self._tidy_at:
            for ends in [
                ends
                for ends, listed in self._timetables.items()
                if not any(each.is_booked for each in listed)
            ]:
                del self._timetables[ends]
                self._untried.pop(ends, None)
            self._tidy_at = 2 * len(self._timetables) + 1000


def least_end(fits_by: Callable[[int], bool], end: int, too_early: int) -> int:
    """An end that fits while the one before does not. `end` fits, and mostly it is the answer."""
    step = 1
    while end - too_early > 1:
        tried = max(end - step, (too_early + end) // 2)
        if fits_by(tried):
            end, step = tried, 4 * step
        else:
            too_early = tried
    return end


def _take_back(trial: Trial) -> None:
    for way, shares in reversed(trial):
        for share in reversed(shares):
            share.booking.timetable.take_back(way, share)
