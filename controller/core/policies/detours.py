"""Lights whole paths, for the pairs that no single circuit can join."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array
from controller.core.fabric.cabling import OutOfUse, Route
from controller.core.fabric.network import Network
from controller.core.policies.ways import Way, WaySearch

_NEW_A_TICK = 16
_SEARCHES_A_TICK = 64
_REMEMBERED = 65_536


class Detours:
    """Two nodes may be out of each other's reach, or one may have fixed links and no ports.

    If such a pair finds no lit path, it gets the circuits of one, and keeps them until they have lit up.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._names = list(network.node_numbers)
        self._lighting: dict[int, tuple[Way, int]] = {}
        """By the pair's key: its circuits, and the tick in which they will carry their first bytes."""
        self._state: object = None
        self._search: WaySearch | None = None
        self._ways: dict[int, Way | None] = {}
        """By the pair's key, what searches have found in this state of the network."""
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
        search = self._survey(allocation)
        searches, most = _SEARCHES_A_TICK, len(self._lighting) + _NEW_A_TICK
        for key in map(allocation.pairs.key, stranded.tolist()):
            if key not in self._ways:
                self._ways[key] = search.find(*(self._names[node] for node in divmod(key, len(self._names))))
                searches -= 1
            found = self._ways[key]
            if found and key not in self._lighting and self._claim(allocation, found):
                self._lighting[key] = found, allocation.tick + self._network.dark_ticks
            if not searches or len(self._lighting) == most:
                break

    def _exists(self, src: str, dst: str) -> bool:
        network = self._network
        is_direct = network.degrees[src] and network.degrees[dst] and network.can_join(src, dst)
        return bool(is_direct) or self._search_in_full_use.find(src, dst) is not None

    @cached_property
    def _search_in_full_use(self) -> WaySearch:
        return WaySearch(self._network, self._network.degrees, self._network.relays, OutOfUse())

    def _survey(self, allocation: Allocation) -> WaySearch:
        usable = np.where(as_array(allocation.links.is_closed), 0, as_array(allocation.ports.usable))
        ports = dict(zip(self._names, usable.tolist(), strict=True))
        relays = frozenset(
            name for node, name in enumerate(self._names) if allocation.routing.may_relay(node)
        )
        state = ports, relays, allocation.ports.out_of_use
        if self._search is None or state != self._state or len(self._ways) > _REMEMBERED:
            self._state, self._search, self._ways = state, WaySearch(self._network, *state), {}
        return self._search

    def _claim(self, allocation: Allocation, way: Way) -> bool:
        """All of its circuits, or none. Lit ones may run where they leave the others no route."""
        numbers, pairs = self._network.node_numbers, allocation.pairs
        routes = {allocation.pair_of(numbers[a], numbers[b]): route for (a, b), route in way.items()}
        wanted = [pair for pair in routes if not pairs.claims[pair] + pairs.pinned[pair]]
        return _claim_all(allocation, dict.fromkeys(wanted)) or (
            allocation.is_routed and _claim_all(allocation, {pair: routes[pair] for pair in wanted})
        )


def _claim_all(allocation: Allocation, routes: Mapping[int, Route | None]) -> bool:
    for count, (pair, route) in enumerate(routes.items()):
        if not (allocation.routed.try_claim_on(pair, route) if route else allocation.claims.try_claim(pair)):
            for claimed in islice(routes, count):
                allocation.claims.release(claimed)
            return False
    return True
