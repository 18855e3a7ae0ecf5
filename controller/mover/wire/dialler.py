"""Gets a connection to the next mover of a path, whichever end can make it."""

import asyncio
import hmac
import secrets
import socket
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from controller.mover.wire.frames import FrameError, Hello
from controller.mover.wire.peers import Hop
from controller.mover.wire.sockets import dial, hang_up
from controller.mover.wire.tls import fingerprint
from controller.protocol.instances import instance_id

_TICKS, _SECONDS = 3, 2.0
"""A new circuit is dark for a part of one tick, which is no fault."""
_MOST_OFFERS = 256
_OFFER_SECONDS = 8.0
"""A little less than the other end waits for a greeting."""


class Dialler:
    """An offered connection is used as if it had been dialled, so TLS proves who is at its far end."""

    def __init__(self, ticket: str = "") -> None:
        self._ticket = ticket or secrets.token_hex(8)
        self._offers: dict[str, tuple[socket.socket, asyncio.TimerHandle]] = {}
        """By instance."""
        self._offered: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._dialling = Counter[str]()
        self._failing: dict[str, tuple[int, float]] = {}
        """For how many ticks, and since when."""

    async def dial(
        self, hop: Hop, on_error: Callable[[OSError], None], round_trip_seconds: float = 0.0
    ) -> socket.socket:
        self._dialling[hop.node] += hop.is_relay
        dialling = asyncio.create_task(dial(hop.address, on_error, round_trip_seconds), name="dial")
        connection = None
        try:
            while not (connection := dialling.result() if dialling.done() else self._take(hop.instance)):
                either: list[asyncio.Future[Any]] = [dialling, self._offered]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._dialling[hop.node] -= hop.is_relay
            if not dialling.cancel() and connection is None and not dialling.cancelled():
                hang_up(dialling.result())
        self._failing.pop(hop.node, None)
        return connection

    def keep_offer(self, connection: socket.socket, hello: Hello) -> None:
        """It replaces that mover's last one."""
        if not hmac.compare_digest(hello.ticket.encode(), self._ticket.encode()):
            raise FrameError("it offers a connection without this mover's ticket")
        loop, instance = asyncio.get_running_loop(), instance_id(fingerprint(hello.certificate))
        self._drop(instance)
        if len(self._offers) >= _MOST_OFFERS:
            self._drop(next(iter(self._offers)))
        self._offers[instance] = connection.dup(), loop.call_later(_OFFER_SECONDS, self._drop, instance)
        connection.close()
        self._offered.set_result(None)
        self._offered = loop.create_future()

    def end_tick(self) -> tuple[str, ...]:
        """Return the relays to give up on now. The daemon hears them, but they may be behind a firewall."""
        now, given_up = time.monotonic(), []
        for node in +self._dialling:
            ticks, since = self._failing.pop(node, (0, now))
            if ticks + 1 >= _TICKS and now - since >= _SECONDS:
                given_up.append(node)
            else:
                self._failing[node] = ticks + 1, since
        return tuple(given_up)

    def close(self) -> None:
        for instance in list(self._offers):
            self._drop(instance)

    def _take(self, instance: str) -> socket.socket | None:
        if instance not in self._offers:
            return None
        connection, expiry = self._offers.pop(instance)
        expiry.cancel()
        return connection

    def _drop(self, instance: str) -> None:
        if connection := self._take(instance):
            hang_up(connection)
