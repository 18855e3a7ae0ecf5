"""Finds the relays that the daemon hears but this mover cannot connect to, as behind a firewall."""

import socket
import time
from collections import Counter
from collections.abc import Callable

from controller.mover.wire.peers import Hop
from controller.mover.wire.sockets import dial

_TICKS, _SECONDS = 3, 2.0
"""A new circuit is dark for a part of one tick, which is no fault."""


class RelayProbe:
    def __init__(self) -> None:
        self._dialling = Counter[str]()
        self._failing: dict[str, tuple[int, float]] = {}
        """For how many ticks, and since when."""

    async def dial(self, hop: Hop, on_error: Callable[[OSError], None]) -> socket.socket:
        self._dialling[hop.node] += hop.is_relay
        try:
            connection = await dial(hop.address, on_error)
        finally:
            self._dialling[hop.node] -= hop.is_relay
        self._failing.pop(hop.node, None)
        return connection

    def end_tick(self) -> tuple[str, ...]:
        """Return the relays to give up on now."""
        now, given_up = time.monotonic(), []
        for node in +self._dialling:
            ticks, since = self._failing.pop(node, (0, now))
            if ticks + 1 >= _TICKS and now - since >= _SECONDS:
                given_up.append(node)
            else:
                self._failing[node] = ticks + 1, since
        return tuple(given_up)
