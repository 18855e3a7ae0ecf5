"""Makes received bytes safe: syncs them, gives whole files their names, and removes what is not wanted."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

from controller.mover.files.destination import Destination
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root, TransferError, Visit
from controller.mover.files.syncing import folders_above, own_entry, sync
from controller.mover.names import Name
from controller.mover.receive.transfer import Arrival
from controller.protocol.files import Failure

_SYNC_BYTES = 2**24
_MOST_UNSYNCED_BYTES = 2**28
"""Past this, the senders wait for the disk."""
_BYTES_PER_FILE = 2**17
"""The least that a file counts for, so that no batch of small ones is slow enough to look stalled."""
_GATHER_SECONDS = 0.02
"""After some files were completed, so that the next ones share a sync."""
_READERS = 4


class Committer:
    """`run` takes all that has gathered as one batch, so a slow sync makes the next one serve more files."""

    def __init__(self, root: Root, journal: Partials, on_news: Callable[[Sequence[Arrival]], None]) -> None:
        self._root, self._journal, self._on_news = root, journal, on_news
        self._changed = threading.Condition()
        self._growing: set[Arrival] = set()
        self._whole: list[Arrival] = []
        self._unwanted: list[tuple[Name, Arrival | None]] = []
        self._failures: dict[Arrival, Failure] = {}
        self._unsynced_bytes, self._is_due, self._is_closed = 0, False, False
        self._readers = ThreadPoolExecutor(_READERS, "checksum")

    def written(self, visit: Visit, arrival: Arrival, size_bytes: int) -> None:
        """Under the arrival's lock, after new bytes."""
        is_whole = arrival.here.prefix == arrival.size
        is_ready = is_whole and self._verify(visit, arrival)
        with self._changed:
            self._unsynced_bytes += max(size_bytes, _BYTES_PER_FILE * is_ready)
            if is_ready:
                self._whole.append(arrival)
            else:
                self._growing.add(arrival)
            if is_ready or self._unsynced_bytes >= _SYNC_BYTES:
                self._wake()

    def wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._unsynced_bytes < _MOST_UNSYNCED_BYTES or self._is_closed)

    def sync_soon(self) -> None:
        with self._changed:
            if self._growing:
                self._wake()

    def fail(self, arrival: Arrival, error: TransferError) -> None:
        """It is reported once its partial file is gone."""
        if not arrival.ended:
            arrival.ended = True
            with self._changed:
                self._unwanted.append((arrival.name, arrival))
                self._failures[arrival] = error.failure
                self._wake()

    def discard(self, name: Name, arrival: Arrival | None) -> None:
        with self._changed:
            self._unwanted.append((name, arrival))
            self._wake()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._wake()
        self._readers.shutdown(wait=False, cancel_futures=True)

    def run(self) -> None:
        """Until closed."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_due)
                if self._is_closed:
                    return
                growing, whole, unwanted, failures = (
                    self._growing,
                    self._whole,
                    self._unwanted,
                    self._failures,
                )
                self._growing, self._whole, self._unwanted, self._failures = set(), [], [], {}
                self._unsynced_bytes, self._is_due = 0, False
                self._changed.notify_all()
            with Visit(self._root) as visit:
                self._remove(visit, unwanted)
                safe = self._commit(visit, growing.difference(whole), whole)
                self._journal.tidy(visit)
            for arrival, size_bytes in safe.items():
                arrival.safe_bytes = max(arrival.safe_bytes, size_bytes)
            for arrival, failure in failures.items():
                arrival.failure = failure
            self._on_news([*safe, *failures])
            if whole:
                time.sleep(_GATHER_SECONDS)

    def _wake(self) -> None:
        if not self._is_due:
            self._is_due = True
            self._changed.notify_all()

    def _remove(self, visit: Visit, unwanted: Iterable[tuple[Name, Arrival | None]]) -> None:
        for name, arrival in unwanted:
            with arrival.lock if arrival else contextlib.nullcontext():
                self._journal.discard(visit, name)

    def _commit(self, visit: Visit, growing: set[Arrival], whole: list[Arrival]) -> dict[Arrival, int]:
        """Return how many bytes of each are now safe."""
        safe = {}
        for arrival in growing:
            with arrival.lock:
                safe[arrival] = min(arrival.here.prefix, arrival.size - 1)
        self._sync(visit, [*growing, *whole], lambda destination: destination.unsynced_path)
        for arrival, size_bytes in safe.items():
            if arrival.destination:
                arrival.destination.free_cache(visit, size_bytes)
        for arrival in whole:
            with arrival.lock:
                if not arrival.ended and arrival.destination and arrival.seal:
                    try:
                        if arrival.destination.install(visit, arrival.seal):
                            safe[arrival] = arrival.size
                        else:
                            self._readers.submit(self._verify_later, arrival)
                    except TransferError as error:
                        self.fail(arrival, error)
        renamed_or_new = [each for each in safe if safe[each] == each.size or not each.safe_bytes]
        self._sync(
            visit, renamed_or_new, lambda destination: own_entry(destination.folder), with_folders=True
        )
        return {arrival: size_bytes for arrival, size_bytes in safe.items() if not arrival.ended}

    def _sync(
        self,
        visit: Visit,
        arrivals: Sequence[Arrival],
        path_of: Callable[[Destination], bytes],
        with_folders: bool = False,
    ) -> None:
        live = {each: each.destination for each in arrivals if each.destination and not each.ended}
        paths = set(map(path_of, live.values()))
        if with_folders:
            paths = folders_above(each.folder for each in live.values())
        if errors := sync(visit, sorted(paths)):
            for arrival, destination in live.items():
                if error := errors.get(path_of(destination)):
                    self.fail(arrival, destination.error(error))

    def _verify(self, visit: Visit, arrival: Arrival) -> bool:
        """False if it takes too long to do now."""
        if not arrival.destination or not arrival.seal:
            return False
        if arrival.destination.is_far_behind:
            self._readers.submit(self._verify_later, arrival)
            return False
        arrival.destination.verify(visit, arrival.seal)
        return True

    def _verify_later(self, arrival: Arrival) -> None:
        """A step at a time, so that long files take turns, and a cancelled one is not read to its end."""
        with arrival.lock, Visit(self._root) as visit:
            if arrival.destination and not arrival.ended and not self._is_closed:
                try:
                    arrival.destination.catch_up(visit)
                    if self._verify(visit, arrival):
                        with self._changed:
                            self._whole.append(arrival)
                            self._wake()
                except TransferError as error:
                    self.fail(arrival, error)
