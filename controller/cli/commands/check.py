"""`lightloom check`."""

from adapters import SettingsError
from adapters.plugins import load_adapter
from controller.cli.options import ConfigFile
from controller.config import load_config
from controller.errors import InputError
from controller.units import format_duration, format_rate

PANEL = "Run"


def command(config_file: ConfigFile) -> None:
    """Check a config with the daemon's own parser. Nothing is started or contacted.

    Example: lightloom check --config lightloom.toml
    """
    config = load_config(config_file)
    try:
        load_adapter(config.switch.adapter, config.adapter_settings())
    except SettingsError as error:
        raise InputError(f"{config_file}: {error}") from None
    ports = sum(node.degree for node in config.nodes.values())
    print(
        f"{config_file} is valid: {len(config.nodes):,} nodes, {ports:,} ports of "
        f"{format_rate(config.network.link_bits_per_second)}, a tick of "
        f"{format_duration(config.network.tick_seconds)}, policy {config.scheduler.policy}, "
        f"switch {config.switch.adapter}"
    )
