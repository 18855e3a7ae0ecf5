"""The transfers that this node sends: what is left of each, whichever paths it takes."""

import functools
import threading
from collections.abc import Callable, Collection, Sequence

from controller.mover.files.errors import TransferError
from controller.mover.files.generated import content
from controller.mover.files.root import Root
from controller.mover.files.source import Source
from controller.mover.files.visit import Visit
from controller.mover.names import Name, attempt_of, name_of
from controller.mover.ranges import Ranges
from controller.mover.wire.frames import Piece
from controller.mover.wire.threads import Background
from controller.protocol.grants import FileReport, Grant, Report

STALL_TICKS, STALL_SECONDS = 3, 2.0
_MOST_PAUSED = 10_000
"""The checksum of one that is forgotten has to be read again."""


class Departure:
    __slots__ = ("catches_up", "error", "grant", "idle_ticks", "lock", "since", "source", "unsent")

    def __init__(self, grant: Grant, root: Root | None, now: float) -> None:
        self.grant = grant
        self.unsent = Ranges(grant.received, grant.size)
        self.source = Source(root, grant.file) if grant.file and root else None
        self.error: TransferError | None = None
        self.catches_up = False
        """Its last byte waits for the checksum."""
        self.idle_ticks, self.since = 0, now
        """For how long its count has stood still."""
        self.lock = threading.Lock()
        """Held while its file is read, so never taken by the event loop."""

    def goes_on_under(self, grant: Grant, now: float) -> bool:
        """Take on a later grant. False if it must begin anew."""
        is_new_attempt = attempt_of(grant) != attempt_of(self.grant)
        if self.error and (is_new_attempt or (self.error.passes and not grant.assignment)):
            return False
        self.grant = grant
        if is_new_attempt:
            self.rewind(now)
        self.unsent.remove_below(grant.received)
        return True

    def rewind(self, now: float) -> None:
        self.unsent = Ranges(self.grant.received, self.grant.size)
        self.idle_ticks, self.since = 0, now


class Departures:
    def __init__(
        self,
        root: Root | None,
        clock: Callable[[], float],
        background: Background,
        on_news: Callable[[], None],
    ) -> None:
        self.root = root
        self.lock = threading.RLock()
        """Guards all that the senders share, but for `read`."""
        self.returns = 0
        """Counts the times that bytes became unsent again."""
        self._clock, self._background, self._on_news = clock, background, on_news
        self._known: dict[Name, Departure] = {}
        """The last to be granted come last."""
        self._failed: list[Departure] = []

    def expect(self, grants: Sequence[Grant], restarted: Collection[str]) -> None:
        """A destination that has `restarted` knows only what the daemon counted."""
        now, granted = self._clock(), {}
        for grant in grants:
            if (departure := self._known.pop(name := name_of(grant), None)) is None:
                continue
            moved = grant.received != departure.grant.received
            if departure.goes_on_under(grant, now):
                granted[name] = departure
                if moved or departure.unsent:
                    departure.idle_ticks, departure.since = 0, now
                elif departure.idle_ticks >= STALL_TICKS and now - departure.since > STALL_SECONDS:
                    departure.rewind(now)
        self._known = {
            name: each
            for name, each in list(self._known.items())[-_MOST_PAUSED:]
            if (each.unsent and not each.error) or each.catches_up or each.idle_ticks < STALL_TICKS
        } | granted
        for departure in self._known.values():
            departure.idle_ticks += 1
            if departure.grant.dst in restarted:
                departure.rewind(now)
        self._failed = [each for each in self._known.values() if each.error]

    def expect_more(self, grants: Sequence[Grant]) -> None:
        """Within a tick."""
        for grant in grants:
            departure = self._known.pop(name := name_of(grant), None)
            if departure and departure.goes_on_under(grant, self._clock()):
                self._known[name] = departure

    def of(self, grant: Grant) -> Departure:
        if (departure := self._known.get(name := name_of(grant))) is None:
            departure = self._known[name] = Departure(grant, self.root, self._clock())
        return departure

    def take_reports(self) -> list[Report]:
        with self.lock:
            failed, self._failed = self._failed, []
        return [
            FileReport(
                grant.producer,
                grant.id,
                0,
                grant.serial,
                error.failure,
                attempt_of(grant),
                passes=error.passes,
            )
            for grant, error in ((each.grant, each.error) for each in failed)
            if error and (grant.assignment or not error.passes)
        ]

    def read(self, visit: Visit | None, departure: Departure, start: int, into: memoryview) -> Piece | None:
        """Fill `into`. The piece may leave out the last byte, or all of them."""
        grant, source, length = departure.grant, departure.source, len(into)
        if source is None or visit is None:
            into[:] = content((grant.producer, grant.id), start, length)
            return None if grant.file else Piece(name_of(grant), start, length)
        if departure.catches_up and start == grant.size - 1:
            return None
        with departure.lock:
            try:
                source.read(visit, start, into)
            except TransferError as error:
                self._fail(departure, error)
                return None
            is_last = start + length == grant.size
            seal = source.seal if is_last else None
            if is_last and not seal:
                length -= 1
                if not departure.catches_up:
                    departure.catches_up = True
                    self._background(functools.partial(self._catch_up, departure, source, visit.root))
        return Piece(name_of(grant), start, length, source.folder_modes, seal) if length else None

    def close(self) -> None:
        with self.lock:
            self._known.clear()

    def _catch_up(self, departure: Departure, source: Source, root: Root) -> None:
        """A step at a time, so that long files take turns."""
        try:
            with departure.lock, Visit(root) as visit:
                is_whole = source.catch_up(visit)
        except TransferError as error:
            self._fail(departure, error)
            is_whole = True
        with self.lock:
            if is_whole:
                departure.catches_up = False
                departure.unsent.add(departure.grant.size - 1, departure.grant.size)
                self.returns += 1
            elif self._known.get(name_of(departure.grant)) is departure:
                self._background(functools.partial(self._catch_up, departure, source, root))

    def _fail(self, departure: Departure, error: TransferError) -> None:
        with self.lock:
            departure.error = departure.error or error
            self._failed.append(departure)
        self._on_news()
