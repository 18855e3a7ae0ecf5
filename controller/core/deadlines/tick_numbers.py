"""Turns times into the numbers of the ticks that bookings are made in."""

import math

_FAR_TICKS = 2**60


class TickNumbers:
    """Unlike the numbers that the engine is given, these count skipped ticks too."""

    def __init__(self, tick_seconds: float) -> None:
        self.tick_seconds = tick_seconds
        self.next_tick = -_FAR_TICKS
        """The first that has not been planned."""
        self._origin = 0.0

    def begin(self, now: float) -> int:
        """Return the tick that begins at `now`.

        If none does, all ticks move earlier by less than one. So what is booked still ends in time.
        """
        tick = self.first_tick(now)
        if abs(self.time_of(tick) - now) > self._noise(now):
            self._origin = now - tick * self.tick_seconds
        self.next_tick = tick + 1
        return tick

    def time_of(self, tick: int) -> float:
        return self._origin + tick * self.tick_seconds

    def first_tick(self, time: float) -> int:
        """That begins at or after `time`, and has not been planned."""
        return max(self.next_tick, math.ceil(self._ticks(time - self._noise(time))))

    def first_with_middle_from(self, time: float) -> int:
        return math.ceil(self._ticks(time) - 0.5)

    def last_end(self, deadline: float) -> int:
        """The last tick that begins by `deadline`. The one before it ends in time."""
        return math.floor(self._ticks(deadline + self._noise(deadline)))

    def _ticks(self, time: float) -> float:
        return max(-_FAR_TICKS, min((time - self._origin) / self.tick_seconds, _FAR_TICKS))

    def _noise(self, time: float) -> float:
        """What rounding may have done to a time."""
        return 8 * math.ulp(max(abs(time), self.tick_seconds)) if math.isfinite(time) else 0.0
