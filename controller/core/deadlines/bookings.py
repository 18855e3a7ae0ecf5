"""Books room on a pair's direct links, as late as will do."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from itertools import count
from operator import attrgetter
from typing import Any, NamedTuple

from controller.core.deadlines.calendar import Calendar
from controller.core.deadlines.rate_calendar import Draw
from controller.core.fabric.cabling import Route

_MOST_GAPS = 256
"""One request looks at no more gaps in the calendars than this, and at no more bookings than the next."""
_MOST_JOINS = 8

_numbers = count()
_place = attrgetter("end", "number")


class Booking:
    """One circuit, or the fixed link, from the tick `start` until `end`. A circuit is dark at first."""

    __slots__ = (
        "due",
        "end",
        "is_early",
        "is_running",
        "last_end",
        "loads",
        "members",
        "need_ends",
        "not_before",
        "number",
        "sooner",
        "start",
        "timetable",
    )

    def __init__(self, timetable: "Timetable", end: int) -> None:
        self.timetable, self.start, self.end, self.number = timetable, end, end, next(_numbers)
        self.is_running = False
        self.loads = [0, 0]
        """The bytes that it must still carry, for each lane of the pair."""
        self.members: tuple[dict[int, int], dict[int, int]] = {}, {}
        """The same by the rows of the transfers, in their order of service."""
        self.not_before = -(2**62)
        """The first tick in which all its members may run."""
        self.due = float("inf")
        """The first of their deadlines, apart from `sooner`."""
        self.sooner: dict[int, float] = {}
        """The deadlines of the members that must be done before it ends."""
        self.need_ends: list[int] = []
        """Of the needs for which the trial under way has lengthened it."""
        self.last_end = 2**62
        """It may end no later, for the sake of its members."""
        self.is_early = False

    def carried_by(self, tick: int) -> int:
        """What it can carry from its start until `tick`."""
        return max(
            0, (min(tick, self.end) - self.start) * self.timetable.tick_bytes - self.timetable.dark_bytes
        )

    def room_from(self, tick: int) -> int:
        return self.carried_by(self.end) - self.carried_by(tick)

    def needed_ticks(self, from_tick: int) -> int:
        """How long it must be to carry its loads, if it begins on them in `from_tick`."""
        return self.timetable.ticks_for(self.carried_by(from_tick) + max(self.loads))


class Share(NamedTuple):
    """Bytes that were put on a booking, and its ticks before that."""

    booking: Booking
    size_bytes: int
    start: int
    end: int


class Timetable:
    """The bookings of one pair's circuits on one route, or of its fixed link."""

    def __init__(
        self,
        ends: tuple[str, str],
        calendars: Sequence[Calendar | Draw],
        tick_bytes: int,
        dark_bytes: int,
        route: Route | None,
    ) -> None:
        """There is a calendar for each of the two ends and each fibre. A fixed link has no `route`."""
        self.route = route
        self.ends, self.calendars, self.tick_bytes, self.dark_bytes = ends, calendars, tick_bytes, dark_bytes
        self.bookings: list[Booking] = []
        """By their ends."""
        self.slower: dict[tuple[str, str, int, Any], Timetable] = {}
        """Of the same links, for bytes that a limit holds back. By source, destination, rate and limits."""

    @property
    def is_booked(self) -> bool:
        return bool(self.bookings) or any(each.bookings for each in self.slower.values())

    def ticks_for(self, size_bytes: int) -> int:
        return -(-(size_bytes + self.dark_bytes) // self.tick_bytes)

    def book(self, way: int, size_bytes: int, first: int, end: int, shares: list[Share]) -> int:
        """Find room in the ticks from `first` until `end`. Add to `shares`, and return the bytes left over.

        Lengthening a booking costs no dark time. So that comes first, unless the booking ends much too early.
        """
        gap_end = self._last_free(first, end)
        size_bytes = self._join(way, size_bytes, first, gap_end - self.ticks_for(size_bytes), end, shares)
        for _ in range(_MOST_GAPS):
            if not size_bytes or (gap_end := self._last_free(first, gap_end)) <= first:
                break
            start = self._free_since(max(first, gap_end - self.ticks_for(size_bytes)), gap_end)
            if (gap_end - start) * self.tick_bytes > self.dark_bytes:
                size_bytes -= self._load(self._new_booking(gap_end), way, size_bytes, start, shares)
            else:
                gap_end = start
        return self._join(way, size_bytes, first, first, end, shares)

    def book_early(self, way: int, size_bytes: int, first: int, end: int, shares: list[Share]) -> int:
        """As `book`, but in one piece and as early as can be."""
        after = bisect_right(self.bookings, (first + 1, -1), key=_place)
        for booking in self.bookings[after : after + _MOST_JOINS]:
            if booking.start >= first:
                size_bytes -= self._lengthen(booking, way, size_bytes, first, end, shares)
        ticks = self.ticks_for(size_bytes)
        for _ in range(_MOST_GAPS):
            if not size_bytes or first + ticks > end:
                break
            gap_end = min(calendar.free_until(first, first + ticks) for calendar in self.calendars)
            if gap_end == first + ticks:
                booking = self._new_booking(gap_end)
                booking.is_early = True
                booking.need_ends.append(end)
                return size_bytes - self._load(booking, way, size_bytes, first, shares)
            first = gap_end + 1
        return size_bytes

    def book_lit(
        self, way: int, size_bytes: int, first: int, end: int, shares: list[Share], ages: list[int]
    ) -> int:
        """As `book`, but from the next tick on, on circuits of these ages. It then starts in the past."""
        if not ages or len(self.bookings) > _MOST_GAPS:
            return size_bytes
        if isinstance(self.calendars[-1], Draw) or any(each.bookings for each in self.slower.values()):
            # Another timetable of the same links may count on those circuits.
            return size_bytes
        begun = [booking for booking in self.bookings if booking.start < first]
        for booking in begun:
            if booking.end >= first:
                size_bytes -= self._lengthen(booking, way, size_bytes, first, end, shares)
        # The bookings that have begun keep the oldest circuits.
        for age in ages[len(begun) :]:
            if not size_bytes or first >= end or not self.is_free(first, first + 1):
                break
            booking, own = self._new_booking(first), list[Share]()
            booking.is_early = True
            self.move(booking, first - min(age, self.ticks_for(0)), first)
            if loaded_bytes := self._lengthen(booking, way, size_bytes, first, end, own):
                shares.append(Share(booking, loaded_bytes, first, first))
                size_bytes -= loaded_bytes
            else:
                self.move(booking, first, first)
                break
        return size_bytes

    def take_back(self, way: int, share: Share) -> None:
        """The last share that was booked."""
        share.booking.loads[way] -= share.size_bytes
        share.booking.need_ends.clear()
        self.move(share.booking, share.start, share.end)

    def lift(self, booking: Booking) -> None:
        """Let a trial take its ticks, until it is `put_back`."""
        del self.bookings[bisect_left(self.bookings, _place(booking), key=_place)]
        for calendar in self.calendars:
            calendar.book(booking.start, booking.end, -1)

    def put_back(self, booking: Booking) -> None:
        insort(self.bookings, booking, key=_place)
        for calendar in self.calendars:
            calendar.book(booking.start, booking.end, 1)

    def move(self, booking: Booking, start: int, end: int) -> None:
        """A booking with no ticks left is gone."""
        for calendar in self.calendars:
            calendar.book(start, booking.start, 1)
            calendar.book(booking.start, start, -1)
            calendar.book(booking.end, end, 1)
            calendar.book(end, booking.end, -1)
        booking.start = start
        if end != booking.end or start == end:
            del self.bookings[bisect_left(self.bookings, _place(booking), key=_place)]
            booking.end = end
            if start < end:
                insort(self.bookings, booking, key=_place)
            else:
                for calendar in self.calendars:
                    del calendar.bookings[booking]

    def is_free(self, start: int, end: int) -> bool:
        return self._free_since(start, end) == start

    def _new_booking(self, end: int) -> Booking:
        booking = Booking(self, end)
        insort(self.bookings, booking, key=_place)
        for calendar in self.calendars:
            calendar.bookings[booking] = None
        return booking

    def _lengthen(
        self, booking: Booking, way: int, size_bytes: int, first: int, end: int, shares: list[Share]
    ) -> int:
        """Move the end of a booking that was made early. Return the bytes that it takes.

        Needs are served in the order of their ends. So only one that goes last may outlast the others.
        """
        ends, need_end = booking.need_ends, end
        end = min(booking.last_end, end if end >= max(ends, default=end) else min(end, *ends))
        if not booking.is_early or booking.end > end:
            return 0
        taken_bytes = booking.carried_by(first) + booking.loads[way]
        end = max(booking.end, min(end, booking.start + self.ticks_for(taken_bytes + size_bytes)))
        for calendar in self.calendars:
            end = calendar.free_until(booking.end, end)
        size_bytes = min(size_bytes, (end - booking.start) * self.tick_bytes - self.dark_bytes - taken_bytes)
        if size_bytes <= 0:
            return 0
        shares.append(Share(booking, size_bytes, booking.start, booking.end))
        booking.loads[way] += size_bytes
        ends.append(need_end)
        self.move(booking, booking.start, end)
        return size_bytes

    def _join(
        self, way: int, size_bytes: int, first: int, least_end: int, end: int, shares: list[Share]
    ) -> int:
        last = bisect_right(self.bookings, (end + 1, -1), key=_place)
        for booking in reversed(self.bookings[max(0, last - _MOST_JOINS) : last]):
            if not size_bytes or booking.end < least_end:
                break
            if not booking.is_running and booking.start >= first:
                wanted = booking.end - self.ticks_for(booking.loads[way] + size_bytes)
                floor = min(booking.start, max(first, booking.not_before, wanted))
                size_bytes -= self._load(
                    booking, way, size_bytes, self._free_since(floor, booking.start), shares
                )
        return size_bytes

    def _load(self, booking: Booking, way: int, size_bytes: int, start: int, shares: list[Share]) -> int:
        room_bytes = (booking.end - start) * self.tick_bytes - self.dark_bytes - booking.loads[way]
        if size_bytes := min(size_bytes, room_bytes):
            shares.append(Share(booking, size_bytes, booking.start, booking.end))
            booking.loads[way] += size_bytes
            if start != booking.start:
                self.move(booking, start, booking.end)
        return size_bytes

    def _last_free(self, first: int, end: int) -> int:
        """Where the last tick before `end` ends in which all calendars have a port."""
        for _ in range(_MOST_GAPS):
            before = end
            for calendar in self.calendars:
                end = calendar.last_free(end)
            if end == before or end <= first:
                return end
        return first

    def _free_since(self, floor: int, end: int) -> int:
        for calendar in self.calendars:
            floor = calendar.free_since(floor, end)
        return floor
