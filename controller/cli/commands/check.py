"""`lightloom check`."""

from controller.cli.options import ConfigFile, checked_config
from controller.units import format_duration, format_rate

PANEL = "Run"


def command(config_file: ConfigFile) -> None:
    """Check a config with the daemon's own parser. Nothing is started or contacted.

    Example: lightloom check --config lightloom.toml
    """
    config = checked_config(config_file)
    ports = sum(node.degree for node in config.nodes.values())
    print(
        f"{config_file} is valid: {len(config.nodes):,} nodes, {ports:,} ports of "
        f"{format_rate(config.network.link_bits_per_second)}, a tick of "
        f"{format_duration(config.network.tick_seconds)}, policy {config.scheduler.policy}, "
        f"switch {config.switch.adapter}"
    )
