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

    def stop_all(_: object = None) -> None:
        for task in tasks:
            if not task.cancelling():
                task.cancel()

    for task in tasks:
        task.add_done_callback(stop_all)
    ended = asyncio.gather(*tasks, return_exceptions=True)
    try:
        outcomes = await asyncio.shield(ended)
    finally:
        stop_all()
        await asyncio.shield(ended)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
