"""How much of a limit on a rate is booked in each tick to come."""

import math
from bisect import bisect_right

from controller.core.backlog.limits.ceilings import Ceiling
from controller.core.backlog.limits.limits import tick_bytes
from controller.core.deadlines.calendar import Calendar
from controller.core.deadlines.tick_numbers import TickNumbers

_LOOK_BACK_SECONDS = 400 * 86_400.0
"""Longer than anything is booked ahead."""


class RateCalendar(Calendar):
    """It counts bytes a tick in place of ports, and how many there are depends on the time."""

    __slots__ = ("ceiling", "clock")

    def __init__(self, ceiling: Ceiling, clock: TickNumbers) -> None:
        super().__init__(0)
        self.ceiling, self.clock = ceiling, clock

    def room_before(self, end: int) -> tuple[int, int]:
        """The room in the last tick before `end`, and a tick from which on it is the same."""
        clock, step = self.clock, bisect_right(self._ticks, end - 1) - 1
        span = self.ceiling.span(clock.time_of(end) - clock.tick_seconds / 2)
        since = self._ticks[step]
        if span.start > -math.inf:
            since = max(since, min(end - 1, clock.first_with_middle_from(span.start)))
        return tick_bytes(span.bytes_per_second, clock.tick_seconds) - self._booked[step], since

    def room_from(self, start: int) -> tuple[int, int]:
        """The room in the tick `start`, and a tick until which it is the same."""
        clock, step = self.clock, bisect_right(self._ticks, start) - 1
        span = self.ceiling.span(clock.time_of(start + 1) - clock.tick_seconds / 2)
        until = max(start + 1, clock.first_with_middle_from(span.end))
        if step + 1 < len(self._ticks):
            until = min(until, self._ticks[step + 1])
        return tick_bytes(span.bytes_per_second, clock.tick_seconds) - self._booked[step], until

    def is_overbooked(self) -> bool:
        end = self._ticks[-1]
        while len(self._ticks) > 1 and end > max(self._ticks[1], self.clock.next_tick):
            room_bytes, end = self.room_before(end)
            if room_bytes < 0:
                return True
        return False


class Draw:
    """A `RateCalendar` as a timetable sees it, each of whose bookings takes `size_bytes` a tick."""

    __slots__ = ("bookings", "calendar", "size_bytes")

    def __init__(self, calendar: RateCalendar, size_bytes: int) -> None:
        self.calendar, self.size_bytes, self.bookings = calendar, size_bytes, calendar.bookings

    def book(self, start: int, end: int, ports: int) -> None:
        self.calendar.book(start, end, ports * self.size_bytes)

    def last_free(self, end: int) -> int:
        clock = self.calendar.clock
        floor = max(clock.next_tick, end - math.ceil(_LOOK_BACK_SECONDS / clock.tick_seconds))
        while end > floor:
            room_bytes, since = self.calendar.room_before(end)
            if room_bytes >= self.size_bytes:
                break
            end = since
        return end

    def free_since(self, floor: int, end: int) -> int:
        while end > floor:
            room_bytes, since = self.calendar.room_before(end)
            if room_bytes < self.size_bytes:
                break
            end = since
        return max(floor, end)

    def free_until(self, start: int, ceiling: int) -> int:
        while start < ceiling:
            room_bytes, until = self.calendar.room_from(start)
            if room_bytes < self.size_bytes:
                break
            start = until
        return min(start, ceiling)
