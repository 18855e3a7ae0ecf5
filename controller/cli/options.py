"""Flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from controller.errors import InputError

_Value = TypeVar("_Value")

ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The daemon's config.")]
OptionalConfigFile = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="The daemon's config.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def parse_flag(name: str, parse: Callable[[object], _Value], value: object) -> _Value:
    """Parse a flag or an argument as the config would, and name it in the error."""
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
