"""Runs independent tasks side by side: in processes of this machine, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, Protocol, TypeVar

from controller.analysis.studies.packing import pack, unpack
from controller.errors import RunError

_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_shared_here: object = None
"""In a worker process: what all its tasks have in common."""


class Workers(Protocol):
    def run(
        self, function: Callable[[_Shared, _Task], _Result], shared: _Shared, tasks: Sequence[_Task]
    ) -> contextlib.AbstractContextManager[Iterator[tuple[int, _Result]]]:
        """Give the number and the result of each task as it ends. `shared` travels once to each worker.

        The first exception of a task is raised here. Leaving the context stops the tasks that are left.
        """


class InTurn:
    """In this process, one task after another."""

    @contextlib.contextmanager
    def run(
        self, function: Callable[[_Shared, _Task], _Result], shared: _Shared, tasks: Sequence[_Task]
    ) -> Iterator[Iterator[tuple[int, _Result]]]:
        yield ((number, function(shared, task)) for number, task in enumerate(tasks))


class Processes:
    def __init__(self, count: int) -> None:
        self._count = count

    @contextlib.contextmanager
    def run(
        self, function: Callable[[_Shared, _Task], _Result], shared: _Shared, tasks: Sequence[_Task]
    ) -> Iterator[Iterator[tuple[int, _Result]]]:
        count, others = max(1, min(self._count, len(tasks))), set(multiprocessing.active_children())
        # A fork has the trace and the imports already. Elsewhere, system libraries do not survive one.
        method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
        pool = ProcessPoolExecutor(count, multiprocessing.get_context(method), _begin, (shared,))
        waiting = enumerate(tasks)
        running: dict[Future[Any], int] = {}

        def top_up() -> None:
            for number, task in islice(waiting, 2 * count - len(running)):
                running[pool.submit(_call_here, pack((function, task)))] = number

        def results() -> Iterator[tuple[int, _Result]]:
            try:
                while running:
                    ended = {each: running.pop(each) for each in wait(running, None, FIRST_COMPLETED).done}
                    top_up()
                    yield from ((number, future.result()) for future, number in ended.items())
            except BrokenProcessPool:
                raise RunError("a worker process died; if it ran out of memory, give fewer --jobs") from None

        try:
            top_up()
            yield results()
        finally:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            pool.shutdown(cancel_futures=True)


def _begin(shared: object) -> None:
    global _shared_here
    _shared_here = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call_here(packed: bytes) -> object:
    function, task = unpack(packed)
    return function(_shared_here, task)
