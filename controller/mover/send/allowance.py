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
        self._all_sent: list[tuple[Grant, int]] = []
        """The shares whose transfers had nothing more to send. Some of their bytes may come back."""
        self._returns_seen = departures.returns

    def __bool__(self) -> bool:
        return bool(self._shares)

    def renew(self, shares: Iterable[tuple[Grant, int]]) -> None:
        """What is left of the last tick's lapses."""
        self._shares, self._all_sent = deque(shares), []

    def add(self, shares: Iterable[tuple[Grant, int]]) -> None:
        self._shares += shares

    def revive(self) -> bool:
        """Take up the bytes that any path has given back lately. Return whether it found some."""
        if self._returns_seen == self._departures.returns:
            return False
        self._returns_seen, shares, self._all_sent, before = (
            self._departures.returns,
            self._all_sent,
            [],
            len(self._shares),
        )
        for grant, allowed in reversed(shares):
            if self._departures.of(grant).unsent:
                # The last byte of a file is paid for when it is first held back for its checksum.
                self._shares.appendleft((grant, max(1, allowed)))
            else:
                self._all_sent.append((grant, allowed))
        self._all_sent.reverse()
        return len(self._shares) > before

    def cut(self, room_bytes: int) -> list[Cut]:
        """The pieces of the next frame, most urgent first."""
        cuts: list[Cut] = []
        while self._shares and room_bytes and len(cuts) < MAX_PIECES:
            grant, allowed = self._shares.popleft()
            departure = self._departures.of(grant)
            if not departure.unsent:
                self._all_sent.append((grant, allowed))
            elif allowed > 0 and not departure.error:
                start, end = departure.unsent.take(min(room_bytes, allowed))
                cuts.append(Cut(departure, start, end))
                room_bytes -= end - start
                self._shares.appendleft((grant, allowed - (end - start)))
        return cuts

    def put_back(self, cuts: Sequence[Cut]) -> None:
        """Their connection broke, so another path may send them."""
        for cut in cuts:
            cut.put_back()
        self._departures.returns += bool(cuts)

    def refund(self, cuts: Sequence[Cut]) -> None:
        """The same, but this path may send them again too."""
        self.put_back(cuts)
        for cut in reversed(cuts):
            self._shares.appendleft((cut.departure.grant, cut.end - cut.start))
