"""Assembles the commands, and turns errors into one message and an exit code."""

import importlib
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from adapters import SettingsError
from controller.cli import commands
from controller.compiled import engine_build
from controller.errors import InputError, RunError

_PANELS = ("Run", "Produce", "Analyse", "Emulate")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lightloom {version('lightloom')} (engine {engine_build()})")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Schedule bulk transfers on a reconfigurable optical network.

    Example: lightloom demo
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="lightloom",
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    modules = {
        found.name: importlib.import_module(f"{commands.__name__}.{found.name}")
        for found in pkgutil.iter_modules(commands.__path__)
    }
    for name, module in sorted(modules.items(), key=lambda item: _PANELS.index(item[1].PANEL)):
        app.command(name, rich_help_panel=module.PANEL)(module.command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="lightloom")
    except (InputError, SettingsError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) else 2)
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Keep Python from failing again as it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
