"""The baseline that needs no scheduler: one graph, lit once."""

import heapq
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array, as_ints
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.grants import TickGrants
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports
from controller.core.policies.ageing import log_rank
from controller.core.policies.base import Policy
from controller.core.policies.fixed_graph import RoutedCircuits, claim_each, claim_routes
from controller.core.policies.wiring import Wiring
from controller.core.transfers.table import Transfers

_SEEDS = 8
"""Where reach or degrees leave the first graph in pieces, it is drawn up to this many times. On
fibres, the later half of them begin with short routes."""
_CACHED_PAIRS = 2**20
_SURVEYED_LINKS, _SAMPLED_LINKS = 2**22, 2**20
"""The search for pairs without a path starts from every node if it then follows at most the first number of
links. Otherwise it starts from a sample of the nodes, and follows about the second."""


class Unserved(NamedTuple):
    """The pairs of nodes that have no path."""

    pairs: int
    is_complete: bool
    """False if the network is too large to search from every node."""
    examples: list[tuple[str, str]]


class Static(Policy):
    """A seeded, connected, random graph on all ports, with the routing of `mesh`."""

    def __init__(self, network: Network, ageing_seconds: float | None = None) -> None:
        super().__init__(ageing_seconds)
        self.relays, self.follows_demand = True, False
        self._network = network
        self._graph = _best_graph(network)
        self._columns = [as_ints(column) for column in self._graph.circuits.T]

    def rank(self, weight: float, size_bytes: float, remaining_bytes: float, release: float) -> float:
        return log_rank(weight, remaining_bytes, release, self.ageing_seconds)

    def on(self, network: Network) -> Policy:
        return self if network == self._network else Static(network, self.ageing_seconds)

    def obstacle(self, network: Network, src: str, dst: str) -> str | None:
        if not (network.tick_bytes(src) and network.tick_bytes(dst)) or self._graph.connects(src, dst):
            return None
        return f"the static graph has no path from {src} to {dst} within max_hops = {network.max_hops}"

    def unserved(self, most_examples: int) -> Unserved:
        """Drained nodes are left out."""
        network = self._network
        nodes = [node for node in network.node_numbers if network.tick_bytes(node)]
        links = max(len(nodes), len(self._graph.circuits) + len(network.fixed_bytes))
        stride = 1 if len(nodes) * links <= _SURVEYED_LINKS else len(nodes) * links // _SAMPLED_LINKS
        others, pairs, examples = set(nodes), 0, list[tuple[str, str]]()
        for node in nodes[::stride]:
            others.remove(node)
            unreached = others - self._graph.reached(node, network.max_hops)
            pairs += len(unreached)
            examples += [(node, peer) for peer in heapq.nsmallest(most_examples - len(examples), unreached)]
        return Unserved(pairs, stride == 1, examples)

    def allocate(self, allocation: Allocation) -> None:
        claim_routes(allocation, self._graph.routes)
        claim_each(allocation, self._columns[0], self._columns[1], self._columns[2])


class _Graph:
    def __init__(self, network: Network, seed: int) -> None:
        self._network = network
        self.circuits, self.routes = _draw_circuits(network, seed)
        """The first has a row for each pair: its two node numbers, and how many circuits it has."""
        names = list(network.node_numbers)
        self._peers = {name: set(network.fixed_peers.get(name, ())) for name in names}
        for a, b, _ in self.circuits.tolist():
            self._peers[names[a]].add(names[b])
            self._peers[names[b]].add(names[a])
        self._reached = lru_cache(maxsize=max(1, _CACHED_PAIRS // max(1, len(names))))(self.reached)

    def connects(self, src: str, dst: str) -> bool:
        return dst in self._reached(src, self._network.max_hops)

    def reached(self, src: str, max_hops: int) -> set[str]:
        reached, level = {src}, {src}
        for _ in range(max_hops):
            level = set().union(*(self._peers[node] for node in level)) - reached
            reached |= level
            if not (level := level & self._network.relays):
                break
        return reached


def _best_graph(network: Network) -> _Graph:
    usable = [node for node in network.node_numbers if network.tick_bytes(node)]
    hub = min(network.relays, default="")
    best, most = _Graph(network, 0), 0
    for seed in range(_SEEDS if hub else 0):
        graph = _Graph(network, seed) if seed else best
        if (count := len(graph.reached(hub, len(usable)))) > most:
            best, most = graph, count
        if count == len(usable):
            break
    return best


def _draw_circuits(network: Network, seed: int) -> tuple[NDArray[np.int32], RoutedCircuits]:
    """Wire dark switches of its own."""
    pairs = Pairs(network)
    backlog = Backlog(network, Transfers(), pairs, Policy())
    allocation = Allocation(network, backlog, Ports(network, pairs), TickGrants(backlog, True, 1, 1, 1))
    allocation.begin(0, 0, frozenset(), [])
    allocation.routing.keep_direct(frozenset())
    wiring = Wiring(network, seed << 24)
    if network.fabric and network.fabric.fibres and seed >= _SEEDS // 2:
        wiring.connect_neighbours(allocation)
    wiring.join(allocation, True)
    claimants, numbers = allocation.claims.claimants.copy(), network.node_numbers
    circuits = np.column_stack([as_array(column)[claimants] for column in (pairs.a, pairs.b, pairs.claims)])
    _, added, routes = allocation.claims.rearrange() if allocation.is_routed else ([], [], [])
    if network.fabric and not network.fabric.wavelengths:
        routes = [route._replace(channels=(0,) * len(route.channels)) for route in routes]
    return circuits, Counter(
        (numbers[each.a], numbers[each.b], route) for each, route in zip(added, routes, strict=True)
    )
