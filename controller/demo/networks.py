"""The demo's networks and their traffic."""

import contextlib
import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from adapters.distance import great_circle_km
from controller.config import Config, NodeConfig, parse_config
from controller.workloads.generate.distributions import built_in_sizes
from controller.workloads.generate.generators import Poisson
from controller.workloads.topologies.starter_config import EXAMPLE_NODES
from controller.workloads.trace import Row

CONFIG_NAME = "lightloom.toml"


@dataclass(frozen=True)
class Scene:
    nodes: Mapping[str, NodeConfig]
    sections: str
    """Of the config, with a gap for the policy."""
    load: float
    sizes: str
    is_emulated: bool = False
    parallel_switches: int = 1
    has_fibres: bool = False
    """Whether each node has a switch of its own."""
    round_trip: str | None = None


MODELLED = Scene(
    EXAMPLE_NODES,
    """
[network]
link_rate = "100Gbps"
tick = "250ms"
reconfig_delay = "20ms"

[scheduler]
policy = "{policy}"
""",
    load=0.7,
    sizes="lognormal:6GB:1",
)

EMULATED = Scene(
    {
        name: replace(EXAMPLE_NODES[name], degree=2)
        for name in ("seattle", "sunnyvale", "denver", "houston", "chicago", "new-york")
    },
    """
[network]
link_rate = "20Mbps"
tick = "1s"
reconfig_delay = "100ms"
duplex = true

[scheduler]
policy = "{policy}"
progress = "reported"
""",
    load=0.9,
    sizes="lognormal:3MB:1",
    is_emulated=True,
)


def write_config(directory: Path, scene: Scene, policy: str) -> Config:
    """Saved as `CONFIG_NAME` too. It ignores the environment, which may name a switch."""
    switches = ["switch"]
    if scene.has_fibres:
        switches = [f"switches.{name}" for name in scene.nodes]
    elif scene.parallel_switches > 1:
        switches = [f"switches.switch{number + 1}" for number in range(scene.parallel_switches)]
    bus_port, *switch_ports = _free_ports(1 + len(switches))
    lines = [scene.sections.format(policy=policy), "[nodes]"]
    if scene.round_trip:
        lines[0] = lines[0].replace("[network]\n", f'[network]\nround_trip = "{scene.round_trip}"\n')
    lines += [
        f"{name} = {{ degree = {node.degree}, latitude = {node.latitude}, longitude = {node.longitude} }}"
        for name, node in scene.nodes.items()
    ]
    for table, port in zip(switches, switch_ports, strict=True):
        lines.append(f"[{table}]")
        if scene.is_emulated:
            lines += ['adapter = "polatis-scpi"', f'url = "tcp://127.0.0.1:{port}"']
    channels = 2 * max(node.degree for node in scene.nodes.values())
    for a, b, km in _fibres(scene.nodes) if scene.has_fibres else ():
        lines += ["[[fibres]]", f'a = "{a}"', f'b = "{b}"', f"channels = {channels}", f"km = {km:.0f}"]
    text = "\n".join([*lines, "[bus]", f"listen = {bus_port}", "[http]", "listen = 0", ""])
    (directory / CONFIG_NAME).write_text(text)
    return parse_config(text, directory)


def traffic(config: Config, scene: Scene, seconds: float, seed: int) -> list[Row]:
    arrivals = Poisson(
        config.engine_network().degrees,
        built_in_sizes(scene.sizes),
        load=scene.load,
        link_bytes_per_second=float(config.network.link_bits_per_second) / 8,
        weights=(1, 1, 2, 4),
    )
    return list(arrivals.take(seed, None, seconds)) or list(arrivals.take(seed, 1, None))


def _fibres(nodes: Mapping[str, NodeConfig]) -> Iterator[tuple[str, str, float]]:
    """Two sites are joined unless a third lies between them. That is connected, and no fibres cross."""
    places = Config(nodes).places()

    def km(a: str, b: str) -> float:
        return great_circle_km(places[a], places[b])

    for a, b in combinations(places, 2):
        if all(km(a, c) ** 2 + km(c, b) ** 2 >= km(a, b) ** 2 for c in places.keys() - {a, b}):
            yield a, b, km(a, b)


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]
