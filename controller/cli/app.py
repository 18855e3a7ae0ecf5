"""Assembles the commands, and turns errors into one message and an exit code."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from adapters import SettingsError
from controller.cli import commands
from controller.compiled import engine_build
from controller.errors import InputError, RunError
from controller.version import __version__

_PANELS = ("Run", "Produce", "Operate", "Analyse", "Emulate")


def _without_type_names(parameters: list[Any]) -> list[Any]:
    """Typer's help prints `<bool>` beside a flag, as if it took a value, and `<str>` beside an argument."""
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_names(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # Typer keeps the order within one flag, but --include and --exclude count in their order together.
        ctx.meta["order"] = [each.name for each in self.make_parser(ctx).parse_args(list(args))[2]]
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)]


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_names(super().get_params(ctx))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lightloom {__version__} (engine {engine_build()})")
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
        cls=_Group,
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
        app.command(name, cls=_Command, rich_help_panel=module.PANEL)(module.command)
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A name that the terminal's encoding lacks must not end a list.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="lightloom")
    except (InputError, SettingsError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) else 2)
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Keep Python from failing again as it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
