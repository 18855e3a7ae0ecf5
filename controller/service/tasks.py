"""Tasks that stand and fall together."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def together(**jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs as named tasks until one ends, stop the rest, and raise what it raised.

    A `TaskGroup` before Python 3.13 drops a cancellation that comes as a task fails. A caller that catches
    the failure and tries again, as ours do, would then never stop.
    """
    tasks = [asyncio.create_task(job, name=name) for name, job in jobs.items()]

    failures: list[Exception] = []

    def note_failure(task: asyncio.Task[None]) -> None:
        """In order of time: a later failure is often just a consequence of the first."""
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            failures.append(error)

    def stop_all(_: object = None) -> None:
        for task in tasks:
            if not task.cancelling():
                task.cancel()

    for task in tasks:
        task.add_done_callback(note_failure)
        task.add_done_callback(stop_all)
    ended = asyncio.gather(*tasks, return_exceptions=True)
    try:
        await asyncio.shield(ended)
    finally:
        stop_all()
        await asyncio.shield(ended)
    if failures:
        raise failures[0]
