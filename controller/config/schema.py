"""Every config key, with its parser and its default."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from adapters import AdapterSettings
from adapters.cables import SOLE_SWITCH, Cables, SwitchPort
from adapters.distance import Coordinates
from controller.config import values
from controller.config.cabling import lay_cables
from controller.config.caps import Hours, NodeCap, parse_days, parse_hours, parse_zone, rate_or_zero
from controller.config.distances import Distances
from controller.config.own_policies import policy_name
from controller.config.storage_urls import StorageUrl, StorageUrls, parse_root_url
from controller.config.subjects import Subject, parse_subject
from controller.config.values import Address, BrokerUrl
from controller.core.fabric.cabling import MOST_CHANNELS, Fabric, Fibre
from controller.core.fabric.network import DEFAULT_MAX_HOPS, FixedLink, Network
from controller.filepaths import Place, parse_place
from controller.units import parse_duration, parse_rate, parse_size, parse_weight

MAX_NODES = 100_000
MAX_DEGREE = 4096
MAX_PORTS = 1_000_000
MAX_LINKS = 200_000
MAX_HOPS = 32
MAX_SWITCHES = 1000
MAX_FIBRES = 10_000
MAX_CAPS, MAX_CAPS_A_NODE = 10_000, 50
EVERYBODY_ELSE = "*"

PACKET_HEADER_BYTES = 9
"""The most that MQTT adds to a topic and a payload."""


def _key(
    name: str,
    parse: Callable[[object], object],
    default: object = None,
    secret: bool = False,
    compare: bool = True,
) -> Any:
    parsed = None if default is None else parse(default)
    metadata = {"key": name, "parse": parse, "default": default}
    return field(default=parsed, repr=not secret, compare=compare, metadata=metadata)


@dataclass(frozen=True)
class NetworkConfig:
    link_bits_per_second: Fraction = _key("link_rate", parse_rate, "10Gbps")
    tick_seconds: Fraction = _key("tick", values.period, "1s")
    reconfig_delay_seconds: Fraction = _key("reconfig_delay", parse_duration, "0s")
    duplex: bool = _key("duplex", values.flag, False)
    max_hops: int = _key("max_hops", values.whole(1, MAX_HOPS), DEFAULT_MAX_HOPS, compare=False)
    """Left out of comparisons: a reload may change it, but needs the rest of the section to stay equal."""
    round_trip: Fraction | Literal["distance"] | None = _key("round_trip", values.round_trip)
    """In seconds."""
    wavelengths: bool = _key("wavelengths", values.flag, False)
    max_km: float | None = _key("max_km", values.kilometres, compare=False)


@dataclass(frozen=True)
class NodeConfig:
    degree: int = _key("degree", values.whole(0, MAX_DEGREE))
    latitude: float | None = _key("latitude", values.degrees_of_arc(90))
    longitude: float | None = _key("longitude", values.degrees_of_arc(180))
    reach: tuple[str, ...] | None = _key("reach", values.list_of(values.node_name))
    ports: tuple[int | SwitchPort, ...] | None = _key("ports", values.list_of(values.switch_port))
    relay: bool = _key("relay", values.flag, True)
    switches: tuple[str, ...] | None = _key("switches", values.list_of(values.link_end))
    urls: tuple[StorageUrl, ...] | None = _key("urls", values.list_of(parse_root_url))


@dataclass(frozen=True)
class LinkConfig:
    """A fixed link, which uses no port. The parser gives it `network.link_rate` if it names no rate."""

    a: str = _key("a", values.link_end)
    b: str = _key("b", values.link_end)
    rate_bits_per_second: Fraction = _key("rate", parse_rate)


@dataclass(frozen=True)
class FibreConfig:
    a: str = _key("a", values.link_end)
    b: str = _key("b", values.link_end)
    channels: int = _key("channels", values.whole(1, MOST_CHANNELS))
    km: float | None = _key("km", values.kilometres)
    a_ports: tuple[int, ...] | None = _key("a_ports", values.list_of(values.whole(1, 65535)))
    b_ports: tuple[int, ...] | None = _key("b_ports", values.list_of(values.whole(1, 65535)))


@dataclass(frozen=True)
class CapConfig:
    node: str = _key("node", values.link_end)
    rate_bits_per_second: Fraction = _key("rate", rate_or_zero)
    hours: Hours | None = _key("hours", parse_hours)
    days: frozenset[int] | None = _key("days", parse_days)
    zone: str | None = _key("zone", parse_zone)


@dataclass(frozen=True)
class SchedulerConfig:
    policy: str = _key("policy", policy_name(), "hdf")
    ageing_seconds: Fraction | None = _key("ageing", values.period)
    progress: str = _key("progress", values.one_of(("modelled", "reported")), "modelled")
    mover_timeout_seconds: Fraction = _key("mover_timeout", values.period, "5s")
    stall_timeout_seconds: Fraction = _key("stall_timeout", values.period, "30s")
    fair_share: bool = _key("fair_share", values.flag, False, compare=False)
    """Left out of comparisons, since the policy can stay as it is."""
    retry_seconds: Fraction = _key("retry_for", values.period, "10min")


@dataclass(frozen=True)
class BusConfig:
    url: BrokerUrl | None = _key("url", values.broker_url)
    listen: Address = _key("listen", values.address, "127.0.0.1:1883")
    prefix: str = _key("prefix", values.topic_prefix, "lightloom")
    max_message_bytes: int = _key("max_message_size", parse_size, "128KiB")
    client_id: str | None = _key("client_id", values.text, secret=True)
    username: str | None = _key("username", values.text)
    password: str | None = _key("password", values.text, secret=True)
    password_file: Path | None = _key("password_file", values.path)
    ca_file: Path | None = _key("ca_file", values.path)
    cert_file: Path | None = _key("cert_file", values.path)
    key_file: Path | None = _key("key_file", values.path)

    @property
    def broker(self) -> BrokerUrl:
        """Where clients connect: the URL, or else the embedded broker."""
        return self.url or BrokerUrl(self.listen)

    @property
    def login(self) -> str | None:
        return self.username or self.broker.username

    def room_for_payload(self, topic: str) -> int:
        """A broker counts the whole packet: the header, the topic, and the payload."""
        return self.max_message_bytes - PACKET_HEADER_BYTES - len(topic.encode())


@dataclass(frozen=True)
class StoreConfig:
    location: Path | str = _key("url", values.store_url, "sqlite:///lightloom.db", secret=True)
    password: str | None = _key("password", values.text, secret=True)
    password_file: Path | None = _key("password_file", values.path)


@dataclass(frozen=True)
class SwitchConfig:
    adapter: str = _key("adapter", values.text, "mock")
    timeout_seconds: Fraction = _key("timeout", values.period, "10s")
    password: str | None = _key("password", values.text, secret=True)
    password_file: Path | None = _key("password_file", values.path)
    options: Mapping[str, object] = field(default_factory=dict, repr=False)
    """Every other key: the adapter's to judge."""


