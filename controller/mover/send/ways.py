"""Sorts grants by the way that their bytes take: along which path, and to which mover. No I/O."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.mover.wire.peers import Hop, Peers
from controller.mover.wire.windows import Window
from controller.protocol.grants import STREAMS, Grant, Relay
from controller.protocol.paths import RECEIVE_SETTING


class Way(NamedTuple):
    """When any of this changes, new connections are needed."""

    nodes: tuple[str, ...]
    ticket: str
    first_hop: Hop
    fingerprint: str
    """The receiver's."""
    takes_streams: bool
    """False if a released mover is on it."""
    window: Window | None
    """The smallest that a mover on it can receive, if any says."""


def sort_by_way(
    grants: Sequence[Grant], relays: Sequence[Relay], peers: Peers
) -> dict[Way, list[tuple[Grant, int]]]:
    """Each with its bytes on that way, in order. Those for a node without a card are left out."""
    found: defaultdict[tuple[tuple[str, ...], str], list[tuple[Grant, int]]] = defaultdict(list)
    for grant in grants:
        if grant.dst in peers.cards:
            receiver = grant.assignment.receiver if grant.assignment else ""
            for share in grant.paths:
                found[share.nodes, receiver].append((grant, share.bytes))
            if not grant.paths:
                found[(grant.src, grant.dst), receiver].append((grant, grant.bytes))
    tickets = {relay.nodes: relay.ticket for relay in relays}
    ways: dict[Way, list[tuple[Grant, int]]] = {}
    for (nodes, receiver), shares in found.items():
        way = _way(nodes, receiver, tickets.get(nodes, ""), peers)
        # Transfers without files name no receiver, and must keep their places among the others.
        ways[way] = _merged(ways[way], shares, grants) if way in ways else shares
    return ways


def _way(nodes: tuple[str, ...], receiver: str, ticket: str, peers: Peers) -> Way:
    cards = [card for card in (*map(peers.card, nodes[1:-1]), peers.card(nodes[-1], receiver)) if card]
    sizes = [card.window_bytes for card in cards if card.window_bytes]
    return Way(
        nodes,
        ticket,
        peers.next_hop(nodes[1:], receiver),
        cards[-1].fingerprint,
        all(STREAMS in card.can for card in cards),
        Window(min(sizes), RECEIVE_SETTING) if sizes else None,
    )


def _merged(
    some: list[tuple[Grant, int]], others: list[tuple[Grant, int]], order: Iterable[Grant]
) -> list[tuple[Grant, int]]:
    places = {id(grant): place for place, grant in enumerate(order)}
    return sorted(some + others, key=lambda share: places[id(share[0])])
