"""The emulated WAN that a config describes, for `lightloom wan` and for whatever runs inside its nodes."""

import sys
from fractions import Fraction
from pathlib import Path

from adapters.emulator.layout import Layout, SwitchLayout
from adapters.polatis.options import Endpoint
from controller.config import Config

LIGHTLOOM = (sys.executable, "-P", "-m", "controller")
"""This installation's command, even in a folder that has a `controller` of its own."""


def wan_layout(config: Config) -> Layout:
    """`wan_layout(config).addresses[node]` is where a node is found from inside the others."""
    switches = [
        SwitchLayout(name=name, adapter=switch.adapter, settings=config.adapter_settings(name))
        for name, switch in config.all_switches.items()
    ]
    round_trip = config.network.round_trip
    return Layout(
        # If none has an emulator, the first will say so.
        switches=[switch for switch in switches if switch.has_emulator] or switches,
        cables=config.cables,
        link_bits_per_second=float(config.network.link_bits_per_second),
        reconfig_delay_seconds=float(config.network.reconfig_delay_seconds),
        round_trip=float(round_trip) if isinstance(round_trip, Fraction) else round_trip,
        places=config.places(),
        fibre_km=config.fibre_km(),
        fixed_links=[(a, b, float(rate)) for a, b, rate in config.fixed_links()],
        broker=Endpoint(*config.bus.broker.address),
    )


def inside_node(config_file: Path, node: str) -> list[str]:
    """The words to put before a command to run it in a node. The command keeps the process id."""
    return [*LIGHTLOOM, "exec", "--config", str(config_file), "--", node]
