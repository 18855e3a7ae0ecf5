"""What a tick's routing says about a new circuit: what it would add, and what its dark time would cost.

Prices are the weight that a byte serves. They are kept as ranks, so a lower one is dearer.
"""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Floats, new_floats
from controller.core.backlog.backlog import Backlog
from controller.core.fabric.links import Links
from controller.core.fabric.network import Network
from controller.core.routing.paths import Paths
from controller.core.transfers.table import Transfers

if not cython.compiled:
    from math import exp2, log2
else:
    from cython.cimports.libc.math import exp2, log2  # type: ignore[no-redef]

_FREE: Final[float] = float("inf")
_OWN_SHARE: Final[float] = 0.8
"""A node's ports are its bottleneck once its own transfers take this share of its links."""
_WAITING_SHARE: Final[float] = 0.5
"""Freed room is sure to find a taker if this many slots are held up for each full link."""
_USUAL_HOPS: Final[float] = 3.0
"""Assumed for a pair that found no path."""
_CUT_SHARE: Final[float] = 0.25
"""Of the bytes relayed through a node with two links, this share is taken to wait while one link is dark."""
_CUT_HALVINGS: Final[float] = 0.5
"""Each further link offers a way round, and halves that share this many times."""


@cython.final
@cython.cclass
class Prices:
    """A pair can be held up by its own ports, or by the links between. A circuit helps only with the links.

    An end is a node's sending side, `2 * node`, or on duplex links its receiving side, `2 * node + 1`.
    """

    def __init__(self, network: Network) -> None:
        self.link_rank: float = _FREE
        """Of room on a link, on average."""
        self._scarcity: float = 0.0
        """From 0 to 1: how much of the room that a new circuit frees would find a taker."""
        self._port_rank: Floats = new_floats(2 * len(network.degrees))
        """By end: that of its last bytes, if its own transfers fill its links."""
        self._cut_rank: Floats = new_floats(len(network.degrees))
        """By node: that of the relayed bytes that would find no way round a dark link there."""
        self._own_bytes: Floats = new_floats(2 * len(network.degrees))

    def learn(self, allocation: Allocation) -> None:
        """After `Allocation.try_routing`."""
        links: Links = allocation.links
        ranks: float = 0.0
        full: int = 0
        for link in range(1, links.count + 1):
            for arc in range(2 * link, 2 * link + links.flip + 1):
                if not links.room_bytes[arc]:
                    ranks += allocation.routing.price[arc]
                    full += 1
        arcs: float = links.count * allocation.backlog.ways
        self.link_rank = ranks / full - log2(full / arcs) if full else _FREE
        self._price_ports(allocation)
        self._scarcity = self._share_held_up(allocation, max(1.0, _WAITING_SHARE * full))
        self._price_cuts(allocation)

    def first_rank(self, allocation: Allocation, lane: int) -> float:
        """No byte of the lane gains more from a circuit. One that gets through anyway only frees its path."""
        row: int = allocation.grants.wanting(lane)
        if row:
            return allocation.backlog.transfers.rank[row]
        return self.link_rank - log2(max(1, allocation.routing.hops(lane)))

    def net_share(self, allocation: Allocation, lane: int) -> float:
        """The part of `first_rank` that is not merely taken from other bytes at the same ports."""
        row: int = allocation.grants.wanting(lane)
        if not row:
            return self._scarcity
        hops: float = allocation.routing.hops(lane) or _USUAL_HOPS
        rank: float = allocation.backlog.transfers.rank[row]
        displaced: float = exp2(min(0.0, rank - self._lane_rank(allocation, lane)))
        freed: float = self._scarcity * (hops - 1) * exp2(min(30.0, rank - self.link_rank))
        return min(1.0, 1.0 - displaced + freed)

    def dark_rank(self, allocation: Allocation, pair: int) -> float:
        """Of the room that is lost while a circuit of this pair is dark."""
        a, b = allocation.pairs.a[pair], allocation.pairs.b[pair]
        return min(self.link_rank, self._node_rank(a), self._node_rank(b))

    def _node_rank(self, node: int) -> float:
        """The dearest of its prices."""
        return min(self._port_rank[2 * node], self._port_rank[2 * node + 1], self._cut_rank[node])

    def _lane_rank(self, allocation: Allocation, lane: int) -> float:
        """That of the dearer of its two ends."""
        return min(self._port_rank[_end(allocation, lane, 0)], self._port_rank[_end(allocation, lane, 1)])

    def _price_ports(self, allocation: Allocation) -> None:
        table: Transfers = allocation.backlog.transfers
        links: Links = allocation.links
        for end in range(len(self._own_bytes)):
            self._own_bytes[end], self._port_rank[end] = 0.0, -_FREE
        for index in range(allocation.grants.taken.count):
            row: int = allocation.grants.taken.items[index]
            for receives in range(2):
                own: int = _end(allocation, table.lane[row], receives)
                self._own_bytes[own] += table.granted_bytes[row]
                self._port_rank[own] = max(self._port_rank[own], table.rank[row])
        for node in range(allocation.pairs.nodes):
            capacity_bytes: float = 0.0
            for entry in range(links.first[node], links.first[node + 1]):
                capacity_bytes += links.capacity_bytes[links.arc[entry] >> 1]
            for end in range(2 * node, 2 * node + 2):
                if self._own_bytes[end] <= _OWN_SHARE * capacity_bytes or allocation.ports.empty[node]:
                    self._port_rank[end] = _FREE

    def _price_cuts(self, allocation: Allocation) -> None:
        """Scarce room is priced already, by `link_rank`. This prices a thin graph that has room to spare."""
        table: Transfers = allocation.backlog.transfers
        links: Links = allocation.links
        paths: Paths = allocation.routing.paths
        for node in range(len(self._cut_rank)):
            self._cut_rank[node] = 0.0
        best_rank: float = table.rank[paths.row[0]] if paths.count else 0.0
        for part in range(paths.count if self._scarcity < 1 else 0):
            weight: float = paths.size_bytes[part] * exp2(min(30.0, best_rank - table.rank[paths.row[part]]))
            for at in range(paths.start[part], paths.start[part] + paths.hops[part] + 1):
                self._cut_rank[paths.nodes.items[at]] += weight
        for node in range(len(self._cut_rank)):
            weight = self._cut_rank[node] * _CUT_SHARE * (1 - self._scarcity) / allocation.ports.slot_bytes
            weight *= exp2(-_CUT_HALVINGS * max(0, links.first[node + 1] - links.first[node] - 2))
            self._cut_rank[node] = best_rank - log2(weight) if weight else _FREE

    def _share_held_up(self, allocation: Allocation, enough_slots: float) -> float:
        """How much waits although both its ends could take more, as a share of `enough_slots`."""
        backlog: Backlog = allocation.backlog
        slots: float = 0.0
        for spot in range(1, backlog.turns.count + 1):
            pair: int = backlog.turns.pair[spot]
            for lane in range(pair * backlog.ways, (pair + 1) * backlog.ways):
                if self._lane_rank(allocation, lane) == _FREE and allocation.grants.wanting(lane):
                    slots += min(1.0, backlog.waiting_bytes(lane) / allocation.ports.slot_bytes)
            if slots >= enough_slots:
                return 1.0
        return slots / enough_slots


def _end(allocation: Allocation, lane: int, receives: int) -> int:
    flip: int = allocation.links.flip
    pair: int = lane >> flip
    node: int = allocation.pairs.b[pair] if (lane & flip) != receives else allocation.pairs.a[pair]
    return 2 * node + (receives & flip)