@dataclass(frozen=True)
class HttpConfig:
    listen: Address = _key("listen", values.address, "127.0.0.1:9747")
    show_paths: bool = _key("show_paths", values.flag, False, compare=False)


@dataclass(frozen=True)
class ApiConfig:
    """Only the keys that are compared need a restart."""

    listen: Address | None = _key("listen", values.address)
    url: str | None = _key("url", values.web_url)
    cert_file: Path | None = _key("cert_file", values.path, compare=False)
    key_file: Path | None = _key("key_file", values.path, compare=False)
    client_ca_file: Path | None = _key("client_ca_file", values.path, compare=False)
    calls_per_second: int = _key("calls_per_second", values.whole(1, 10**6), 500, compare=False)


@dataclass(frozen=True)
class LimitsConfig:
    message_bytes: int = _key("message_size", parse_size, "4MiB")
    requests_per_message: int = _key("requests_per_message", values.whole(1, 10**7), 10_000)
    id_length: int = _key("id_length", values.whole(1, 512), 128)
    nesting_depth: int = _key("nesting_depth", values.whole(2, 100), 8)
    backlog: int = _key("backlog", values.whole(1, 10**10), 2_000_000)
    backlog_per_producer: int | None = _key("backlog_per_producer", values.whole(1, 10**10))
    transfers_per_tick: int = _key("transfers_per_tick", values.whole(1, 10**9), 100_000)
    retention_seconds: Fraction = _key("retention", values.period, "24h")
    history_seconds: Fraction = _key("history", values.period, "14d")


@dataclass(frozen=True)
class ProducerConfig:
    """What one producer may ask for. None is no limit. The parser fills in missing keys from "*"."""

    max_weight: float | None = _key("max_weight", parse_weight)
    max_backlog: int | None = _key("max_backlog", values.whole(0, 10**10))
    max_backlog_bytes: int | None = _key("max_backlog_size", values.size_or_zero)
    max_booked_bytes: int | None = _key("max_booked_size", values.size_or_zero)
    paths: tuple[Place, ...] | None = _key("paths", values.list_of(parse_place))
    share: float = _key("share", values.share, 1)
    operator: bool = _key("operator", values.flag, False)
    token_file: Path | None = _key("token_file", values.path)
    subject: Subject | None = _key("subject", parse_subject)


_UNLIMITED = ProducerConfig()


@dataclass(frozen=True)
class LogConfig:
    level: str = _key("level", values.one_of(("debug", "info", "warning", "error")), "info")
    format: str = _key("format", values.one_of(("auto", "json", "console")), "auto")


