"""Lets the threads that work on many small files take turns."""

import contextlib
import threading
from collections.abc import Iterator

_PATIENCE_SECONDS = 0.05


class Turns:
    """Each system call hands Python's lock to another busy thread, which costs more than a short call does.

    It guards no data. A thread that has waited long goes ahead, so slow file systems are used in parallel.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()

    @contextlib.contextmanager
    def take(self, files: int) -> Iterator[None]:
        has_turn = files > 2 and self._lock.acquire(timeout=_PATIENCE_SECONDS)
        try:
            yield
        finally:
            if has_turn:
                self._lock.release()
