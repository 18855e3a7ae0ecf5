"""Gathers the receiver's work for the disk, and does it in rounds on a thread of its own."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from controller.mover.files.errors import TransferError
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.names import Name
from controller.mover.receive.batch import install, make_safe
from controller.mover.receive.transfer import Arrival
from controller.mover.wire.threads import Background

_SYNC_BYTES = 2**24
_MOST_UNSYNCED_BYTES = 2**28
"""Past this, the senders wait for the disk."""
_BYTES_PER_FILE = 2**17
"""The least that a file counts for. That bounds the open files, and keeps a round from looking stalled."""
_GATHER_SECONDS_PER_FILE, _MOST_GATHER_SECONDS = 0.005, 0.1
"""After some files were completed, so that the next ones share a sync and the messages about them."""
_IDLE_SECONDS = 0.5


@dataclass
class _Round:
    growing: set[Arrival] = field(default_factory=set)
    whole: list[Arrival] = field(default_factory=list)
    permitted: list[Arrival] = field(default_factory=list)
    stopped: list[tuple[Arrival, TransferError | None]] = field(default_factory=list)
    unwanted: list[tuple[Name, Arrival | None]] = field(default_factory=list)
    unsynced_bytes: int = 0


class Committer:
    """A round takes all that has gathered, so a slow sync makes the next one serve more files."""

    def __init__(
        self,
        root: Root,
        partials: Partials,
        background: Background,
        on_news: Callable[[Sequence[Arrival]], None],
        on_left_over: Callable[[Sequence[Name]], None],
    ) -> None:
        self._root, self._partials, self._background = root, partials, background
        self._on_news, self._on_left_over = on_news, on_left_over
        self._changed = threading.Condition()
        self._next = _Round()
        self._live_instances: Collection[str] | None = None
        """Set while the partial files of other movers are to be taken over."""
        self.is_due = self._is_closed = False

    def written(self, visit: Visit, arrival: Arrival, size_bytes: int) -> None:
        """Under the arrival's lock, after new bytes."""
        is_verified = arrival.here.prefix == arrival.size and self._verify(visit, arrival)
        with self._changed:
            is_new = arrival not in self._next.growing
            self._next.unsynced_bytes += max(size_bytes, _BYTES_PER_FILE * is_new)
            self._next.growing.add(arrival)
            if is_verified:
                self._next.whole.append(arrival)
            if is_verified or self._next.unsynced_bytes >= _SYNC_BYTES:
                self._wake()

    @property
    def is_behind(self) -> bool:
        """Whether bytes come faster than the disk takes them."""
        return self._next.unsynced_bytes >= _MOST_UNSYNCED_BYTES // 2

    def wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(
                lambda: self._next.unsynced_bytes < _MOST_UNSYNCED_BYTES or self._is_closed
            )

    def sync_soon(self) -> None:
        with self._changed:
            if self._next.growing:
                self._wake()

    def permit(self, arrivals: Sequence[Arrival]) -> None:
        with self._changed:
            self._next.permitted += arrivals
            self._wake()

    def verify_later(self, arrival: Arrival) -> None:
        self._background(functools.partial(self._verify_some, arrival))

    def stop(self, arrival: Arrival, error: TransferError | None = None) -> None:
        """An error that is final is reported once the partial file is gone. Otherwise that file stays."""
        if not arrival.ended:
            arrival.ended = True
            with self._changed:
                self._next.stopped.append((arrival, error))
                if error and not error.passes:
                    self._next.unwanted.append((arrival.name, arrival))
                self._wake()

    def discard(self, name: Name, arrival: Arrival | None) -> None:
        with self._changed:
            self._next.unwanted.append((name, arrival))
            self._wake()

    def keep(self, name: Name) -> None:
        """Its transfer is granted again, as after a restore."""
        with self._changed:
            if self._next.unwanted:
                self._next.unwanted = [each for each in self._next.unwanted if each[0] != name]

    def take_over(self, live_instances: Collection[str]) -> None:
        with self._changed:
            self._live_instances = live_instances
            self._wake()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._wake()

    def run(self) -> None:
        """Until closed."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.is_due, _IDLE_SECONDS)
                if self._is_closed:
                    return
            if files := self.do_round():
                time.sleep(min(files * _GATHER_SECONDS_PER_FILE, _MOST_GATHER_SECONDS))

    def do_round(self) -> int:
        """Return how many files it made ready."""
        with self._changed:
            work, self._next, was_due, self.is_due = self._next, _Round(), self.is_due, False
            self._changed.notify_all()
        if not was_due or self._root.problem:
            self._partials.rest()
            self._root.examine()
        with Visit(self._root) as visit:
            self._clear_away(visit, work)
            self._install(visit, work.permitted)
            make_safe(visit, work.growing, work.whole, self.stop)
            self._install(visit, work.whole)
            self._take_over(visit)
            self._partials.tidy(visit)
        self._on_news([*work.growing, *work.whole, *(arrival for arrival, _ in work.stopped)])
        return len(work.whole)

    def _wake(self) -> None:
        if not self.is_due:
            self.is_due = True
            self._changed.notify_all()

    def _install(self, visit: Visit, arrivals: Sequence[Arrival]) -> None:
        for arrival in install(visit, arrivals, self.stop):
            self.verify_later(arrival)
        self._on_news([arrival for arrival in arrivals if arrival.is_complete])

    def _clear_away(self, visit: Visit, work: _Round) -> None:
        for arrival, _ in work.stopped:
            if arrival.destination:
                with arrival.lock, contextlib.suppress(OSError):
                    if arrival.destination.file:
                        arrival.destination.file.close()
        for name, owner in work.unwanted:
            with owner.lock if owner else contextlib.nullcontext():
                is_gone = self._partials.discard(visit, name)
            if not is_gone:
                with self._changed:
                    self._next.unwanted.append((name, owner))
        for arrival, error in work.stopped:
            arrival.error = error

    def _take_over(self, visit: Visit) -> None:
        if (live_instances := self._live_instances) is not None:
            try:
                self._on_left_over(self._partials.take_over(visit, live_instances))
            except OSError as error:
                if self._root.explain(error, b"", reading=False).passes:
                    return
            if self._live_instances is live_instances:
                self._live_instances = None

    def _verify(self, visit: Visit, arrival: Arrival) -> bool:
        """False if it takes too long to do now."""
        if not arrival.destination or not arrival.seal:
            return False
        if arrival.destination.is_far_behind:
            self.verify_later(arrival)
            return False
        arrival.destination.verify(visit, arrival.seal)
        return True

    def _verify_some(self, arrival: Arrival) -> None:
        """A step at a time, so that long files take turns, and a cancelled one is not read to its end."""
        with arrival.lock, Visit(self._root) as visit:
            if arrival.destination and not arrival.ended and not self._is_closed:
                try:
                    arrival.destination.catch_up(visit)
                    if self._verify(visit, arrival):
                        with self._changed:
                            self._next.whole.append(arrival)
                            self._wake()
                except TransferError as error:
                    self.stop(arrival, error)
