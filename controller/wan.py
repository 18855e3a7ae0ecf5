"""The emulated WAN that a config describes, for `lightloom wan` and for whatever runs inside its nodes."""

import sys
from pathlib import Path

from adapters.emulator.layout import Layout
from adapters.polatis.options import Endpoint
from controller.config import Config

LIGHTLOOM = (sys.executable, "-P", "-m", "controller")
"""This installation's command, even in a folder that has a `controller` of its own."""


def wan_layout(config: Config) -> Layout:
    """`wan_layout(config).addresses[node]` is where a node is found from inside the others."""
    return Layout(
        adapter=config.switch.adapter,
        settings=config.adapter_settings(),
        link_bits_per_second=float(config.network.link_bits_per_second),
        reconfig_delay_seconds=float(config.network.reconfig_delay_seconds),
        places={
            name: (node.latitude, node.longitude)
            for name, node in config.nodes.items()
            if node.latitude is not None and node.longitude is not None
        },
        broker=Endpoint(*config.bus.broker.address),
    )


def inside_node(config_file: Path, node: str) -> list[str]:
    """The words to put before a command to run it in a node. The command keeps the process id."""
    return [*LIGHTLOOM, "exec", "--config", str(config_file), "--", node]
