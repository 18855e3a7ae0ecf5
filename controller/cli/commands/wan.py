"""`lightloom wan`."""

import enum
from typing import Annotated

import typer

from adapters import SettingsError
from controller.cli.flags.common import ConfigFile
from controller.config import load_config
from controller.errors import InputError, RunError
from controller.units import format_duration, format_rate

PANEL = "Emulate"


class Backend(enum.StrEnum):
    MEMORY = "memory"
    NETNS = "netns"


def command(
    config_file: ConfigFile,
    backend: Annotated[
        Backend,
        typer.Option(
            case_sensitive=False,
            help="memory: the switch alone. netns: also a network namespace a node (Linux).",
        ),
    ] = Backend.MEMORY,
) -> None:
    """Emulate the config's switch, and the WAN behind it.

    Example: lightloom wan --config lightloom.toml --backend netns
    """
    from adapters.emulator.errors import EmulatorError
    from adapters.emulator.serve import run_emulator
    from adapters.plugins import load_adapter
    from controller.logs import configure_logs
    from controller.wan import wan_layout

    config = load_config(config_file)
    configure_logs(config.log.level, config.log.format)
    layout = wan_layout(config)

    def announce() -> None:
        size = layout.ingress_count
        lines = [f"{config.switch.adapter} switch, {size}x{size}, listening on {layout.options.endpoint}"]
        if backend is Backend.NETNS:
            rate, delay = (
                format_rate(layout.link_bits_per_second),
                format_duration(layout.reconfig_delay_seconds),
            )
            lines.append(f"links of {rate}, dark for {delay} when switched; enter a node with lightloom exec")
            for node, address in layout.addresses.items():
                ports = ", ".join(map(str, layout.settings.ports[node])) or "none"
                lines.append(f"  {address:<11} {node} (switch ports: {ports})")
        else:
            lines.append("no packets are carried; --backend netns does that")
        print("\n".join(lines), flush=True)

    try:
        # Options that the daemon would refuse are of no use here either.
        load_adapter(config.switch.adapter, layout.settings)
        run_emulator(layout, netns=backend is Backend.NETNS, on_ready=announce)
    except SettingsError as error:
        raise InputError(f"{config_file}: {error}") from None
    except EmulatorError as error:
        raise RunError(str(error)) from None
