"""Joins the ports that nobody has asked for into a well-connected graph."""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Ints, new_ints
from controller.core.arrays.containers import Rows, hash_code
from controller.core.fabric.claims import Claims
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs

_TRIES: Final[int] = 256
"""A node with a spare port looks at no more peers than this in one pass."""
_SPLICE_TRIES: Final[int] = 16

_MERGE: Final[int] = 0
_ATTACH: Final[int] = 1
_SPREAD: Final[int] = 2
_DOUBLE: Final[int] = 3


@cython.final
@cython.cclass
class Wiring:
    """A random graph has short paths between all its nodes, so peers are drawn at random, from a fixed seed.

    Nodes that relay are connected first, and the others are attached to them.
    """

    def __init__(self, network: Network, seed: int) -> None:
        nodes: int = len(network.degrees)
        self._network = network
        self._has_reach: bool = network.limits_reach
        self._draws: int = seed
        self._most_fibres: int = 0
        """Of a new circuit, if not 0."""
        self._spare: Rows = Rows()
        """The nodes that have a free port."""
        self._leader: Ints = new_ints(nodes)
        """By node: another of the relays that it is connected to, or itself for one of them."""
        self._ways_in: Ints = new_ints(nodes)
        """By node: its links to relays."""

    def join(self, allocation: Allocation, double: bool) -> None:
        """Claim circuits on the free ports. Only with `double` does a pair get a second link."""
        self._find_spare_ports(allocation)
        if self._spare.count < 2:
            return
        self._survey(allocation)
        for aim in range(_MERGE, _DOUBLE + double):
            while self._pass(allocation, aim):
                pass

    def connect_neighbours(self, allocation: Allocation) -> None:
        """Before `join`, where channels are scarce: connect the relays over as few fibres as will do."""
        self._find_spare_ports(allocation)
        self._survey(allocation)
        self._most_fibres = 1
        while self._most_fibres < 2 * len(allocation.ports.resources.switch_names):
            while self._pass(allocation, _MERGE):
                pass
            self._most_fibres *= 2
        self._most_fibres = 0

    def _find_spare_ports(self, allocation: Allocation) -> None:
        self._spare.clear()
        for node in range(len(allocation.free)):
            if allocation.free[node]:
                self._spare.append(node)
                other: int = self._draw(self._spare.count)
                self._spare.items[self._spare.count - 1] = self._spare.items[other]
                self._spare.items[other] = node

    def splice(self, allocation: Allocation, idle: Rows) -> None:
        """After `join`: give two ports that are still free the two ends of an `idle` circuit."""
        waiting: int = -1
        for index in range(self._spare.count):
            node: int = self._spare.items[index]
            if allocation.routing.may_relay(node):
                while allocation.free[node] > 1 and self._splice(allocation, idle, node, node):
                    pass
                if allocation.free[node] and waiting >= 0 and self._splice(allocation, idle, waiting, node):
                    waiting = -1
                elif allocation.free[node]:
                    waiting = node

    def _splice(self, allocation: Allocation, idle: Rows, one: int, other: int) -> bool:
        pairs: Pairs = allocation.pairs
        claims: Claims = allocation.claims
        for _ in range(min(_SPLICE_TRIES, 2 * idle.count)):
            pair: int = idle.items[self._draw(idle.count)]
            a, b = pairs.a[pair], pairs.b[pair]
            is_whole: bool = pairs.claims[pair] > 0 and not allocation.free[a] and not allocation.free[b]
            if is_whole and self._is_new(allocation, one, a) and self._is_new(allocation, other, b):
                claims.release(pair)
                if claims.try_claim(allocation.pair_of(one, a)):
                    if claims.try_claim(allocation.pair_of(other, b)):
                        return True
                    claims.release(allocation.pair_of(one, a))
                claims.try_claim(pair)
        return False

    def _survey(self, allocation: Allocation) -> None:
        for node in range(len(self._leader)):
            self._leader[node], self._ways_in[node] = node, 0
        for pair in range(1, allocation.pairs.fixed_count + 1):
            self._note_link(allocation, pair)
        for index in range(allocation.head_starts.count):
            self._note_link(allocation, allocation.head_starts.items[index])
        for index in range(allocation.claims.claimants.count):
            if allocation.pairs.claims[allocation.claims.claimants.items[index]]:
                self._note_link(allocation, allocation.claims.claimants.items[index])

    def _note_link(self, allocation: Allocation, pair: int) -> None:
        a, b = allocation.pairs.a[pair], allocation.pairs.b[pair]
        self._ways_in[a] += allocation.routing.may_relay(b)
        self._ways_in[b] += allocation.routing.may_relay(a)
        if allocation.routing.may_relay(a) and allocation.routing.may_relay(b):
            self._leader[self._find(a)] = self._find(b)

    def _pass(self, allocation: Allocation, aim: int) -> bool:
        """Give each node one circuit that serves the aim, if it can. Return whether any got one."""
        spare: Rows = self._spare
        kept: int = 0
        for index in range(spare.count):
            spare.items[kept] = spare.items[index]
            kept += allocation.free[spare.items[index]] > 0
        spare.count = kept
        has_joined: bool = False
        for index in range(spare.count):
            node: int = spare.items[index]
            start: int = self._draw(spare.count)
            for step in range(min(spare.count, _TRIES) if allocation.free[node] else 0):
                peer: int = spare.items[(start + step) % spare.count]
                if allocation.free[peer] and self._serves(allocation, aim, node, peer):
                    pair: int = allocation.pair_of(node, peer)
                    if allocation.claims.try_claim(pair):
                        self._note_link(allocation, pair)
                        has_joined = True
                        break
        return has_joined

    def _serves(self, allocation: Allocation, aim: int, node: int, peer: int) -> bool:
        relays: bool = allocation.routing.may_relay(node)
        peer_relays: bool = allocation.routing.may_relay(peer)
        if aim == _MERGE:
            serves: bool = relays and peer_relays and self._find(node) != self._find(peer)
        elif aim == _ATTACH:
            serves = peer_relays and not relays and not self._ways_in[node]
        elif aim == _SPREAD:
            serves = relays or peer_relays
        else:
            return self._may_join(allocation, node, peer)
        if serves and self._most_fibres:
            serves = allocation.routed.search.least_hops(node, peer) <= self._most_fibres
        return serves and self._is_new(allocation, node, peer)

    def _is_new(self, allocation: Allocation, node: int, peer: int) -> bool:
        """Whether the two may be joined, and are not."""
        pairs: Pairs = allocation.pairs
        pair: int = pairs.find(node, peer)
        if pair and (pair <= pairs.fixed_count or pairs.claims[pair] or pairs.pinned[pair]):
            return False
        return self._may_join(allocation, node, peer)

    def _may_join(self, allocation: Allocation, node: int, peer: int) -> bool:
        if node == peer or not self._has_reach:
            return node != peer
        return self._network.can_join(allocation.ports.names[node], allocation.ports.names[peer])

    def _find(self, node: int) -> int:
        while self._leader[node] != node:
            self._leader[node] = self._leader[self._leader[node]]
            node = self._leader[node]
        return node

    def _draw(self, count: int) -> int:
        self._draws = (self._draws + 1) & 0x7FFFFFFF
        return hash_code(self._draws) % count
