"""Connects to a peer as soon as its circuit lights up."""

import asyncio
import contextlib
import socket
import struct
from collections import deque
from collections.abc import Callable

from controller.config.values import Address

_FIRST_PAUSE_SECONDS, _LAST_PAUSE_SECONDS = 0.01, 0.25
_ATTEMPTS_AT_ONCE = 32
"""Enough for one to outlive a round trip of several seconds."""
_UNSENT_BYTES = 2**14

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def dial(peer: Address, on_error: Callable[[OSError], None]) -> Streams:
    """TCP waits a second to repeat a SYN that was lost in the dark. So new attempts join the old ones."""
    loop = asyncio.get_running_loop()
    started, attempts = loop.time(), deque[asyncio.Task[None]]()
    connected: asyncio.Future[Streams] = loop.create_future()

    async def attempt() -> None:
        try:
            streams = await asyncio.open_connection(*peer)
        except OSError as error:
            on_error(error)
        else:
            if connected.done():
                hang_up(streams[1])
            else:
                connected.set_result(streams)

    try:
        while not connected.done():
            if len(attempts) == _ATTEMPTS_AT_ONCE:
                attempts.popleft().cancel()
            attempts.append(asyncio.create_task(attempt(), name=f"dial {peer}"))
            pause = min(max(_FIRST_PAUSE_SECONDS, (loop.time() - started) / 8), _LAST_PAUSE_SECONDS)
            await asyncio.wait([connected], timeout=pause)
    except asyncio.CancelledError:
        if not connected.cancel():
            hang_up(connected.result()[1])
        raise
    finally:
        for each in attempts:
            each.cancel()
    _keep_buffers_short(connected.result()[1])
    return connected.result()


def hang_up(writer: asyncio.StreamWriter) -> None:
    """Drop what is unsent, or the kernel would send it over a later circuit, without a grant."""
    with contextlib.suppress(OSError):
        linger = struct.pack("ii", 1, 0)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    writer.transport.abort()


def _keep_buffers_short(writer: asyncio.StreamWriter) -> None:
    """What waits in a buffer cannot be preempted."""
    writer.transport.set_write_buffer_limits(0)
    with contextlib.suppress(OSError, AttributeError):
        writer.get_extra_info("socket").setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES
        )
