"""What one path may still carry in this tick, and which bytes go next. No I/O."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.mover.send.outgoing import Departure, Departures
from controller.mover.wire.frames import MAX_PIECES
from controller.protocol.grants import Grant


class Cut(NamedTuple):
    """A range of a transfer's bytes that one connection has taken on."""

    departure: Departure
    start: int
    end: int

    def put_back(self) -> None:
        """It did not arrive, so any path may send it."""
        self.departure.unsent.add(max(self.start, self.departure.grant.received), self.end)


class Allowance:
    """Used under the lock of `departures`."""

    def __init__(self, departures: Departures) -> None:
        self._departures = departures
        self._shares: deque[tuple[Grant, int]] = deque()

    def __bool__(self) -> bool:
        return bool(self._shares)

    @property
    def size_bytes(self) -> int:
        return sum(size for _, size in self._shares)

    def renew(self, shares: Iterable[tuple[Grant, int]]) -> None:
        """What is left of the last tick's lapses."""
        self._shares = deque(shares)

    def cut(self, room_bytes: int) -> list[Cut]:
        """The pieces of the next frame, most urgent first."""
        cuts: list[Cut] = []
        while self._shares and room_bytes and len(cuts) < MAX_PIECES:
            grant, allowed = self._shares.popleft()
            departure = self._departures.of(grant)
            if allowed > 0 and departure.unsent and not departure.error:
                start, end = departure.unsent.take(min(room_bytes, allowed))
                cuts.append(Cut(departure, start, end))
                room_bytes -= end - start
                self._shares.appendleft((grant, allowed - (end - start)))
        return cuts

    def refund(self, cuts: Sequence[Cut]) -> None:
        """Their connection broke, so they may be sent again."""
        for cut in reversed(cuts):
            cut.put_back()
            self._shares.appendleft((cut.departure.grant, cut.end - cut.start))
