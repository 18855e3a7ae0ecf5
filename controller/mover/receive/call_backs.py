"""Offers connections to the movers that should send to this one and seem unable to reach it."""

import asyncio
import contextlib
import socket
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence

from controller.mover.wire.frames import OFFER, Hello, pack
from controller.mover.wire.peers import Hop, Peers
from controller.mover.wire.sockets import dial, hang_up
from controller.protocol.grants import Grant
from controller.protocol.instances import instance_id
from controller.protocol.paths import Pace

_PATIENCE_SECONDS, _PATIENCE_ROUND_TRIPS = 0.3, 3
_PAUSE_SECONDS = 0.25
_MOST_REMEMBERED = 1024

Origin = tuple[tuple[str, ...], str]
"""A path, and the instance that sends along it."""


class CallBacks:
    """One offer waits at each such mover. As soon as it is taken up, the next is made."""

    def __init__(
        self,
        certificate: bytes,
        peers: Peers,
        is_connected: Callable[[Origin], bool],
        await_greeting: Callable[[socket.socket], Awaitable[bool]],
    ) -> None:
        """`await_greeting` serves a connection as if it had been accepted, and says whether it was used."""
        self._certificate, self._peers = certificate, peers
        self._is_connected, self._await_greeting = is_connected, await_greeting
        self._origins: defaultdict[Hop, set[Origin]] = defaultdict(set)
        self._tasks: dict[Hop, asyncio.Task[None]] = {}
        self._cannot_dial: dict[str, None] = {}
        """The instances that have taken up an offer."""

    def expect(self, incoming: Iterable[Grant], paces: Sequence[Pace], group: asyncio.TaskGroup) -> None:
        self._origins.clear()
        self.expect_more(incoming, paces, group)
        for hop in self._tasks.keys() - self._origins.keys():
            self._tasks.pop(hop).cancel()

    def expect_more(self, incoming: Iterable[Grant], paces: Sequence[Pace], group: asyncio.TaskGroup) -> None:
        by_path = {pace.nodes: pace for pace in paces}
        for nodes, sender in _origins_of(incoming):
            if not (card := self._peers.card(nodes[0], sender)):
                continue
            hop = self._peers.next_hop(nodes[-2::-1], sender)
            self._origins[hop].add((nodes, instance_id(card.fingerprint)))
            callee = self._peers.card(hop.node, hop.instance)
            if hop not in self._tasks and callee and callee.ticket:
                hello = Hello((hop.node, nodes[-1]), callee.ticket, self._certificate)
                pace = by_path.get(nodes, Pace(nodes, 0, 0))
                self._tasks[hop] = group.create_task(self._keep_offering(hop, hello, pace), name="call back")

    def stop(self) -> None:
        while self._tasks:
            self._tasks.popitem()[1].cancel()

    async def _keep_offering(self, hop: Hop, hello: Hello, pace: Pace) -> None:
        patience = _PATIENCE_SECONDS + _PATIENCE_ROUND_TRIPS * pace.round_trip_seconds
        await asyncio.sleep(pace.dark_seconds + patience * (hop.instance not in self._cannot_dial))
        while True:
            is_needed = hop.instance in self._cannot_dial or not all(
                map(self._is_connected, self._origins.get(hop, ()))
            )
            if is_needed and await self._offer(hop, hello, pace):
                self._cannot_dial[hop.instance] = None
                if len(self._cannot_dial) > _MOST_REMEMBERED:
                    del self._cannot_dial[next(iter(self._cannot_dial))]
            else:
                await asyncio.sleep(_PAUSE_SECONDS)

    async def _offer(self, hop: Hop, hello: Hello, pace: Pace) -> bool:
        connection = await dial(hop.address, lambda _: None, pace.round_trip_seconds)
        with contextlib.suppress(OSError):
            # A new connection has room for all of it.
            connection.sendall(OFFER + pack(hello))
            return await self._await_greeting(connection)
        hang_up(connection)
        return False


def _origins_of(incoming: Iterable[Grant]) -> set[Origin]:
    origins: set[Origin] = set()
    for grant in incoming:
        sender = grant.assignment.sender if grant.assignment else ""
        if grant.paths:
            origins.update((share.nodes, sender) for share in grant.paths)
        else:
            origins.add(((grant.src, grant.dst), sender))
    return origins
