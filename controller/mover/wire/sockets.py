"""Connects to a peer as soon as its circuit lights up."""

import asyncio
import contextlib
import socket
import struct
from collections import deque
from collections.abc import Callable, Iterator

from controller.config.values import Address

_FIRST_PAUSE_SECONDS, _LAST_PAUSE_SECONDS = 0.01, 0.25
_ATTEMPTS_AT_ONCE = 32
"""Enough for one to outlive a round trip of several seconds."""
_UNSENT_BYTES = 2**14


async def dial(
    peer: Address, on_error: Callable[[OSError], None], round_trip_seconds: float = 0.0
) -> socket.socket:
    """TCP waits a second to repeat a SYN that was lost in the dark. So new attempts join the old ones."""
    loop = asyncio.get_running_loop()
    started, attempts = loop.time(), deque[asyncio.Task[None]]()
    connected: asyncio.Future[socket.socket] = loop.create_future()

    async def attempt() -> None:
        try:
            connection = await _connect(peer)
        except OSError as error:
            on_error(error)
        else:
            if connected.done():
                hang_up(connection)
            else:
                connected.set_result(connection)

    try:
        while not connected.done():
            if len(attempts) == _ATTEMPTS_AT_ONCE:
                attempts.popleft().cancel()
            attempts.append(asyncio.create_task(attempt(), name=f"dial {peer}"))
            pause = max(_FIRST_PAUSE_SECONDS, round_trip_seconds / 2, (loop.time() - started) / 8)
            await asyncio.wait([connected], timeout=min(pause, _LAST_PAUSE_SECONDS))
    except asyncio.CancelledError:
        if not connected.cancel():
            hang_up(connected.result())
        raise
    finally:
        for each in attempts:
            each.cancel()
    limit_unsent(connected.result(), _UNSENT_BYTES)
    return connected.result()


def hang_up(connection: socket.socket) -> None:
    """It also wakes a thread that waits on a duplicate of the socket."""
    drop_unsent(connection)
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


def drop_unsent(connection: socket.socket) -> None:
    """On closing. Otherwise the kernel would send it over a later circuit, without a grant."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def limit_unsent(connection: socket.socket, size_bytes: int) -> None:
    """What waits in a buffer cannot be preempted."""
    with contextlib.suppress(OSError, AttributeError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size_bytes)


@contextlib.contextmanager
def corked(connection: socket.socket) -> Iterator[None]:
    """TLS writes 16 kB at a time. This joins them into full packets, which cost both ends less."""
    if option := getattr(socket, "TCP_CORK", None):
        connection.setsockopt(socket.IPPROTO_TCP, option, 1)
    yield
    if option:
        connection.setsockopt(socket.IPPROTO_TCP, option, 0)


async def _connect(peer: Address) -> socket.socket:
    loop, problem = asyncio.get_running_loop(), OSError(f"{peer.host} has no address")
    try:
        try:
            found = socket.getaddrinfo(*peer, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
        except socket.gaierror:
            found = await loop.getaddrinfo(*peer, type=socket.SOCK_STREAM)
    except ValueError:
        raise problem from None
    for family, kind, protocol, _, address in found:
        connection = socket.socket(family, kind, protocol)
        try:
            connection.setblocking(False)
            await loop.sock_connect(connection, address)
        except BaseException as error:
            connection.close()
            if not isinstance(error, OSError):
                raise
            problem = error
        else:
            return connection
    raise problem
