"""Blocking work beside the event loop. TLS and disks are fastest, and simplest, in plain threads."""

import asyncio
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from controller.mover.wire.sockets import hang_up

_Value = TypeVar("_Value")
Background = Callable[[Callable[[], None]], object]
"""Has a job done soon, by some other thread."""


async def in_thread(job: Callable[[], _Value]) -> _Value:
    """Unlike `asyncio.to_thread`, it never waits for a free thread, nor keeps the process from ending."""
    done: Future[_Value] = Future()

    def run() -> None:
        try:
            done.set_result(job())
        except Exception as error:
            done.set_exception(error)

    done.set_running_or_notify_cancel()
    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(done)


async def serve_in_thread(connection: socket.socket, job: Callable[[socket.socket], None]) -> None:
    """Hangs up in the end. Cancelling makes the job's next call on its socket fail."""

    def run() -> None:
        with duplicate:
            duplicate.setblocking(True)
            job(duplicate)

    try:
        duplicate = connection.dup()
        await in_thread(run)
    finally:
        hang_up(connection)
