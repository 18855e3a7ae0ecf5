"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from adapters.errors import SettingsError, settings_of
from adapters.plugins import load_adapter
from controller.config import Config, load_config
from controller.config.own_policies import load_policy
from controller.errors import InputError

_Value = TypeVar("_Value")
_Command = Callable[..., object]

ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The daemon's config file.")]
OptionalConfigFile = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="The daemon's config file.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def checked_config(path: Path, loaded: Config | None = None) -> Config:
    """The config, once adapter, policy, TLS and store have accepted their parts too. Nothing is contacted."""
    from controller.mqtt import tls_context
    from controller.service.producers.logins import Logins
    from controller.service.store import make_store

    config = loaded or load_config(path)
    try:
        for name, switch in config.all_switches.items():
            with settings_of(name):
                load_adapter(switch.adapter, config.adapter_settings(name))
        load_policy(config.scheduler.policy, config.directory)
        tls_context(config.bus)
        Logins(config)
        make_store(config.store)
    except (InputError, SettingsError) as error:
        raise InputError(f"{path}: {error}") from None
    return config


def takes_flags(gather: Callable[..., object]) -> Callable[[_Command], _Command]:
    """Give a command the parameters of `gather` in place of its first, which gets what `gather` returns."""

    def decorate(command: _Command) -> _Command:
        shared = inspect.signature(gather).parameters
        first, *own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [item.replace(kind=inspect.Parameter.KEYWORD_ONLY) for item in (*own, *shared.values())]

        @functools.wraps(command)
        def gathering(**given: object) -> object:
            gathered = gather(**{name: given.pop(name) for name in shared})
            return command(**{first.name: gathered}, **given)

        gathering.__dict__["__signature__"] = inspect.Signature(parameters)
        gathering.__annotations__ = {item.name: item.annotation for item in parameters}
        return gathering

    return decorate


def parse_flag(name: str, parse: Callable[[object], _Value], value: object) -> _Value:
    """Parse a flag or an argument as the config would, and name it in the error."""
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
