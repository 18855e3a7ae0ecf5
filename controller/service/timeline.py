"""The daemon's own time, which never jumps."""

import asyncio
from collections.abc import Callable

import structlog

_JUMP_SECONDS = 0.5

log = structlog.get_logger()


class Timeline:
    """Runs at the pace of the monotonic clock, and reads as Unix time until the wall clock is set.

    Releases, ticks and flow times are measured on it. `skew` turns it into Unix time for producers.
    Only the time between two leaders has to be taken from the wall clock.
    """

    def __init__(self, wall_clock: Callable[[], float], last_seen: float, skew: float) -> None:
        self._wall_clock = wall_clock
        self._loop = asyncio.get_running_loop()
        self._offset = max(wall_clock() - skew, last_seen) - self._loop.time()
        self.skew = skew

    def now(self) -> float:
        return self._loop.time() + self._offset

    def follow_wall_clock(self) -> None:
        before = self.now()
        skew = self._wall_clock() - before
        # A pause between the two readings would look like a jump.
        if abs(skew - self.skew) > _JUMP_SECONDS > 10 * (self.now() - before):
            log.warning(
                "the wall clock jumped; flow times are not affected", seconds=round(skew - self.skew, 3)
            )
            self.skew = skew
