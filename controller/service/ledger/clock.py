"""The daemon's own time, which never jumps."""

import asyncio
from collections import deque
from collections.abc import Callable

import structlog

from controller.service.store.records import Marks

_JUMP_SECONDS = 0.5

log = structlog.get_logger()


class Timeline:
    """Runs at the pace of the monotonic clock, and reads as Unix time until the wall clock is set.

    Releases, ticks and flow times are measured on it. `skew` turns it into Unix time for producers.
    Only the time between two processes has to be taken from the wall clock.
    """

    def __init__(self, wall_clock: Callable[[], float]) -> None:
        self._wall_clock = wall_clock
        self._loop = asyncio.get_running_loop()
        self._offset = self.skew = 0.0
        self._stamps = deque[float](maxlen=2)
        """Unless another daemon has led, the store holds one of these: the last commit may have failed."""

    def resume(self, marks: Marks) -> None:
        """Go on from where the last leader's `marks` left off, and add the time since to their downtime."""
        self.skew = marks.skew
        if marks.clock in self._stamps:
            self.follow_wall_clock()
        else:
            self._offset = max(self._wall_clock() - marks.skew, marks.clock) - self._loop.time()
        self._stamps.append(marks.clock)
        if marks.clock:
            marks.downtime += self.now() - marks.clock

    def now(self) -> float:
        return self._loop.time() + self._offset

    def stamp(self, marks: Marks) -> float:
        """Write down what the next leader needs to go on from now, and return that time."""
        marks.clock, marks.skew = self.now(), self.skew
        self._stamps.append(marks.clock)
        return marks.clock

    def follow_wall_clock(self) -> None:
        before = self.now()
        skew = self._wall_clock() - before
        # A pause between the two readings would look like a jump.
        if abs(skew - self.skew) > _JUMP_SECONDS > 10 * (self.now() - before):
            log.warning(
                "the wall clock jumped; flow times are not affected", seconds=round(skew - self.skew, 3)
            )
            self.skew = skew
