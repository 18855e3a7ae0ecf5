"""The demo's networks and their traffic."""

import socket
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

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
    """Of the config, with gaps for the policy and a free port."""
    load: float
    sizes: str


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

[switch]
adapter = "polatis-scpi"
url = "tcp://127.0.0.1:{port}"
""",
    load=0.9,
    sizes="lognormal:3MB:1",
)


def write_config(directory: Path, scene: Scene, policy: str) -> Config:
    """Saved as `CONFIG_NAME` too. It ignores the environment, which may name a switch."""
    bus_port, switch_port = _free_ports()
    sections = scene.sections.format(policy=policy, port=switch_port)
    lines = [
        f"{name} = {{ degree = {node.degree}, latitude = {node.latitude}, longitude = {node.longitude} }}"
        for name, node in scene.nodes.items()
    ]
    text = "\n".join(
        [sections, "[nodes]", *lines, "[bus]", f"listen = {bus_port}", "[http]", "listen = 0", ""]
    )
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


def _free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]
