"""Accepts connections at a bounded pace and number. Those that have not logged in give way."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import Callable

from controller.config.values import Address
from controller.errors import RunError

MOST_CONNECTIONS = 500
"""Half of the 1,024 open files that a process commonly gets. The store and the bus must never lack one."""
LOGIN_SECONDS = 10.0
_TLS_PAUSE_SECONDS = 0.004
"""A handshake takes a millisecond or two of the event loop."""
_SWEEP_SECONDS = 0.5


def listening_socket(listen: Address) -> socket.socket:
    try:
        found = socket.getaddrinfo(*listen, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        both = listen.host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server(address, family=family, backlog=1024, dualstack_ipv6=both)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise RunError(f"api.listen: cannot listen on {listen}: {cause}") from None
    listener.setblocking(False)
    return listener


class Connections:
    def __init__(self) -> None:
        self._open: dict[int, socket.socket] = {}
        self._strangers: dict[int, float] = {}
        """With the time by which each must log in, oldest first. Both are by file descriptor."""

    def note_login(self, transport: asyncio.BaseTransport | None) -> None:
        if transport is not None and (peer := transport.get_extra_info("socket")):
            self._strangers.pop(peer.fileno(), None)

    async def accept(
        self,
        listener: socket.socket,
        protocol: Callable[[], asyncio.Protocol],
        tls: Callable[[], ssl.SSLContext | None],
    ) -> None:
        """Until cancelled. Each connection gets the TLS context of its moment, so a reload renews that."""
        loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_sweeping(), name="api sweep")
            while True:
                try:
                    peer, _ = await loop.sock_accept(listener)
                except OSError:
                    await asyncio.sleep(0.1)
                    continue
                if self._make_room():
                    self._open[peer.fileno()] = peer
                    self._strangers.pop(peer.fileno(), None)
                    self._strangers[peer.fileno()] = loop.time() + LOGIN_SECONDS
                    group.create_task(_start(peer, protocol, tls()), name="api connection")
                else:
                    peer.close()
                await asyncio.sleep(_TLS_PAUSE_SECONDS if tls() else 0)

    def _make_room(self) -> bool:
        if len(self._open) >= MOST_CONNECTIONS:
            self._forget_closed()
        if len(self._open) >= MOST_CONNECTIONS and self._strangers:
            self._hang_up(next(iter(self._strangers)))
        return len(self._open) < MOST_CONNECTIONS

    async def _keep_sweeping(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._forget_closed()
            now = asyncio.get_running_loop().time()
            for number in [number for number, due in self._strangers.items() if due < now]:
                self._hang_up(number)

    def _forget_closed(self) -> None:
        self._open = {number: peer for number, peer in self._open.items() if peer.fileno() >= 0}
        self._strangers = {number: due for number, due in self._strangers.items() if number in self._open}

    def _hang_up(self, number: int) -> None:
        """Its transport then sees the end, and closes the socket."""
        del self._strangers[number]
        with contextlib.suppress(OSError):
            self._open.pop(number).shutdown(socket.SHUT_RDWR)


async def _start(
    peer: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
) -> None:
    try:
        await asyncio.get_running_loop().connect_accepted_socket(protocol, peer, ssl=tls)
    except OSError:
        peer.close()
