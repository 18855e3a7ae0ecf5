"""The WAN to emulate: its nodes, their addresses, and the fibre between them."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from adapters.errors import SettingsError
from adapters.polatis.options import Endpoint, NetconfOptions, ScpiOptions
from adapters.protocol import AdapterSettings

SUBNET = "10.0.0.0/24"
MAX_NODES = 254
_OPTIONS: Mapping[str, type[ScpiOptions | NetconfOptions]] = {
    "polatis-scpi": ScpiOptions,
    "polatis-netconf": NetconfOptions,
}
_EARTH_RADIUS_METRES = 6_371_000
_METRES_PER_SECOND_IN_FIBRE = 2e8


@dataclass(frozen=True, kw_only=True)
class Layout:
    adapter: str
    settings: AdapterSettings
    link_bits_per_second: float = 20e6
    reconfig_delay_seconds: float = 0
    places: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude, for the nodes that have them."""

    broker: Endpoint | None = None
    """Where programs inside the nodes expect the MQTT broker."""

    @cached_property
    def options(self) -> ScpiOptions | NetconfOptions:
        if self.adapter not in _OPTIONS:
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

    @cached_property
    def addresses(self) -> Mapping[str, str]:
        """Each node's IPv4 address: the nth node of the config has 10.0.0.n."""
        nodes = self.settings.ports
        if len(nodes) > MAX_NODES:
            raise SettingsError(f"[nodes] lists {len(nodes):,} nodes; the netns backend takes {MAX_NODES}")
        return {node: f"10.0.0.{number}" for number, node in enumerate(nodes, 1)}

    def fingerprint(self, *parts: object) -> str:
        """A short name that is the same in every run of this WAN. Only one can have the switch's address."""
        return hashlib.sha256(repr((str(self.options.endpoint), *parts)).encode()).hexdigest()[:10]

    def propagation_seconds(self, a: str, b: str) -> float:
        """One way, along the great circle."""
        if a not in self.places or b not in self.places:
            return 0
        (lat_a, lon_a), (lat_b, lon_b) = (map(math.radians, self.places[node]) for node in (a, b))
        cosine = math.sin(lat_a) * math.sin(lat_b) + math.cos(lat_a) * math.cos(lat_b) * math.cos(
            lon_a - lon_b
        )
        return math.acos(max(-1, min(1, cosine))) * _EARTH_RADIUS_METRES / _METRES_PER_SECOND_IN_FIBRE
