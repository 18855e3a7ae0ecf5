"""Lights whole paths, for the pairs that no single circuit can join."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array
from controller.core.fabric.network import Network

_NEW_A_TICK = 16
_SEARCHES_A_TICK = 64
_REMEMBERED = 65_536

Way = list[tuple[str, str]]
"""The circuits of a path. Its other links are fixed."""


class Detours:
    """Two nodes may be out of each other's reach, or one may have fixed links and no ports.

    If such a pair finds no lit path, it gets the circuits of one, and keeps them until they have lit up.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._names = list(network.node_numbers)
        self._lighting: dict[int, tuple[Way, int]] = {}
        """By the pair's key: its circuits, and the tick in which they will carry their first bytes."""
        self._ports: dict[str, int] = {}
        self._relays: frozenset[str] = frozenset()
        self._ways: dict[int, Way | None] = {}
        """By the pair's key, what searches have found with these ports and relays."""
        self._is_possible = lru_cache(_REMEMBERED)(self._exists)

    def is_possible(self, src: str, dst: str) -> bool:
        """A drained node is no reason why not."""
        if not (self._network.tick_bytes(src) and self._network.tick_bytes(dst)):
            return True
        return self._is_possible(min(src, dst), max(src, dst))

    def claim(self, allocation: Allocation) -> None:
        """After `Allocation.try_routing`, which shows who found no path."""
        lighting, self._lighting = self._lighting, {}
        for key, (way, lit_in) in lighting.items():
            has_work = allocation.backlog.head(allocation.pairs.find(*divmod(key, len(self._names))))
            if has_work and allocation.tick <= lit_in and self._claim(allocation, way):
                self._lighting[key] = way, lit_in
        stranded = allocation.stranded()
        if not len(stranded):
            return
        self._survey(allocation)
        searches, most = _SEARCHES_A_TICK, len(self._lighting) + _NEW_A_TICK
        for key in map(allocation.pairs.key, stranded.tolist()):
            if key not in self._ways:
                self._ways[key] = self._search(*divmod(key, len(self._names)))
                searches -= 1
            found = self._ways[key]
            if found and key not in self._lighting and self._claim(allocation, found):
                self._lighting[key] = found, allocation.tick + self._network.dark_ticks
            if not searches or len(self._lighting) == most:
                break

    def _exists(self, src: str, dst: str) -> bool:
        return _shortest_way(self._network, src, dst, self._network.degrees, self._network.relays) is not None

    def _survey(self, allocation: Allocation) -> None:
        usable = np.where(as_array(allocation.links.is_closed), 0, as_array(allocation.ports.usable))
        ports = dict(zip(self._names, usable.tolist(), strict=True))
        relays = frozenset(
            name for node, name in enumerate(self._names) if allocation.routing.may_relay(node)
        )
        if (ports, relays) != (self._ports, self._relays) or len(self._ways) > _REMEMBERED:
            self._ports, self._relays, self._ways = ports, relays, {}

    def _search(self, a: int, b: int) -> Way | None:
        return _shortest_way(self._network, self._names[a], self._names[b], self._ports, self._relays)

    def _claim(self, allocation: Allocation, way: Way) -> bool:
        """All of its circuits, or none."""
        numbers, pairs = self._network.node_numbers, allocation.pairs
        wanted = [allocation.pair_of(numbers[a], numbers[b]) for a, b in way]
        wanted = [pair for pair in wanted if not pairs.claims[pair] + pairs.pinned[pair]]
        for count, pair in enumerate(wanted):
            if not allocation.claims.try_claim(pair):
                for claimed in wanted[:count]:
                    allocation.claims.release(claimed)
                return False
        return True


def _shortest_way(
    network: Network, src: str, dst: str, ports: Mapping[str, int], relays: frozenset[str]
) -> Way | None:
    """A node may be reached twice, since it has one port less for going on if a circuit leads to it."""
    unreached = {node for node in (*relays, dst) if ports[node] and node != src}
    reached_by_fixed_link = {src}
    level: list[tuple[list[str], bool]] = [([src], False)]
    for _ in range(network.max_hops):
        last_level, level = level, []
        for path, by_circuit in last_level:
            node = path[-1]
            for peer in network.fixed_peers.get(node, ()):
                if peer not in reached_by_fixed_link and peer not in path and (peer in relays or peer == dst):
                    reached_by_fixed_link.add(peer)
                    unreached.discard(peer)
                    level.append(([*path, peer], False))
            if ports[node] > by_circuit:
                near = unreached & network.reach[node] if node in network.reach else unreached
                peers = sorted(peer for peer in near if network.can_join(node, peer))
                unreached.difference_update(peers)
                level += [([*path, peer], True) for peer in peers]
        for path, _ in level:
            if path[-1] == dst:
                return [(a, b) for a, b in pairwise(path) if b not in network.fixed_peers.get(a, ())]
    return None
