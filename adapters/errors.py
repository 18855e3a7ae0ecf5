"""What can go wrong at a switch. Messages are logged and shown, so they never hold a secret."""

from collections.abc import Iterable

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
