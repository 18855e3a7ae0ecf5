"""Hands each tick's grants to one sender for each path."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping

import structlog

from controller.mover.plain.sender import Sender as PlainSender
from controller.mover.send.connection import Sender, Way
from controller.mover.send.outgoing import Departures
from controller.mover.totals import Totals
from controller.mover.wire.frames import MAX_FRAME_BYTES, Hello
from controller.mover.wire.peers import Peers
from controller.mover.wire.relay_probe import RelayProbe
from controller.mover.wire.tls import Identity
from controller.protocol.grants import Grant, Grants, Share

_ALL_FRAMES_BYTES = 2**24
_LEAST_FRAME_BYTES = 2**14

log = structlog.get_logger()


class Dispatch:
    def __init__(
        self, identity: Identity, peers: Peers, reach: RelayProbe, departures: Departures, totals: Totals
    ) -> None:
        self._identity, self._peers, self._departures, self._totals = identity, peers, departures, totals
        self._reach = reach
        self._senders: dict[Way, tuple[Sender, asyncio.Task[None]]] = {}
        self._plain: dict[str, tuple[PlainSender, asyncio.Task[None]]] = {}
        self._unknown_peers: set[str] = set()

    def hand_out(self, message: Grants, group: asyncio.TaskGroup) -> None:
        by_path: defaultdict[tuple[str, ...], list[tuple[Grant, int]]] = defaultdict(list)
        plain: defaultdict[str, list[Grant]] = defaultdict(list)
        for grant in message.grants:
            if grant.dst in self._peers.cards:
                for share in grant.paths or [Share((grant.src, grant.dst), grant.bytes)]:
                    by_path[share.nodes].append((grant, share.bytes))
            elif not grant.file:
                plain[grant.dst].append(grant)
        tickets = {relay.nodes: relay.ticket for relay in message.relays}
        ways = {self._way(nodes, tickets.get(nodes, "")): shares for nodes, shares in by_path.items()}
        frame_bytes = max(_LEAST_FRAME_BYTES, min(_ALL_FRAMES_BYTES // max(1, len(ways)), MAX_FRAME_BYTES))
        with self._departures.lock:
            # Its circuits may go dark now, and a connection that sat out the dark would be slow to wake.
            for way in self._senders.keys() - ways.keys():
                self._stop(way)
            self._departures.expect(message.grants, self._peers.restarted)
            for way, shares in ways.items():
                if way not in self._senders:
                    sender = Sender(way, self._identity, self._departures, self._totals)
                    self._senders[way] = (
                        sender,
                        group.create_task(sender.run(self._reach), name=f"to {way.hello.nodes}"),
                    )
                self._senders[way][0].grant(message.tick, shares, frame_bytes)
        self._hand_out_plain(message.tick, plain, group)

    def stop(self) -> None:
        for way in list(self._senders):
            self._stop(way)
        while self._plain:
            self._plain.popitem()[1][1].cancel()

    def _way(self, nodes: tuple[str, ...], ticket: str) -> Way:
        hello, destination = Hello(nodes, ticket, self._identity.certificate), self._peers.cards[nodes[-1]]
        return Way(hello, self._peers.next_hop(nodes[1:]), destination.fingerprint)

    def _stop(self, way: Way) -> None:
        sender, task = self._senders.pop(way)
        sender.abandon()
        task.cancel()

    def _hand_out_plain(
        self, tick: int, by_peer: Mapping[str, list[Grant]], group: asyncio.TaskGroup
    ) -> None:
        for peer in self._plain.keys() - by_peer.keys():
            self._plain.pop(peer)[1].cancel()
        for peer, grants in by_peer.items():
            if address := self._peers.address(peer):
                if peer not in self._plain:
                    sender = PlainSender(peer, address, self._totals)
                    self._plain[peer] = sender, group.create_task(sender.run(), name=f"to {peer}")
                self._plain[peer][0].grant(tick, grants)
            elif peer not in self._unknown_peers:
                self._unknown_peers.add(peer)
                log.error("cannot send to a node whose address is not known: give it with --peer", peer=peer)
