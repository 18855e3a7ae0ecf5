"""How many of a node's ports on one switch, or of a fibre's channels, are booked in each tick to come."""

from bisect import bisect_left, bisect_right
from typing import Any

_BEFORE_ALL = -(2**62)


class Calendar:
    """A step function, so a long booking costs no more than a short one. A fixed link has one of one port."""

    __slots__ = ("_booked", "_ticks", "bookings", "ports")

    def __init__(self, ports: int) -> None:
        self.ports = ports
        self.bookings: dict[Any, None] = {}
        """Those that take any of them. `Timetable` keeps this."""
        self._ticks = [_BEFORE_ALL]
        self._booked = [0]
        """From each of `_ticks` on. Neighbours differ."""

    def book(self, start: int, end: int, ports: int) -> None:
        """`ports` is negative to give them back."""
        if start >= end:
            return
        first, last = self._split(start), self._split(end)
        booked = self._booked
        booked[first:last] = [each + ports for each in booked[first:last]]
        for step in (last, first):
            if booked[step] == booked[step - 1]:
                del booked[step], self._ticks[step]

    def is_overbooked(self) -> bool:
        return max(self._booked) > self.ports

    def last_free(self, end: int) -> int:
        """The end of the last tick before `end` in which a port is free."""
        step = bisect_left(self._ticks, end) - 1
        while step >= 0 and self._booked[step] >= self.ports:
            end = self._ticks[step]
            step -= 1
        return end

    def free_since(self, floor: int, end: int) -> int:
        """The first tick, not before `floor`, from which a port is free until `end`."""
        step = bisect_left(self._ticks, end) - 1
        while end > floor and self._booked[step] < self.ports:
            end = self._ticks[step]
            step -= 1
        return max(floor, end)

    def free_until(self, start: int, ceiling: int) -> int:
        """The last tick, not after `ceiling`, until which a port is free from `start`."""
        step = bisect_right(self._ticks, start) - 1
        while start < ceiling and self._booked[step] < self.ports:
            step += 1
            start = self._ticks[step] if step < len(self._ticks) else ceiling
        return min(start, ceiling)

    def _split(self, tick: int) -> int:
        step = bisect_right(self._ticks, tick) - 1
        if self._ticks[step] != tick:
            step += 1
            self._ticks.insert(step, tick)
            self._booked.insert(step, self._booked[step - 1])
        return step
