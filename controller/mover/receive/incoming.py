"""Takes the pieces of the transfers that the daemon announced, and knows how much of each is here."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from controller.mover.files.errors import TransferError
from controller.mover.files.generated import Key, content
from controller.mover.files.operations import target_of
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.names import ABILITIES, Name, Seal, attempt_of, backup_of, name_of
from controller.mover.receive.committer import Committer
from controller.mover.receive.transfer import Arrival
from controller.mover.totals import Totals
from controller.mover.wire.frames import FrameError, Piece
from controller.mover.wire.threads import Background
from controller.protocol.grants import FileReport, Grant, Report
from controller.protocol.messages import decode
from controller.protocol.permits import Permit

_WAIT_SECONDS = 10.0
_MOST_GAPS = 4096


class Inbound:
    """Each connection's thread calls `find` and `take`. The event loop calls the rest, and never waits."""

    def __init__(
        self,
        root: Root | None,
        instance: str,
        totals: Totals,
        background: Background,
        on_news: Callable[[], None],
    ) -> None:
        self.root, self.tick, self.top_up = root, -1, 0
        self.grants_hold: Callable[[], bool] = lambda: True
        """Whether a file may still be begun on the word of the last ones."""
        self._totals, self._on_news = totals, on_news
        self._announced = threading.Condition()
        self._granted: deque[dict[Name, Grant]] = deque(maxlen=2)
        """In this tick and the last, whose bytes may still be on their way."""
        self._arrivals: dict[Name, Arrival] = {}
        self._unreported: set[Arrival] = set()
        self._left_over: set[Name] = set()
        """Partial files of an earlier run. The daemon answers their reports if they are no longer wanted."""
        self._asks_about_left_over = False
        self._partials = Partials(root, instance) if root else None
        self.committer = (
            Committer(root, self._partials, background, self._note, self._note_left_over)
            if root and self._partials
            else None
        )

    def expect(self, tick: int, grants: Sequence[Grant]) -> None:
        with self._announced:
            self._granted.appendleft({})
            self.expect_more(0, grants)
            # A report may have been lost, so each is repeated once a tick.
            self._unreported, self._asks_about_left_over = set(self._arrivals.values()), True
            self.tick = tick

    def expect_more(self, top_up: int, grants: Sequence[Grant]) -> None:
        """Within a tick."""
        with self._announced:
            for grant in grants:
                self._granted[0][name := name_of(grant)] = grant
                if (arrival := self._arrivals.get(name)) and not _goes_on(arrival, grant):
                    self._begin(grant)
                elif arrival:
                    arrival.attempt = attempt_of(grant)
                elif grant.file and self.root and self.root.read_only:
                    self._begin(grant)
            self.top_up = top_up
            self._announced.notify_all()

    def permit(self, permits: Iterable[Permit]) -> None:
        due = []
        with self._announced:
            for permit in permits:
                if not (seal := decode(permit.seal, Seal)) or not self.committer:
                    continue
                arrival, attempt = self._arrivals.get(name_of(permit.grant)), attempt_of(permit.grant)
                if arrival and arrival.ended and arrival.attempt == attempt:
                    self._unreported.add(arrival)
                elif (
                    arrival
                    and not arrival.ended
                    and (arrival.seal, arrival.backed_up) == (seal, backup_of(permit.grant))
                    and (arrival.is_ready or arrival.is_permitted)
                ):
                    arrival.attempt, arrival.is_permitted = attempt, True
                    due.append(arrival)
                else:
                    self.committer.verify_later(self._begin(permit.grant, seal))
        if due and self.committer:
            self.committer.permit(due)

    def forget(self, names: Iterable[Name]) -> None:
        """Of transfers that have ended."""
        with self._announced:
            for name in names:
                for granted in self._granted:
                    granted.pop(name, None)
                arrival = self._arrivals.pop(name, None)
                if arrival and not arrival.is_complete:
                    self._stop(arrival)
                is_partial = name in self._left_over or (arrival and not arrival.is_complete)
                self._left_over.discard(name)
                if is_partial and self.committer:
                    self.committer.discard(name, arrival)

    def names_under(self, keys: Iterable[Key], with_files: bool) -> list[Name]:
        """For news that has no serials. Without `with_files`, those that have an assignment are left out."""
        if not (wanted := set(keys)):
            return []
        with self._announced:
            names = [name for name, each in self._arrivals.items() if with_files or each.attempt is None]
            for granted in self._granted:
                names += [name for name, each in granted.items() if with_files or not each.assignment]
            return [name for name in (*names, *(self._left_over if with_files else ())) if name[:2] in wanted]

    def hand_over(self, names: Iterable[Name]) -> None:
        """Another mover of this node receives these now, and their partial files are its own."""
        with self._announced:
            for name in names:
                if arrival := self._arrivals.pop(name, None):
                    self._stop(arrival)
                    self._left_over.add(name)

    def take_reports(self) -> list[Report]:
        with self._announced:
            arrivals, self._unreported = self._unreported, set()
            left_over = list(self._left_over) if self._asks_about_left_over else []
            self._asks_about_left_over = False
        asked = [FileReport(producer, id, 0, serial, attempt=0) for producer, id, serial in left_over]
        return [*(each.report() for each in arrivals if each.error or not each.ended), *asked]

    def sync_soon(self) -> None:
        if self.committer:
            self.committer.sync_soon()

    def wait_for_room(self) -> None:
        if self.committer:
            self.committer.wait_for_room()

    def find(self, src: str, tick: int, piece: Piece, top_up: int = 0) -> Arrival | None:
        """None if it was not announced, as is usual for the last pieces of a cancelled transfer."""
        with self._announced:
            while (arrival := self._known(piece.name)) is None and (self.tick, self.top_up) < (tick, top_up):
                # The sender may have heard of its grant before us.
                if not self._announced.wait(_WAIT_SECONDS):
                    raise TimeoutError
        if arrival is None or arrival.src != src:
            return None
        end = piece.offset + piece.length
        if end > arrival.size or (arrival.is_file and end == arrival.size and not piece.seal):
            raise FrameError(f"a piece that does not fit {piece.name[1]!r}")
        return arrival if len(arrival.here) < _MOST_GAPS or piece.offset <= arrival.here.prefix else None

    def take(
        self, visit: Visit | None, arrival: Arrival, piece: Piece, offset: int, data: memoryview
    ) -> None:
        """Some or all of the bytes of `piece`. What is here already is never written again."""
        with arrival.lock:
            gaps = [] if arrival.ended else arrival.here.gaps(offset, offset + len(data))
            new_bytes = sum(end - start for start, end in gaps)
            if gaps and arrival.destination and self.committer and visit:
                try:
                    for start, end in gaps:
                        arrival.here.add(start, end)
                        part = data[start - offset : end - offset]
                        arrival.destination.write(visit, start, part, arrival.here.prefix, piece.folder_modes)
                    if gaps[-1][1] == arrival.size:
                        arrival.seal = piece.seal
                    self.committer.written(visit, arrival, new_bytes)
                except TransferError as error:
                    self.committer.stop(arrival, error)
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
        self._note([arrival], is_urgent=arrival.is_complete)

    def _note(self, arrivals: Sequence[Arrival], is_urgent: bool = True) -> None:
        with self._announced:
            self._unreported.update(arrivals)
        if arrivals and is_urgent:
            self._on_news()

    def _note_left_over(self, names: Sequence[Name]) -> None:
        with self._announced:
            self._left_over.update(name for name in names if name not in self._arrivals)

    def _known(self, name: Name) -> Arrival | None:
        if (arrival := self._arrivals.get(name)) is not None:
            return None if arrival.ended else arrival
        grant = next((granted[name] for granted in self._granted if name in granted), None)
        return (
            self._begin(grant) if grant and (not grant.file or (self.root and self.grants_hold())) else None
        )

    def _begin(self, grant: Grant, permitted_seal: Seal | None = None) -> Arrival:
        """A new attempt. With a seal, it takes up a permit that this mover knows nothing of."""
        if earlier := self._arrivals.get(name := name_of(grant)):
            self._stop(earlier)
        arrival = self._arrivals[name] = Arrival(grant, earlier)
        self._left_over.discard(name)
        if permitted_seal:
            arrival.here.add(0, arrival.size)
            arrival.seal, arrival.is_permitted = permitted_seal, True
        if (copy := grant.file) and self.root and self._partials and self.committer:
            self.committer.keep(name)
            try:
                if unknown := set(grant.needs) - set(ABILITIES):
                    cause = f"needs what its mover cannot do: {', '.join(sorted(unknown))}"
                    raise self.root.error("destination_unwritable", copy.dst_path, cause)
                arrival.destination = target_of(
                    self.root, self._partials, grant, copy, arrival.seal is not None
                )
            except TransferError as error:
                arrival.ended, arrival.error = True, error
                self._unreported.add(arrival)
        return arrival

    def _stop(self, arrival: Arrival) -> None:
        if self.committer and arrival.is_file:
            self.committer.stop(arrival)
        arrival.ended = True


def _goes_on(arrival: Arrival, grant: Grant) -> bool:
    """Whether what this mover knows of a transfer still holds under this grant."""
    if grant.received > max(arrival.here.prefix, arrival.safe_bytes) or arrival.backed_up != backup_of(grant):
        return False
    if arrival.attempt == attempt_of(grant):
        # A daemon without attempts is not told of an error that passes.
        return arrival.attempt is not None or not (arrival.error and arrival.error.passes)
    return not arrival.ended and not arrival.is_permitted and grant.assignment is not None
