"""The names in a folder, sorted, in bounded memory however many there are."""

import bisect
import threading
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from controller.filepaths import is_partial
from controller.mover.files.visit import Visit

WINDOW_NAMES = 200_000
"""A folder that has more is read once for each such window."""
_KEPT_NAMES = 3 * WINDOW_NAMES
_KEPT_WINDOWS = 4096
_DOT = ord(".")


class _Window(NamedTuple):
    first: bytes
    names: list[bytes]
    """The lowest that are not below `first`."""
    is_last: bool


class FolderNames:
    """It keeps what it has read from one page of a listing to the next. Any thread may use it."""

    def __init__(self) -> None:
        self._windows: dict[tuple[object, bytes], _Window] = {}
        """The one that was used last comes last."""
        self._count, self._lock = 0, threading.Lock()

    def read(self, listing: object, visit: Visit, folder: bytes, first: bytes) -> Iterator[bytes]:
        """From `first` on. Listings share nothing, so a new one sees the folder as it is now."""
        key = listing, folder
        while True:
            window = self._take(key)
            if not (window and window.first <= first and (window.is_last or first <= window.names[-1])):
                names = _lowest(_from(first, visit.names(folder)))
                window = _Window(first, names, len(names) < WINDOW_NAMES)
            self._keep(key, window)
            yield from map(
                window.names.__getitem__, range(bisect.bisect_left(window.names, first), len(window.names))
            )
            if window.is_last:
                self._take(key)
                return
            first = window.names[-1] + b"\x01"

    def clear(self) -> None:
        with self._lock:
            self._windows, self._count = {}, 0

    def _take(self, key: tuple[object, bytes]) -> _Window | None:
        with self._lock:
            window = self._windows.pop(key, None)
            self._count -= len(window.names) if window else 0
            return window

    def _keep(self, key: tuple[object, bytes], window: _Window) -> None:
        with self._lock:
            if self._windows.setdefault(key, window) is window:
                self._count += len(window.names)
            while self._count > _KEPT_NAMES or len(self._windows) > _KEPT_WINDOWS:
                self._count -= len(self._windows.pop(next(iter(self._windows))).names)


def _lowest(names: Iterator[bytes]) -> list[bytes]:
    """One window of them. Sorting in batches is several times faster than a heap."""
    lowest: list[bytes] = []
    while more := list(islice(names, WINDOW_NAMES // 2)):
        lowest += more
        lowest.sort()
        del lowest[WINDOW_NAMES:]
    return lowest


def _from(first: bytes, names: Iterator[bytes]) -> Iterator[bytes]:
    """The movers' own files are left out."""
    return (name for name in names if name >= first and not (name[0] == _DOT and is_partial(name)))
