"""`lightloom check`."""

import sys

from controller.cli.flags.common import ConfigFile, checked_config
from controller.config import Config
from controller.config.cabling_warnings import cabling_warnings
from controller.units import format_duration, format_rate

PANEL = "Run"


def command(config_file: ConfigFile) -> None:
    """Check a config with the daemon's own parser. Nothing is started or contacted.

    Example: lightloom check --config lightloom.toml
    """
    config = checked_config(config_file)
    ports = sum(node.degree for node in config.nodes.values())
    links = f"{len(config.links):,} fixed link{'s' * (len(config.links) > 1)}, " if config.links else ""
    print(
        f"{config_file} is valid: {len(config.nodes):,} nodes, {ports:,} ports of "
        f"{format_rate(config.network.link_bits_per_second)}, {links}a tick of "
        f"{format_duration(config.network.tick_seconds)}, policy {config.scheduler.policy}, "
        f"{_switches(config)}"
    )
    for mistake in cabling_warnings(config):
        print(f"warning: {mistake}", file=sys.stderr)
    if config.scheduler.policy == "static":
        from controller.core.policies.static import Static
        from controller.service.ledger.unserved_pairs import unserved_warning

        network = config.engine_network()
        if warning := unserved_warning(Static(network), network):
            print(f"warning: {warning}", file=sys.stderr)


def _switches(config: Config) -> str:
    if not config.switches:
        return f"switch {config.switch.adapter}"
    adapters = ", ".join(sorted({switch.adapter for switch in config.switches.values()}))
    switches, fibres = len(config.switches), len(config.fibres)
    words = f"{switches:,} switch{'es' * (switches > 1)} ({adapters})"
    return f"{words}, {fibres:,} fibre{'s' * (fibres > 1)}" if fibres else words
