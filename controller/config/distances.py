"""The round trips between nodes, for `network.round_trip = "distance"`."""

import heapq
import itertools
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property

from adapters.distance import Coordinates, great_circle_km, seconds_in_fibre

_SAMPLED_NODES = 128


@dataclass(frozen=True)
class Distances:
    """Along the shortest fibres between two nodes' switches. Where those have no length, the great circle."""

    switches: Mapping[str, Set[str]]
    """By node."""
    fibre_km: Mapping[tuple[str, str], float]
    """By a switch and its neighbour."""
    places: Mapping[str, Coordinates]
    _searched: dict[str, dict[str, float]] = field(default_factory=dict, compare=False, repr=False)

    def round_trip_seconds(self, a: str, b: str) -> float:
        reached = self._km_from(a)
        km = min((reached[switch] for switch in self.switches[b] if switch in reached), default=0)
        if not km and a in self.places and b in self.places:
            km = great_circle_km(self.places[a], self.places[b])
        return 2 * seconds_in_fibre(km)

    @cached_property
    def sampled_round_trips(self) -> list[float]:
        """Of all pairs of nodes, or those of an even sample of very many."""
        nodes = list(self.switches)[:: math.ceil(len(self.switches) / _SAMPLED_NODES)]
        return list(itertools.starmap(self.round_trip_seconds, itertools.combinations(nodes, 2)))

    @cached_property
    def _neighbours(self) -> dict[str, list[tuple[str, float]]]:
        found: dict[str, list[tuple[str, float]]] = {}
        for (near, far), km in self.fibre_km.items():
            found.setdefault(near, []).append((far, km))
        return found

    def _km_from(self, node: str) -> dict[str, float]:
        """By switch."""
        if node not in self._searched:
            reached = self._searched[node] = {}
            frontier = [(0.0, switch) for switch in sorted(self.switches[node])]
            while frontier:
                km, switch = heapq.heappop(frontier)
                if switch not in reached:
                    reached[switch] = km
                    for far, more_km in self._neighbours.get(switch, ()):
                        heapq.heappush(frontier, (km + more_km, far))
        return self._searched[node]
