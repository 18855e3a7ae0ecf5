"""Makes room for a promise that does not fit, by booking it and the promises around it anew."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from controller.core.deadlines.booking_trials import BookingTrials, Need, Trial
from controller.core.deadlines.bookings import Booking, Share, Timetable
from controller.core.fabric.cabling import Route

_MOST_BOOKINGS, _MOST_MEMBERS = 12, 64
"""No more than these are moved for one request, and it may not have more needs than the first."""
_URGENT_DELAYS = 5
_MOST_SEEN = 64
"""Of one calendar's bookings, and of one pair's routes."""

Ages = Callable[[str, str, Route], list[int]]
"""For how many ticks each circuit of a pair on a route will have been up in the next tick, oldest first."""


class Method(NamedTuple):
    latest_first: bool
    """Whether the needs book in the order of falling ends."""
    lit_first: bool
    """Whether all take their pairs' circuits before any books a new one."""
    early: bool
    """Whether urgent ones book as early as they can."""


_METHODS = (
    Method(latest_first=False, lit_first=True, early=True),
    Method(latest_first=False, lit_first=False, early=True),
    Method(latest_first=True, lit_first=True, early=False),
    Method(latest_first=False, lit_first=False, early=False),
    Method(latest_first=True, lit_first=False, early=False),
)
"""No one suits all cases."""


class Rebooking:
    """An ordinary booking begins with a dark circuit, and stays where it is. Here bookings may move, and one
    that starts in the next tick may take over a circuit that is up already.
    """

    def __init__(self, trials: BookingTrials, ages: Ages) -> None:
        self._trials, self._ages = trials, ages

    def is_urgent(self, need: Need) -> bool:
        """Whether its circuit should be set up at once. If that were left to the policy, a booking might well
        displace the circuit before it was lit, and the ticks in which it was dark would be lost.
        """
        network = self._trials.network
        spare_ticks = need.end - need.first - (need.size_bytes + network.dark_bytes) // network.slot_bytes
        return spare_ticks <= _URGENT_DELAYS * network.dark_ticks

    def in_the_way(self, needs: Sequence[Need], may_move: Callable[[Booking], bool]) -> list[Booking] | None:
        """The bookings that take what these needs could use, and then those that hem them in.

        None if it is not worth trying. With a delay of less than a tick, it would admit few more.
        """
        if len(needs) > _MOST_BOOKINGS or not self._trials.network.dark_ticks:
            return None
        found: dict[Booking, None] = {}
        members = 0
        wanted = [
            (timetable, need.first, need.end)
            for need in needs
            for timetable in islice(self._timetables(need), _MOST_SEEN)
        ]
        seen = set()
        for timetable, first, end in wanted:
            for calendar in timetable.calendars:
                if (calendar, first, end) in seen:
                    continue
                seen.add((calendar, first, end))
                for booking in islice(calendar.bookings, _MOST_SEEN):
                    count = sum(map(len, booking.members))
                    is_near = booking.start < end and booking.end > first and booking not in found
                    if is_near and members + count <= _MOST_MEMBERS and may_move(booking):
                        found[booking] = None
                        members += count
                        if len(found) == _MOST_BOOKINGS:
                            return list(found)
                        wanted.append((booking.timetable, first, max(end, 2 * booking.end - booking.start)))
        return list(found)

    def method_for(self, needs: Sequence[Need], moved: Sequence[Booking], next_tick: int) -> Method | None:
        """One with which all needs fit once the bookings that are `moved` are gone. It books nothing."""
        with _lifted(moved):
            for method in _METHODS:
                log: list[tuple[int, Share]] = []
                fits = self._book(needs, method, next_tick, log) is not None
                _take_back(log)
                if fits:
                    return method
        return None

    def book(self, needs: Sequence[Need], method: Method, next_tick: int) -> Trial | None:
        log: list[tuple[int, Share]] = []
        if (trial := self._book(needs, method, next_tick, log)) is None:
            _take_back(log)
        return trial

    def _book(
        self, needs: Sequence[Need], method: Method, next_tick: int, log: list[tuple[int, Share]]
    ) -> Trial | None:
        trial: Trial = [(self._trials.way(need.src, need.dst), []) for need in needs]
        left_bytes = [need.size_bytes for need in needs]

        def place(index: int, book: Callable[[Timetable, int, int, int, int, list[Share]], int]) -> None:
            need, (way, shares) = needs[index], trial[index]
            for timetable in self._timetables(need):
                if not left_bytes[index]:
                    break
                before = len(shares)
                left_bytes[index] = book(timetable, way, left_bytes[index], need.first, need.end, shares)
                log.extend((way, share) for share in shares[before:])

        on_lit = [need.first == next_tick for need in needs]
        for index in range(len(needs)):
            if method.lit_first and on_lit[index]:
                place(index, self._book_lit)
        for index in range(len(needs))[:: -1 if method.latest_first else 1]:
            if not method.lit_first and on_lit[index]:
                place(index, self._book_lit)
            if method.early and self.is_urgent(needs[index]):
                place(index, Timetable.book_early)
            place(index, Timetable.book)
            if left_bytes[index]:
                return None
        return trial

    def _book_lit(
        self, timetable: Timetable, way: int, size_bytes: int, first: int, end: int, shares: list[Share]
    ) -> int:
        ages = [] if timetable.route is None else self._ages(*timetable.ends, timetable.route)
        return timetable.book_lit(way, size_bytes, first, end, shares, ages)

    def _timetables(self, need: Need) -> Iterator[Timetable]:
        return self._trials.timetables_of(need.src, need.dst)


def _take_back(log: list[tuple[int, Share]]) -> None:
    for way, share in reversed(log):
        share.booking.timetable.take_back(way, share)


@contextmanager
def _lifted(bookings: Sequence[Booking]) -> Iterator[None]:
    for booking in bookings:
        booking.timetable.lift(booking)
    try:
        yield
    finally:
        for booking in bookings:
            booking.timetable.put_back(booking)
