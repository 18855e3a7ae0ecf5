"""The network and the clock that a trace is run against."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache

from adapters.cables import far_switch
from adapters.circuit import Port
from controller.config import Config
from controller.config.caps import NodeCap
from controller.config.distances import Distances
from controller.core.fabric.cabling import Fabric, FibreEnds, fibre_ends
from controller.core.fabric.network import DEFAULT_MAX_HOPS, FixedLink, Network
from controller.errors import InputError, quote
from controller.workloads.trace import Row
from controller.workloads.traces.outages import Outage


@lru_cache(maxsize=1)  # Rows come in order of release, and often many at once.
def _exact(release: float) -> tuple[int, int]:
    return Decimal(repr(release)).as_integer_ratio()


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's model: a circuit moves one unit of size in one unit of time."""

    degrees: Mapping[str, int]
    link_bits_per_second: Fraction = Fraction(8)
    tick_seconds: Fraction = Fraction(1)
    reconfig_delay_seconds: Fraction = Fraction(0)
    speed: Fraction = Fraction(1)
    """Shortens the tick and quickens the links. The reconfiguration delay stays as it is."""
    duplex: bool = False
    reach: Mapping[str, frozenset[str]] = field(default_factory=dict)
    ageing_seconds: Fraction | None = None
    """For the policies that can age transfers. The others run without."""
    links: tuple[FixedLink, ...] = ()
    max_hops: int = DEFAULT_MAX_HOPS
    no_relay: frozenset[str] = frozenset()
    groups: bool = False
    deadlines: bool = False
    """These two say whether the scheduler is told of the trace's columns of those names."""
    round_trip: Fraction | Distances = Fraction(0)
    """Each circuit is idle for one, and a transfer's last byte takes half of one to arrive."""
    fabric: Fabric | None = None
    """It is cabled anew where `degrees` differ from its own."""
    switches: int | None = None
    """So many parallel ones, in place of `fabric`."""
    most_per_tick: int | None = None
    """About as many transfers as may run in one tick."""
    dead_ports: frozenset[Port] = frozenset()
    dead_channels: frozenset[tuple[FibreEnds, int]] = frozenset()
    """These two are what the config's mock switches would refuse."""
    outages: tuple[Outage, ...] = ()
    shares: Mapping[str, float] | None = None
    """With fair share, by producer. That of "*" holds for all others, and is 1 if it is missing."""
    caps: Mapping[str, NodeCap] = field(default_factory=dict)
    time_zero: float = 0.0
    """What the trace calls the time at which the simulation begins. Caps with hours need it."""

    @classmethod
    def from_config(cls, config: Config) -> "Scenario":
        network, round_trip = config.engine_network(), config.network.round_trip
        dead_ports, dead_channels = _dead_parts(config)
        return cls(
            network.degrees,
            config.network.link_bits_per_second,
            config.network.tick_seconds,
            config.network.reconfig_delay_seconds,
            duplex=network.duplex,
            reach=network.reach,
            ageing_seconds=config.scheduler.ageing_seconds,
            links=config.fixed_links(),
            max_hops=network.max_hops,
            no_relay=network.no_relay,
            round_trip=config.distances() if round_trip == "distance" else round_trip or Fraction(0),
            fabric=network.fabric,
            most_per_tick=config.limits.transfers_per_tick,
            dead_ports=dead_ports,
            dead_channels=dead_channels,
            shares={name: own.share for name, own in config.producers.items()}
            if config.scheduler.fair_share
            else None,
            caps=config.caps,
        )

    @cached_property
    def network(self) -> Network:
        return Network.from_rates(
            self.degrees,
            link_bits_per_second=self.link_bits_per_second * self.speed,
            tick_seconds=Fraction(*self._tick),
            reconfig_delay_seconds=self.reconfig_delay_seconds + self.mean_round_trip_seconds,
            duplex=self.duplex,
            reach=self.reach,
            links=[(a, b, rate * self.speed) for a, b, rate in self.links],
            max_hops=self.max_hops,
            no_relay=self.no_relay,
            fabric=self._cabling(),
        )

    def _cabling(self) -> Fabric | None:
        if self.switches is not None:
            return Fabric.parallel(self.degrees, self.switches) if self.switches > 1 else None
        return self.fabric and self.fabric.with_degrees(self.degrees)

    @cached_property
    def mean_round_trip_seconds(self) -> Fraction:
        if isinstance(self.round_trip, Distances):
            return Fraction(statistics.fmean(self.round_trip.sampled_round_trips))
        return self.round_trip

    def flight_seconds(self, src: str, dst: str) -> float:
        """How long a byte is on its way."""
        if isinstance(self.round_trip, Distances):
            return self.round_trip.round_trip_seconds(src, dst) / 2
        return float(self.round_trip / 2)

    @cached_property
    def _tick(self) -> tuple[int, int]:
        """Its length at this speed. Two integers are as exact as a Fraction, and ten times as quick."""
        return (Fraction(self.tick_seconds) / Fraction(self.speed)).as_integer_ratio()

    def first_tick(self, release: float, stretch: int = 1) -> int:
        """The first tick that starts at or after `stretch` times `release`."""
        (time, per), (length, parts) = _exact(release), self._tick
        return -(-stretch * time * parts // (per * length))

    def tick_at(self, moment: float) -> int:
        """The tick that is under way, or starts just then."""
        (time, per), (length, parts) = _exact(moment), self._tick
        return time * parts // (per * length)

    def start_of(self, tick: int) -> float:
        length, parts = self._tick
        return tick * length / parts

    def since(self, release: float, tick: int) -> float:
        """The time from `release` to the start of `tick`, rounded once."""
        (time, per), (length, parts) = _exact(release), self._tick
        return (tick * length * per - time * parts) / (parts * per)

    def lane(self, row: Row) -> tuple[int, bool]:
        """The pair's key, and which way. Transfers of one lane compete for the same capacity."""
        return self.network.pair_key(row.src, row.dst), self.duplex and row.src > row.dst

    def in_slots(self) -> "Scenario":
        """The same nodes and links in the paper's model."""
        links = tuple((a, b, 8 * rate / self.link_bits_per_second) for a, b, rate in self.links)
        for a, b, rate in links:
            if rate % 8:
                raise InputError(
                    f"the fixed link from {quote(a)} to {quote(b)} cannot be counted in slots: "
                    "its rate is no multiple of network.link_rate"
                )
        names = "duplex", "reach", "max_hops", "no_relay", "fabric", "switches", "most_per_tick", "shares"
        kept = {name: getattr(self, name) for name in (*names, "dead_ports", "dead_channels", "outages")}
        return Scenario(self.degrees, links=links, **kept)

    def without_delay(self) -> "Scenario":
        return replace(self, reconfig_delay_seconds=Fraction(0), round_trip=Fraction(0))

    def full_rate_bytes(self, row: Row) -> int:
        """The most that a transfer can move in one tick."""
        return min(self.network.tick_bytes(row.src), self.network.tick_bytes(row.dst))

    def least_ticks(self, row: Row) -> int:
        """How long a transfer takes with the network to itself, on circuits that are lit."""
        return -(-row.size // self.full_rate_bytes(row))

    def least_gap_ticks(self, row: Row) -> float:
        """How far a transfer's last tick must lie behind the tick of its mean byte."""
        rate = self.full_rate_bytes(row)
        full, rest = divmod(row.size, rate)
        return (rate * full * (full - 1) // 2 + rest * full) / row.size

    def weighted_flow_time(self, rows: Iterable[Row], weight_ticks: float) -> float:
        """Turn a cost that counts ticks from each first tick into one that counts time from each release."""
        waits = (row.weight * self.since(row.release, self.first_tick(row.release)) for row in rows)
        return weight_ticks * self.network.tick_seconds + math.fsum(waits)


def _dead_parts(config: Config) -> tuple[frozenset[Port], frozenset[tuple[FibreEnds, int]]]:
    """A switch counts only those ports of a node that it has, and sees a fibre's end as one more node."""
    ports, channels = set(), set()
    for name, switch in config.all_switches.items():
        if switch.adapter == "mock" and "dead_ports" in switch.options:
            from adapters.mock import MockSwitch

            for node, index in MockSwitch(config.adapter_settings(name)).dead_ports:
                if far := far_switch(node):
                    channels.add((fibre_ends(name, far), index))
                else:
                    ports.add((node, config.cables.node_ports[name][node][index]))
    return frozenset(ports), frozenset(channels)
