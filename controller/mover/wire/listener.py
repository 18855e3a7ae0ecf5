"""Accepts connections, and reads enough of each to tell what it is for."""

import asyncio
import errno
import functools
import os
import socket
import ssl
from collections.abc import Awaitable, Callable

import structlog

from controller.config.values import Address
from controller.errors import RunError
from controller.listening import listening_socket
from controller.mover.wire.frames import LENGTH, MAGIC, OFFER, FrameError, Hello, header_length, unpack
from controller.mover.wire.sockets import hang_up, limit_unsent

_STRANGERS = 256
_STRANGER_SECONDS = 10.0
_COMPLAINT_SECONDS = 10.0
_MOST_HELLO_BYTES = 2**14
_PAUSE_SECONDS = 0.05

Serve = Callable[[], Awaitable[None]]

log = structlog.get_logger()


def listen(address: Address, or_any_port: bool = False) -> socket.socket:
    try:
        return listening_socket(*address)
    except OSError as error:
        if or_any_port and error.errno == errno.EADDRINUSE:
            return listen(Address(address.host, 0))
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise RunError(f"cannot listen on {address}: {cause}; choose another with --listen") from None


class Listener:
    """`admit` returns what serves a connection. It raises if the daemon announced no such thing."""

    def __init__(
        self,
        admit: Callable[[socket.socket, Hello], Awaitable[Serve]],
        serve_plain: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
        keep_offer: Callable[[socket.socket, Hello], None],
    ) -> None:
        self._admit, self._serve_plain, self._keep_offer = admit, serve_plain, keep_offer
        self._group = asyncio.TaskGroup()
        self._strangers: dict[asyncio.Timeout, None] = {}
        """The time limits of the connections that are not admitted yet, oldest first."""
        self._quiet_until = 0.0

    async def run(self, server: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        server.setblocking(False)
        async with self._group as group:
            while True:
                try:
                    connection, source = await loop.sock_accept(server)
                except OSError as error:
                    self._complain(None, error)
                    await asyncio.sleep(_PAUSE_SECONDS)
                    continue
                group.create_task(self._serve(connection, source), name=f"connection from {source}")
                await asyncio.sleep(0)

    async def await_greeting(self, connection: socket.socket) -> bool:
        """Serve one that this mover has offered. Return whether the other end took it up."""
        greeted = asyncio.Event()
        serving = self._group.create_task(self._serve(connection, "a call back", greeted), name="offered")
        waiting = asyncio.create_task(greeted.wait(), name="greeting")
        try:
            await asyncio.wait([serving, waiting], return_when=asyncio.FIRST_COMPLETED)
        finally:
            waiting.cancel()
        return greeted.is_set()

    async def _serve(
        self, connection: socket.socket, source: object, greeted: asyncio.Event | None = None
    ) -> None:
        try:
            async with asyncio.timeout(_STRANGER_SECONDS) as limit:
                self._make_room()
                self._strangers[limit] = None
                try:
                    serve = await self._greet(connection)
                finally:
                    self._strangers.pop(limit, None)
            if greeted:
                greeted.set()
            if serve:
                await serve()
        except (FrameError, ssl.SSLCertVerificationError) as error:
            self._complain(source, error)
        except (OSError, EOFError):
            pass
        finally:
            hang_up(connection)

    def _make_room(self) -> None:
        if len(self._strangers) >= _STRANGERS:
            del self._strangers[oldest := next(iter(self._strangers))]
            if not oldest.expired():
                oldest.reschedule(0)

    async def _greet(self, connection: socket.socket) -> Serve | None:
        if (magic := await _read(connection, len(MAGIC))) not in (MAGIC, OFFER):
            return functools.partial(self._hand_to_plain, connection, magic)
        if (length := header_length(await _read(connection, LENGTH.size))) > _MOST_HELLO_BYTES:
            raise FrameError(f"a greeting of {length:,} bytes, where the limit is {_MOST_HELLO_BYTES:,}")
        limit_unsent(connection, _MOST_HELLO_BYTES)
        hello = unpack(await _read(connection, length), Hello)
        if magic == OFFER:
            self._keep_offer(connection, hello)
            return None
        return await self._admit(connection, hello)

    async def _hand_to_plain(self, connection: socket.socket, already_read: bytes) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        reader.feed_data(already_read)
        protocol = asyncio.StreamReaderProtocol(reader)
        transport, _ = await loop.connect_accepted_socket(lambda: protocol, connection.dup())
        await self._serve_plain(reader, asyncio.StreamWriter(transport, protocol, reader, loop))

    def _complain(self, source: object, error: Exception) -> None:
        now = asyncio.get_running_loop().time()
        if now >= self._quiet_until:
            self._quiet_until = now + _COMPLAINT_SECONDS
            log.warning("dropped a connection", source=source, cause=str(error))


async def _read(connection: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := await asyncio.get_running_loop().sock_recv(connection, size - len(data))):
            raise EOFError
        data += more
    return data
