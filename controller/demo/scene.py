"""The demo's network and its traffic."""

import socket
from collections.abc import Mapping
from pathlib import Path

from controller.config import Config, NodeConfig, parse_config
from controller.workloads.distributions import built_in_sizes
from controller.workloads.generators import Poisson
from controller.workloads.trace import Row

CITIES: Mapping[str, NodeConfig] = {
    "seattle": NodeConfig(2, 47.61, -122.33),
    "sunnyvale": NodeConfig(3, 37.37, -122.04),
    "los-angeles": NodeConfig(2, 34.05, -118.24),
    "denver": NodeConfig(3, 39.74, -104.99),
    "houston": NodeConfig(2, 29.76, -95.37),
    "chicago": NodeConfig(4, 41.88, -87.63),
    "atlanta": NodeConfig(2, 33.75, -84.39),
    "washington": NodeConfig(2, 38.91, -77.04),
    "new-york": NodeConfig(3, 40.71, -74.01),
}

_MODELLED = """
[network]
link_rate = "100Gbps"
tick = "250ms"
reconfig_delay = "20ms"
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def write_config(
    directory: Path, nodes: Mapping[str, NodeConfig] = CITIES, sections: str = _MODELLED
) -> Config:
    """Saved as `lightloom.toml` too. It ignores the environment, which may name a switch."""
    lines = [
        f"{name} = {{ degree = {node.degree}, latitude = {node.latitude}, longitude = {node.longitude} }}"
        for name, node in nodes.items()
    ]
    text = "\n".join(
        [sections, "[nodes]", *lines, "[bus]", f"listen = {free_port()}", "[http]", "listen = 0", ""]
    )
    (directory / "lightloom.toml").write_text(text)
    return parse_config(text, directory)


def traffic(
    config: Config, seconds: float, seed: int, load: float = 0.7, sizes: str = "lognormal:6GB:1"
) -> list[Row]:
    arrivals = Poisson(
        config.engine_network().degrees,
        built_in_sizes(sizes),
        load=load,
        link_bytes_per_second=float(config.network.link_bits_per_second) / 8,
        weights=(1, 1, 2, 4),
    )
    return list(arrivals.take(seed, None, seconds)) or list(arrivals.take(seed, 1, None))
