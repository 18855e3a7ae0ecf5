"""The network as the engine sees it: ports, fixed links, and bytes a tick."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from controller.core.fabric.cabling import Fabric

DEFAULT_MAX_HOPS = 8

FixedLink = tuple[str, str, Fraction]
"""Its two ends, and its rate in bits a second."""


@dataclass(frozen=True)
class Network:
    """The defaults are the paper's model, in which a size is a number of slots."""

    degrees: Mapping[str, int]

    slot_bytes: int = 1
    """What a lit circuit carries in one tick."""

    dark_bytes: int = 0
    """What a new circuit would have carried during the reconfiguration delay."""

    duplex: bool = False
    """Whether each direction of a circuit has its own capacity."""

    reach: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """The only peers that a node can reach. A node that is not listed sets no limit."""

    tick_seconds: float = 1.0
    """The length of a tick, in the unit of release times."""

    fixed_bytes: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """What the fixed links between two nodes carry in one tick. The two names are in order."""

    max_hops: int = DEFAULT_MAX_HOPS
    """The most links in a path, for the policies that relay."""

    no_relay: frozenset[str] = frozenset()
    """The nodes that carry nobody else's bytes."""

    fabric: Fabric | None = None
    """None if all ports are on one switch."""

    @classmethod
    def from_rates(
        cls,
        degrees: Mapping[str, int],
        *,
        link_bits_per_second: Fraction,
        tick_seconds: Fraction,
        reconfig_delay_seconds: Fraction,
        duplex: bool = False,
        reach: Mapping[str, frozenset[str]] | None = None,
        links: Iterable[FixedLink] = (),
        max_hops: int = DEFAULT_MAX_HOPS,
        no_relay: Iterable[str] = (),
        fabric: Fabric | None = None,
    ) -> "Network":
        """Round against the network, so that no byte is credited that the link could not carry."""
        slot_bytes = math.floor(link_bits_per_second * tick_seconds / 8)
        dark_bytes = math.ceil(slot_bytes * reconfig_delay_seconds / tick_seconds)
        rates: dict[tuple[str, str], Fraction] = {}
        for a, b, rate in links:
            rates[min(a, b), max(a, b)] = rates.get((min(a, b), max(a, b)), 0) + rate
        fixed_bytes = {ends: size for ends, rate in rates.items() if (size := rate * tick_seconds // 8)}
        return cls(
            degrees,
            slot_bytes,
            dark_bytes,
            duplex,
            reach or {},
            float(tick_seconds),
            fixed_bytes,
            max_hops,
            frozenset(no_relay),
            fabric,
        )

    @cached_property
    def node_numbers(self) -> dict[str, int]:
        """Numbered by name, so that numbers and circuits agree on which end is `a`."""
        return {name: number for number, name in enumerate(sorted(self.degrees))}

    def pair_key(self, src: str, dst: str) -> int:
        """One number for an undirected pair: `a * nodes + b`, for node numbers `a < b`."""
        a, b = self.node_numbers[src], self.node_numbers[dst]
        return min(a, b) * len(self.degrees) + max(a, b)

    @cached_property
    def dark_ticks(self) -> int:
        """How many whole ticks a new circuit carries nothing."""
        return self.dark_bytes // self.slot_bytes

    @cached_property
    def first_bytes(self) -> int:
        """What a circuit carries in the tick in which it lights up."""
        return self.slot_bytes - self.dark_bytes % self.slot_bytes

    def capacity_bytes(self, age_ticks: int) -> int:
        """What a circuit carries in a tick, if it was set up `age_ticks` before."""
        return max(0, min(self.slot_bytes, (age_ticks + 1) * self.slot_bytes - self.dark_bytes))

    @cached_property
    def fixed_peers(self) -> dict[str, dict[str, int]]:
        """For each node that has fixed links, their far ends and what they carry in one tick."""
        peers: dict[str, dict[str, int]] = {}
        for (a, b), size_bytes in sorted(self.fixed_bytes.items()):
            peers.setdefault(a, {})[b] = peers.setdefault(b, {})[a] = size_bytes
        return peers

    @cached_property
    def relays(self) -> frozenset[str]:
        """The nodes that may carry others' bytes, and have the two links that it takes."""
        if self.max_hops == 1:
            return frozenset()
        able = (
            node for node, ports in self.degrees.items() if ports + len(self.fixed_peers.get(node, ())) > 1
        )
        return frozenset(able) - self.no_relay

    def tick_bytes(self, node: str) -> int:
        """The most that a node can send in one tick. It is 0 if the node is drained."""
        return self.degrees.get(node, 0) * self.slot_bytes + sum(self.fixed_peers.get(node, {}).values())

    @cached_property
    def limits_reach(self) -> bool:
        """Whether there may be two nodes that no circuit can join."""
        return bool(self.reach) or (self.fabric is not None and not self.fabric.joins_all)

    def can_link(self, src: str, dst: str) -> bool:
        """Whether a fixed link joins them, or a circuit may."""
        return self.can_join(src, dst) or dst in self.fixed_peers.get(src, ())

    def can_join(self, src: str, dst: str) -> bool:
        """Whether a circuit may join them: both are nodes, within each other's reach, and have a route."""
        return (
            src != dst
            and src in self.degrees
            and dst in self.degrees
            and (src not in self.reach or dst in self.reach[src])
            and (dst not in self.reach or src in self.reach[dst])
            and (self.fabric is None or self.fabric.can_join(src, dst))
        )
