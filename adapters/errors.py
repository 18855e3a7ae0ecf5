"""What can go wrong at a switch. Messages are logged and shown, so they never hold a secret."""

import contextlib
import re
from collections.abc import Iterable, Iterator

from adapters.circuit import Port


class AdapterError(Exception):
    """The base of every error that an adapter raises on purpose."""


class SettingsError(AdapterError):
    """The config does not suit this adapter. The message names the key."""


class UnreachableError(AdapterError):
    """The switch did not answer. Any part of a change may have been made."""


class RefusedError(AdapterError):
    """The switch answered, and did not make all of a change.

    `ports` names the ports at fault, where the switch says. The daemon plans around them for a while.
    """

    def __init__(self, message: str, ports: Iterable[Port] = ()) -> None:
        super().__init__(message)
        self.ports = frozenset(ports)


def with_keys_of(switch: str, message: str) -> str:
    """Adapters name their keys as `switch.KEY`. Those of a named switch are `switches.NAME.KEY`."""
    if not switch:
        return message
    message = message.replace("[switch]", f"[switches.{switch}]")
    return re.sub(r"(?<![\w./'\"-])switch\.(?=[a-z])", lambda _: f"switches.{switch}.", message)


@contextlib.contextmanager
def settings_of(switch: str) -> Iterator[None]:
    """Make a `SettingsError` say which switch it is about."""
    try:
        yield
    except SettingsError as error:
        message = with_keys_of(switch, str(error))
        is_named = not switch or f"switches.{switch}" in message
        raise SettingsError(message if is_named else f"switches.{switch}: {message}") from None
