"""Takes the pieces of the transfers that the daemon announced, and knows how much of each is here."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Sequence

from controller.mover.files.destination import Destination
from controller.mover.files.generated import Key, content
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root, TransferError, Visit
from controller.mover.names import Name, name_of
from controller.mover.receive.committer import Committer
from controller.mover.receive.transfer import Arrival
from controller.mover.totals import Totals
from controller.mover.wire.frames import FrameError, Piece
from controller.mover.wire.threads import in_thread
from controller.protocol.grants import Grant, Report

_WAIT_SECONDS = 10.0
_MOST_GAPS = 4096


class Inbound:
    """The event loop calls `expect` and `take_reports`. Each connection's thread calls `take`."""

    def __init__(self, root: Root | None, totals: Totals, on_news: Callable[[], None]) -> None:
        self.root, self.tick = root, -1
        self._totals, self._on_news = totals, on_news
        self._announced = threading.Condition()
        self._granted: deque[dict[Name, Grant]] = deque(maxlen=2)
        """In this tick and the last, whose bytes may still be on their way."""
        self._arrivals: dict[Key, Arrival] = {}
        self._unreported: set[Arrival] = set()
        self._left_over: dict[Key, list[Name]] = {}
        """Partial files of an earlier run. The daemon answers their reports if they are no longer wanted."""
        self._asks_about_left_over = False
        self._journal = Partials(root) if root else None
        self._committer = Committer(root, self._journal, self._note) if root and self._journal else None
        for name in self._journal.load() if root and self._journal and not root.read_only else ():
            self._left_over.setdefault(name[:2], []).append(name)

    async def run(self) -> None:
        if self._committer:
            with contextlib.closing(self._committer):
                await in_thread(self._committer.run)

    def expect(self, tick: int, grants: Sequence[Grant], finished: Sequence[Key]) -> None:
        granted = {name_of(grant): grant for grant in grants}
        with self._announced:
            for key in finished:
                self._forget(key)
            if finished and self._granted:
                over = set(finished)
                self._granted[0] = {
                    name: each for name, each in self._granted[0].items() if name[:2] not in over
                }
            for name, grant in granted.items():
                arrival = self._arrivals.get(key := name[:2])
                if key in self._left_over or (arrival and arrival.name != name):
                    self._forget(key, but=name)
                if grant.file and self.root and self.root.read_only:
                    self._arrival(grant)
            self._granted.appendleft(granted)
            # A report may have been lost, so each is repeated once a tick.
            self._unreported, self._asks_about_left_over = set(self._arrivals.values()), True
            self.tick = tick
            self._announced.notify_all()

    def take_reports(self) -> list[Report]:
        with self._announced:
            arrivals, self._unreported = self._unreported, set()
            left_over = self._left_over.values() if self._asks_about_left_over else ()
            self._asks_about_left_over = False
            asked = [Report(producer, id, 0, serial) for names in left_over for producer, id, serial in names]
        return [each.report() for each in arrivals if each.failure or not each.ended] + asked

    def sync_soon(self) -> None:
        if self._committer:
            self._committer.sync_soon()

    def wait_for_room(self) -> None:
        if self._committer:
            self._committer.wait_for_room()

    def find(self, src: str, tick: int, piece: Piece) -> Arrival | None:
        """None if it was not announced, as is usual for the last pieces of a cancelled transfer."""
        with self._announced:
            while (arrival := self._known(piece.name)) is None and self.tick < tick:
                # The sender may have heard of this tick before us.
                if not self._announced.wait(_WAIT_SECONDS):
                    raise TimeoutError
        if arrival is None or arrival.src != src:
            return None
        end = piece.offset + piece.length
        if end > arrival.size or (arrival.destination and end == arrival.size and not piece.seal):
            raise FrameError(f"a piece that does not fit {piece.name[1]!r}")
        return arrival if len(arrival.here) < _MOST_GAPS or piece.offset <= arrival.here.prefix else None

    def take(
        self, visit: Visit | None, arrival: Arrival, piece: Piece, offset: int, data: memoryview
    ) -> None:
        """Some or all of the bytes of `piece`. What is here already is never written again."""
        with arrival.lock:
            gaps = [] if arrival.ended else arrival.here.gaps(offset, offset + len(data))
            new_bytes = sum(end - start for start, end in gaps)
            if gaps and arrival.destination and self._committer and visit:
                try:
                    for start, end in gaps:
                        arrival.here.add(start, end)
                        part = data[start - offset : end - offset]
                        arrival.destination.write(visit, start, part, arrival.here.prefix, piece.folder_modes)
                    if gaps[-1][1] == arrival.size:
                        arrival.seal = piece.seal
                    self._committer.written(visit, arrival, new_bytes)
                except TransferError as error:
                    self._committer.fail(arrival, error)
                    return
            elif gaps:
                self._take_generated(arrival, offset, data)
        self._totals.bytes_verified += new_bytes
        self._totals.bytes_repeated += len(data) - new_bytes

    def _take_generated(self, arrival: Arrival, offset: int, data: memoryview) -> None:
        if content(arrival.name[:2], offset, len(data)) != bytes(data):
            self._totals.corrupt_frames += 1
            raise FrameError(f"corrupt bytes in {arrival.name[1]!r}, after offset {offset}")
        arrival.here.add(offset, offset + len(data))
        arrival.safe_bytes = arrival.here.prefix
        self._note([arrival], is_urgent=arrival.safe_bytes == arrival.size)

    def _note(self, arrivals: Sequence[Arrival], is_urgent: bool = True) -> None:
        with self._announced:
            self._unreported.update(arrivals)
        if arrivals and is_urgent:
            self._on_news()

    def _known(self, name: Name) -> Arrival | None:
        if (arrival := self._arrivals.get(name[:2])) is not None:
            return arrival if arrival.name == name else None
        grant = next((granted[name] for granted in self._granted if name in granted), None)
        return self._arrival(grant) if grant and (self.root or not grant.file) else None

    def _arrival(self, grant: Grant) -> Arrival:
        if (arrival := self._arrivals.get(key := (grant.producer, grant.id))) is None:
            arrival = self._arrivals[key] = Arrival(grant)
            self._left_over.pop(key, None)
            if grant.file and self.root and self._journal:
                try:
                    arrival.destination = Destination(
                        self.root, self._journal, arrival.name, grant.file, grant.received
                    )
                except TransferError as error:
                    arrival.ended, arrival.failure = True, error.failure
                    self._unreported.add(arrival)
        return arrival

    def _forget(self, key: Key, but: Name | None = None) -> None:
        left_over = self._left_over.pop(key, [])
        if but and but in left_over:
            self._left_over[key] = [but]
        arrival = self._arrivals.pop(key, None)
        if arrival:
            arrival.ended = True
        if self._committer:
            for name in left_over:
                if name != but:
                    self._committer.discard(name, None)
            if arrival and arrival.destination and arrival.safe_bytes < arrival.size:
                self._committer.discard(arrival.name, arrival)
