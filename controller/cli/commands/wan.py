"""`lightloom wan`."""

import enum
from dataclasses import replace
from typing import Annotated

import typer

from adapters.errors import SettingsError, settings_of
from controller.cli.flags.common import ConfigFile
from controller.config import load_config
from controller.errors import InputError, RunError, quote, suggest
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
            help="memory: the switches alone. netns: also a network namespace a node (Linux).",
        ),
    ] = Backend.MEMORY,
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--switch", metavar="NAME", help="Emulate only this one of [switches]. Repeat it for more."
        ),
    ] = None,
) -> None:
    """Emulate the config's switches, and the WAN behind them.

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
    emulable = {each.name for each in layout.switches if each.name and each.has_emulator}
    for name in only or ():
        if name not in emulable:
            fault = "has an adapter with no emulator" if name in config.switches else "is not in [switches]"
            raise InputError(f"--switch: {quote(name)} {fault}{suggest(name, emulable)}")
    if only:
        layout = replace(layout, left_out=emulable - set(only))

    def announce() -> None:
        lines = [
            f"{each.adapter} switch{f' {each.name}' * bool(each.name)}, "
            f"{each.ingress_count}x{each.ingress_count}, listening on {each.options.endpoint}"
            for each in layout.served
        ]
        if others := config.all_switches.keys() - {each.name for each in layout.served}:
            lines.append(f"not emulated, so no packet crosses them: {', '.join(sorted(others))}")
        if backend is Backend.NETNS:
            rate, delay = (
                format_rate(layout.link_bits_per_second),
                format_duration(layout.reconfig_delay_seconds),
            )
            lines.append(f"links of {rate}, dark for {delay} when switched; enter a node with lightloom exec")
            if layout.round_trip == "distance":
                lines.append("round trips follow from the distances")
            elif layout.round_trip:
                lines.append(f"a round trip takes {format_duration(layout.round_trip)}")
            for node, address in layout.addresses.items():
                ports = ", ".join(map(str, layout.cables.nodes[node])) or "none"
                lines.append(f"  {address:<11} {node} (switch ports: {ports})")
        else:
            lines.append("no packets are carried; --backend netns does that")
        print("\n".join(lines), flush=True)

    try:
        # Options that the daemon would refuse are of no use here either.
        for switch in layout.served:
            with settings_of(switch.name):
                load_adapter(switch.adapter, switch.settings)
        run_emulator(layout, netns=backend is Backend.NETNS, on_ready=announce)
    except SettingsError as error:
        raise InputError(f"{config_file}: {error}") from None
    except EmulatorError as error:
        raise RunError(str(error)) from None
