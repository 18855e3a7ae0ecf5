"""The config that a new user starts from."""

import json
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from controller.config.schema import FibreConfig, NodeConfig
from controller.core.policies import POLICY_NAMES

FixedLink = tuple[str, str, Fraction | None]
"""Its two nodes, and its rate in bit/s if it has one of its own."""


class Wan(NamedTuple):
    """A switch at each node."""

    fibres: Sequence[FibreConfig]
    wavelengths: bool = False


EXAMPLE_NODES: Mapping[str, NodeConfig] = {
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

_TEMPLATE = """\
# Check this file with `lightloom check --config FILE`, and run it with `lightloom run --config FILE`.
# Only [nodes] is required. Variables such as LIGHTLOOM_BUS__URL override keys.

[network]
link_rate = "10Gbps"    # of one circuit
tick = "1s"             # how often the circuits are planned
reconfig_delay = "0s"   # how long a new circuit stays dark
{optics}
# A node's degree is its number of ports. Coordinates only place it on the map.
[nodes]
{nodes}
{links}
[scheduler]
policy = "{policy}"          # one of {policies}

[bus]
# Without a url, an embedded MQTT broker starts on 127.0.0.1:1883.
# url = "mqtt://127.0.0.1:1883"

[store]
url = "sqlite:///lightloom.db"  # in this file's folder

{switches}
[http]
listen = "127.0.0.1:9747"  # the live page and /metrics
"""


_ONE_SWITCH = """\
[switch]
adapter = "mock"        # a switch in memory; or polatis-scpi, polatis-netconf, or a plug-in
"""
_SWITCHES = """\
# A node's ports are on the switch of its name. Each switch is in memory, until you give it an adapter.
[switches]
"""
_OPTICS = """\
wavelengths = {wavelengths:<10}# whether a circuit keeps one channel number along its route
# max_km = 2500         # the longest route
"""


def starter_config(
    nodes: Mapping[str, NodeConfig], links: Sequence[FixedLink] = (), wan: Wan | None = None
) -> str:
    lines = (f"{_key(name)} = {_value(node)}" for name, node in nodes.items())
    remark = "\n# A fixed link uses no port. Without a rate, it has the link_rate above." if links else ""
    tables = remark + "".join(_link(*link) for link in links)
    # A node without ports reaches more than its neighbours only through relays.
    policy = "mesh" if links and not all(node.degree for node in nodes.values()) else "hdf"
    optics, switches = "", _ONE_SWITCH
    if wan is not None:
        optics = _OPTICS.format(wavelengths=json.dumps(wan.wavelengths))
        switches = "".join(
            [_SWITCHES, *(f"{_key(name)} = {{}}\n" for name in nodes), *map(_fibre, wan.fibres)]
        )
    return _TEMPLATE.format(
        nodes="\n".join(lines),
        links=tables,
        policy=policy,
        policies=", ".join(POLICY_NAMES),
        optics=optics,
        switches=switches,
    )


def _fibre(fibre: FibreConfig) -> str:
    table = f"\n[[fibres]]\na = {_string(fibre.a)}\nb = {_string(fibre.b)}\nchannels = {fibre.channels}\n"
    return table if fibre.km is None else f"{table}km = {fibre.km:.10g}\n"


def _link(a: str, b: str, rate: Fraction | None) -> str:
    table = f"\n[[links]]\na = {_string(a)}\nb = {_string(b)}\n"
    if rate is None:
        return table
    thousands = min((len(str(int(rate))) - 1) // 3, 4)
    amount = Decimal(rate.numerator) / rate.denominator / 1000**thousands
    return f'{table}rate = "{amount.normalize():f}{("", "k", "M", "G", "T")[thousands]}bps"\n'


def _string(name: str) -> str:
    # For printable text, a JSON string is also a TOML string.
    return json.dumps(name, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _value(node: NodeConfig) -> str:
    if node.latitude is None:
        return str(node.degree)
    return f"{{ degree = {node.degree}, latitude = {node.latitude}, longitude = {node.longitude} }}"
