"""Switches, the fibres between them, and the route that a circuit takes through them."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

MOST_SWITCHES = 2048
MOST_CHANNELS = 1024
"""Of one fibre."""

ONE_SWITCH = "switch1"
"""Stands for the switch of a network that has no `Fabric`. It is the name that `Fabric.parallel` gives it."""

FibreEnds = tuple[str, str]
"""A fibre's two switches, in the order of their names."""


def fibre_ends(one: str, other: str) -> FibreEnds:
    return (one, other) if one < other else (other, one)


class Fibre(NamedTuple):
    """Between the switches `a` and `b`, which may be in either order."""

    a: str
    b: str
    channels: int
    km: float = 0.0

    @property
    def ends(self) -> FibreEnds:
        return fibre_ends(self.a, self.b)

    @property
    def metres(self) -> int:
        """Lengths are added as whole metres, so that a route is equally long from both its ends."""
        return round(self.km * 1000)


class Route(NamedTuple):
    """Of a circuit. On parallel switches it is one switch and no channel."""

    via: tuple[str, ...]
    """The switches, from the circuit's `a` to its `b`."""
    channels: tuple[int, ...] = ()
    """One for each fibre between them, counted from 0."""

    def crossings(self) -> Iterator[tuple[FibreEnds, int]]:
        """Each fibre with its channel."""
        for (one, other), channel in zip(pairwise(self.via), self.channels, strict=True):
            yield fibre_ends(one, other), channel


@dataclass(frozen=True)
class OutOfUse:
    """What no circuit may cross for now, because it has failed or is drained. Unknown names do no harm."""

    switches: frozenset[str] = frozenset()
    fibres: frozenset[FibreEnds] = frozenset()
    channels: frozenset[tuple[FibreEnds, int]] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.switches or self.fibres or self.channels)

    def __or__(self, other: "OutOfUse") -> "OutOfUse":
        return OutOfUse(
            self.switches | other.switches, self.fibres | other.fibres, self.channels | other.channels
        )

    def blocks(self, route: Route) -> bool:
        return not self.switches.isdisjoint(route.via) or any(
            crossing[0] in self.fibres or crossing in self.channels for crossing in route.crossings()
        )


@dataclass(frozen=True)
class Fabric:
    """How a network of several switches is cabled. Whoever builds one has checked its names and limits."""

    switches: tuple[str, ...]

    port_switches: Mapping[str, tuple[str, ...]]
    """For each node, the switch of each of its ports. There are as many as its degree."""

    fibres: tuple[Fibre, ...] = ()
    """At most one for each pair of switches."""

    wavelengths: bool = False
    """Whether a circuit keeps one channel number along its route."""

    max_km: float | None = None
    """The longest route."""

    @classmethod
    def parallel(cls, degrees: Mapping[str, int], count: int) -> "Fabric":
        """Each node's ports are dealt out over `count` switches."""
        switches = tuple(f"switch{number + 1}" for number in range(count))
        return cls(switches, {node: deal_out(degree, switches) for node, degree in degrees.items()})

    def with_degrees(self, degrees: Mapping[str, int]) -> "Fabric":
        """A node keeps the ports that it can, and further ones go to its switches in turn."""
        cabling = {}
        for node, degree in degrees.items():
            had = self.port_switches.get(node, ())
            switches = tuple(dict.fromkeys(had)) or ((node,) if node in self.neighbours else self.switches)
            cabling[node] = had[:degree] + deal_out(degree, switches)[len(had) :]
        return self if cabling == self.port_switches else replace(self, port_switches=cabling)

    @cached_property
    def fibre_between(self) -> dict[FibreEnds, Fibre]:
        return {fibre.ends: fibre for fibre in self.fibres}

    @cached_property
    def neighbours(self) -> dict[str, list[tuple[str, Fibre]]]:
        """For each switch, its fibres that have channels, each after its far end."""
        found: dict[str, list[tuple[str, Fibre]]] = {switch: [] for switch in self.switches}
        for fibre in self.fibres:
            if fibre.channels:
                found[fibre.a].append((fibre.b, fibre))
                found[fibre.b].append((fibre.a, fibre))
        return found

    @cached_property
    def most_metres(self) -> int:
        return 2**60 if self.max_km is None else round(min(self.max_km * 1000, 2**60))

    @cached_property
    def switches_of(self) -> dict[str, frozenset[str]]:
        """By node."""
        return {node: frozenset(switches) for node, switches in self.port_switches.items()}

    @cached_property
    def joins_all(self) -> bool:
        """Whether a circuit can join any two nodes that have ports."""
        kinds = {switches for switches in self.switches_of.values() if switches}
        if self.max_km is None and kinds:
            switch = min(min(kinds, key=sorted))
            if not any(map(self.metres_from(frozenset([switch])).keys().isdisjoint, kinds)):
                return True
        return not any(self._in_reach(one).isdisjoint(other) for one in kinds for other in kinds)

    def can_join(self, one: str, other: str) -> bool:
        """Whether these nodes have a route while all is in use. A node without ports is no reason why not."""
        starts, ends = self.switches_of[one], self.switches_of[other]
        return not starts or not ends or not self._in_reach(starts).isdisjoint(ends)

    def obstacle(self, one: str, other: str) -> str | None:
        """Why no circuit can join these nodes."""
        if self.can_join(one, other):
            return None
        reached = self.metres_from(self.switches_of[one])
        metres = min((reached[end] for end in self.switches_of[other] if end in reached), default=None)
        if metres is None:
            return "they share no switch, and no fibres join their switches"
        return f"their shortest route is {metres / 1000:,.10g} km, and max_km is {self.max_km:,.10g}"

    def allows(self, route: Route) -> bool:
        """Whether a circuit could take this route, if it were alone."""
        via, channels = route
        if len(channels) != len(via) - 1 or len(set(via)) != len(via) or via[0] not in self.neighbours:
            return False
        metres = 0
        for ends, channel in route.crossings():
            fibre = self.fibre_between.get(ends)
            if fibre is None or not 0 <= channel < fibre.channels:
                return False
            metres += fibre.metres
        return metres <= self.most_metres and not (self.wavelengths and len(set(channels)) > 1)

    def metres_from(self, starts: Iterable[str]) -> dict[str, int]:
        """How far each switch is from the nearest of these, if fibres lead to it."""
        reached: dict[str, int] = {}
        heap = [(0, switch) for switch in sorted(starts)]
        while heap:
            metres, switch = heapq.heappop(heap)
            if switch not in reached:
                reached[switch] = metres
                for peer, fibre in self.neighbours[switch]:
                    if peer not in reached:
                        heapq.heappush(heap, (metres + fibre.metres, peer))
        return reached

    def _in_reach(self, starts: frozenset[str]) -> frozenset[str]:
        if starts not in self._reaches:
            reached = self.metres_from(starts)
            self._reaches[starts] = frozenset(each for each in reached if reached[each] <= self.most_metres)
        return self._reaches[starts]

    @cached_property
    def _reaches(self) -> dict[frozenset[str], frozenset[str]]:
        return {}


def deal_out(degree: int, switches: Sequence[str]) -> tuple[str, ...]:
    """The switch of each port, if the ports go to these in turn."""
    return tuple(switches[port % len(switches)] for port in range(degree))