@dataclass(frozen=True)
class Config:
    nodes: Mapping[str, NodeConfig]
    network: NetworkConfig = field(default_factory=NetworkConfig)
    scheduler: SchedulerConfig = field(default_factory=SchedulerConfig)
    bus: BusConfig = field(default_factory=BusConfig)
    store: StoreConfig = field(default_factory=StoreConfig)
    switch: SwitchConfig = field(default_factory=SwitchConfig)
    http: HttpConfig = field(default_factory=HttpConfig)
    limits: LimitsConfig = field(default_factory=LimitsConfig)
    log: LogConfig = field(default_factory=LogConfig)
    directory: Path = Path()
    links: tuple[LinkConfig, ...] = ()
    """In the file's order. Several may join one pair, and their rates add up."""
    producers: Mapping[str, ProducerConfig] = field(default_factory=dict)
    switches: Mapping[str, SwitchConfig] = field(default_factory=dict)
    """Empty if `switch` is the only one."""
    fibres: tuple[FibreConfig, ...] = ()
    api: ApiConfig = field(default_factory=ApiConfig)
    caps: Mapping[str, NodeCap] = field(default_factory=dict)
    """By node."""
    kept_cables: Cables | None = field(default=None, compare=False)
    """After a reload: where the running daemon knows the cables to be."""

    def producer(self, name: str) -> ProducerConfig:
        return self.producers.get(name) or self.producers.get(EVERYBODY_ELSE, _UNLIMITED)

    def fixed_links(self) -> tuple[FixedLink, ...]:
        return tuple((link.a, link.b, link.rate_bits_per_second) for link in self.links)

    def engine_network(self) -> Network:
        return Network.from_rates(
            {name: node.degree for name, node in self.nodes.items()},
            link_bits_per_second=self.network.link_bits_per_second,
            tick_seconds=self.network.tick_seconds,
            reconfig_delay_seconds=self.network.reconfig_delay_seconds + self.notice_seconds,
            duplex=self.network.duplex,
            reach={
                name: frozenset(node.reach) for name, node in self.nodes.items() if node.reach is not None
            },
            links=self.fixed_links(),
            max_hops=self.network.max_hops,
            no_relay=[name for name, node in self.nodes.items() if not node.relay],
            fabric=self.fabric(),
        )

    @cached_property
    def notice_seconds(self) -> Fraction:
        """How long a circuit stays after movers are told of its end, so that what is in flight arrives.

        A circuit that takes over its port lights that much later.
        """
        seconds = self.network.round_trip if self.scheduler.progress == "reported" else None
        if seconds == "distance":
            seconds = Fraction(max(self.distances().sampled_round_trips))
        return min(seconds or Fraction(0), self.network.tick_seconds / 2)

    def round_trip_seconds(self, a: str, b: str) -> float:
        """Over the link between two nodes. It is 0 if the config gives no distance."""
        if self.network.round_trip == "distance":
            return self._distances.round_trip_seconds(a, b)
        return float(self.network.round_trip or 0)

    @cached_property
    def _distances(self) -> Distances:
        return self.distances()

    def fabric(self) -> Fabric | None:
        if not self.switches:
            return None
        return Fabric(
            tuple(self.switches),
            {
                name: tuple(port.switch for port in self.cables.nodes[name][: node.degree])
                for name, node in self.nodes.items()
            },
            tuple(Fibre(fibre.a, fibre.b, fibre.channels, fibre.km or 0) for fibre in self.fibres),
            self.network.wavelengths,
            self.network.max_km,
        )

    @property
    def all_switches(self) -> Mapping[str, SwitchConfig]:
        return self.switches or {SOLE_SWITCH: self.switch}

    @cached_property
    def cables(self) -> Cables:
        return self.kept_cables or lay_cables(self)

    @cached_property
    def storage_urls(self) -> StorageUrls:
        return StorageUrls({name: node.urls or () for name, node in self.nodes.items()})

    def cabling(self, switch: str = SOLE_SWITCH) -> dict[str, tuple[int, ...]]:
        """Each node's ports on one switch."""
        return self.cables.at(switch)

    def adapter_settings(self, switch: str = SOLE_SWITCH) -> AdapterSettings:
        own = self.all_switches[switch]
        return AdapterSettings(
            ports=self.cabling(switch),
            options={**own.options, **({"password": own.password} if own.password else {})},
            timeout_seconds=float(own.timeout_seconds),
            directory=self.directory,
            wavelengths=self.network.wavelengths,
        )

    def places(self) -> dict[str, Coordinates]:
        return {
            name: (node.latitude, node.longitude)
            for name, node in self.nodes.items()
            if node.latitude is not None and node.longitude is not None
        }

    def fibre_km(self) -> dict[tuple[str, str], float]:
        """In both directions, for the fibres that have a length."""
        return {
            ends: fibre.km
            for fibre in self.fibres
            if fibre.km is not None
            for ends in ((fibre.a, fibre.b), (fibre.b, fibre.a))
        }

    def distances(self) -> Distances:
        switches = {name: {port.switch for port in ports} for name, ports in self.cables.nodes.items()}
        return Distances(switches, self.fibre_km(), self.places())


SECTIONS: Mapping[str, type] = {
    "network": NetworkConfig,
    "scheduler": SchedulerConfig,
    "bus": BusConfig,
    "store": StoreConfig,
    "switch": SwitchConfig,
    "http": HttpConfig,
    "api": ApiConfig,
    "limits": LimitsConfig,
    "log": LogConfig,
}
