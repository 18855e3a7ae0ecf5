"""Finds the circuits of a path between two nodes that no single circuit can join."""

from collections.abc import Mapping, Set
from itertools import pairwise

from controller.core.fabric.cabling import Fabric, OutOfUse, Route
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports
from controller.core.fabric.routed_claims import RoutedClaims

_TRIES = 12
"""On a fabric, so many paths are tried for one whose circuits all fit at once."""

Ends = tuple[str, str]
Way = dict[Ends, Route | None]
"""The circuits of a path, on several switches with routes that fit together. Its other links are fixed."""


class WaySearch:
    def __init__(
        self, network: Network, ports: Mapping[str, int], relays: Set[str], out_of_use: OutOfUse
    ) -> None:
        """`ports` has each node's usable ones."""
        self._network, self._ports, self._relays = network, ports, relays
        self._claims: RoutedClaims | None = None
        """On dark switches of its own."""
        if network.fabric and len(network.fabric.switches) > 1:
            pairs = Pairs(network)
            self._claims = RoutedClaims(pairs, Ports(network, pairs))
            self._claims.ports.set_out_of_use(out_of_use)

    def find(self, src: str, dst: str) -> Way | None:
        network, claims = self._network, self._claims
        if claims is None or network.fabric is None:
            circuits = _shortest_way(network, src, dst, self._ports, self._relays, frozenset())
            return None if circuits is None else dict.fromkeys(circuits)
        barred: set[Ends] = set()
        # Circuits between the sites along one route share no fibre.
        for relays in (_on_the_way(network.fabric, src, dst, self._relays), self._relays):
            for _ in range(_TRIES):
                circuits = _shortest_way(network, src, dst, self._ports, relays, barred)
                if circuits is None:
                    break
                way = self._routes(claims, circuits)
                if len(way) == len(circuits):
                    return way
                barred.add(circuits[len(way)])
            barred.clear()
        return None

    def _routes(self, claims: RoutedClaims, circuits: list[Ends]) -> Way:
        """Up to the first circuit that does not fit."""
        numbers, pairs = self._network.node_numbers, []
        claims.begin(0)
        for a, b in circuits:
            claims.know(pair := claims.pairs.find_or_add(numbers[a], numbers[b]))
            if not claims.try_claim(pair):
                break
            pairs.append(pair)
        way: Way = {ends: claims.last_new_route(pair) for ends, pair in zip(circuits, pairs, strict=False)}
        claims.end()
        return way


def _on_the_way(fabric: Fabric, src: str, dst: str, relays: Set[str]) -> set[str]:
    """The relays that have a port on a shortest route."""
    behind, ahead = (fabric.metres_from(fabric.switches_of[node]) for node in (src, dst))
    metres = {switch: behind[switch] + ahead[switch] for switch in behind.keys() & ahead.keys()}
    least = min(metres.values(), default=0)
    switches = {switch for switch in metres if metres[switch] == least}
    return {node for node in relays if not switches.isdisjoint(fabric.switches_of[node])}


def _shortest_way(
    network: Network, src: str, dst: str, ports: Mapping[str, int], relays: Set[str], barred: Set[Ends]
) -> list[Ends] | None:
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
                peers = sorted(
                    peer for peer in near if network.can_join(node, peer) and (node, peer) not in barred
                )
                unreached.difference_update(peers)
                level += [([*path, peer], True) for peer in peers]
        for path, _ in level:
            if path[-1] == dst:
                return [(a, b) for a, b in pairwise(path) if b not in network.fixed_peers.get(a, ())]
    return None
