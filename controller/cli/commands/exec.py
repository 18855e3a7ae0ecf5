"""`lightloom exec`."""

import os
import signal
from typing import Annotated

import typer

from adapters import SettingsError
from controller.cli.flags.common import ConfigFile
from controller.config import load_config
from controller.errors import InputError, RunError, quote, suggest

PANEL = "Emulate"


def command(
    config_file: ConfigFile,
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node of the config.")],
    program: Annotated[
        list[str] | None,
        typer.Argument(metavar="PROGRAM", help="What to run, after `--`. By default, your shell."),
    ] = None,
) -> None:
    """Run a program inside a node of the emulated WAN.

    It needs a running `lightloom wan --backend netns` with the same config.

    Example: lightloom exec --config lightloom.toml chicago -- ping -c 3 10.0.0.2
    """
    from adapters.emulator.errors import EmulatorError
    from adapters.emulator.node_entry import enter_node
    from controller.wan import wan_layout

    config = load_config(config_file)
    if node not in config.nodes:
        raise InputError(f"{config_file} has no node {quote(node)}{suggest(node, config.nodes)}")
    layout = wan_layout(config)
    try:
        enter_node(layout, node)
    except SettingsError as error:
        raise InputError(f"{config_file}: {error}") from None
    except EmulatorError as error:
        raise RunError(str(error)) from None
    words = program or [os.environ.get("SHELL") or "sh"]
    environment = {**os.environ, "LIGHTLOOM_NODE": node, "LIGHTLOOM_NODE_ADDRESS": layout.addresses[node]}
    for number in (
        signal.SIGPIPE,
        signal.SIGXFSZ,
    ):  # Python ignores these, and the program would inherit that
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(words[0], words, environment)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it has no name"
        raise InputError(f"cannot run {quote(words[0])}: {cause}") from None
