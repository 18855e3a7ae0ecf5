"""The WAN to emulate: its switches, its nodes, and the fibre between them."""

import hashlib
import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from adapters.cables import SOLE_SWITCH, Cables
from adapters.distance import Coordinates, great_circle_km, seconds_in_fibre
from adapters.errors import SettingsError, settings_of
from adapters.polatis.options import Endpoint, NetconfOptions, ScpiOptions
from adapters.protocol import AdapterSettings

SUBNET = "10.0.0.0/24"
MAX_NODES = 254
_OPTIONS: Mapping[str, type[ScpiOptions | NetconfOptions]] = {
    "polatis-scpi": ScpiOptions,
    "polatis-netconf": NetconfOptions,
}


@dataclass(frozen=True, kw_only=True)
class SwitchLayout:
    adapter: str
    settings: AdapterSettings
    name: str = SOLE_SWITCH

    @property
    def has_emulator(self) -> bool:
        return self.adapter in _OPTIONS

    @cached_property
    def options(self) -> ScpiOptions | NetconfOptions:
        with settings_of(self.name):
            if not self.has_emulator:
                raise SettingsError(
                    f"switch.adapter is {self.adapter!r}, which has no emulator; under [switch], set "
                    'adapter = "polatis-scpi" and url = "tcp://127.0.0.1:5025", or use polatis-netconf'
                )
            return self.settings.parse_options(_OPTIONS[self.adapter])

    @cached_property
    def ingress_count(self) -> int:
        """The switch is square, and comes in multiples of 16 ports."""
        highest_port = max((port for ports in self.settings.ports.values() for port in ports), default=1)
        return self.options.egress_offset or math.ceil(highest_port / 16) * 16


@dataclass(frozen=True, kw_only=True)
class Layout:
    switches: Sequence[SwitchLayout]
    """Those that have an emulator."""

    left_out: Set[str] = frozenset()
    """Of those. Light crosses only the switches that are served."""

    cables: Cables
    link_bits_per_second: float = 20e6
    reconfig_delay_seconds: float = 0
    round_trip: float | Literal["distance"] | None = None
    """In seconds, for every circuit and fixed link."""

    places: Mapping[str, Coordinates] = field(default_factory=dict)
    """For the nodes that have them."""

    fibre_km: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """By a switch and its neighbour, for the fibres that have a length."""

    fixed_links: Sequence[tuple[str, str, float]] = ()
    """The two ends, and the rate in bits a second."""

    broker: Endpoint | None = None
    """Where programs inside the nodes expect the MQTT broker."""

    @property
    def served(self) -> list[SwitchLayout]:
        return [switch for switch in self.switches if switch.name not in self.left_out]

    @property
    def endpoint(self) -> Endpoint:
        """The first switch's address names the WAN, since only one emulator can listen there."""
        with settings_of(self.switches[0].name):
            return self.switches[0].options.endpoint

    @cached_property
    def addresses(self) -> Mapping[str, str]:
        """Each node's IPv4 address: the nth node of the config has 10.0.0.n."""
        nodes = self.cables.nodes
        if len(nodes) > MAX_NODES:
            raise SettingsError(f"[nodes] lists {len(nodes):,} nodes; the netns backend takes {MAX_NODES}")
        return {node: f"10.0.0.{number}" for number, node in enumerate(nodes, 1)}

    def fingerprint(self, *parts: object) -> str:
        """A short name that is the same in every run of this WAN."""
        return hashlib.sha256(repr((str(self.endpoint), *parts)).encode()).hexdigest()[:10]

    def propagation_seconds(self, a: str, b: str, km: float = 0) -> float:
        """One way. Without `km` of fibre, distance is that of the great circle."""
        if self.round_trip is not None and self.round_trip != "distance":
            return self.round_trip / 2
        if not km and a in self.places and b in self.places:
            km = great_circle_km(self.places[a], self.places[b])
        return seconds_in_fibre(km)
