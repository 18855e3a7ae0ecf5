"""What the adapter needs from either dialect."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol


class CrossConnect(NamedTuple):
    """One path through the switch, which carries one direction of a circuit."""

    ingress: int
    egress: int


class Size(NamedTuple):
    """Ingress ports are numbered from 1, and egress ports follow them."""

    ingress_count: int
    egress_count: int


class SessionError(Exception):
    """The connection is of no more use. The message says why."""


class Session(Protocol):
    """One connection to the switch. Calls raise `SessionError` or `OSError`."""

    async def open(self) -> None: ...

    def abort(self) -> None:
        """Drop the connection at once, whatever state it is in. It may be opened again."""

    async def size(self) -> Size | None:
        """None if the switch does not say, or has no fixed sides."""

    async def cross_connects(self) -> set[CrossConnect]:
        """Everyone's, not only ours."""

    async def out_of_service(self, switch_ports: Sequence[int]) -> dict[int, str]:
        """Those of the ports that are "disabled" or "failed"."""

    def removal(self, cross_connects: Sequence[CrossConnect]) -> str:
        """The command that removes them."""

    def addition(self, cross_connects: Sequence[CrossConnect]) -> str:
        """The command that adds them."""

    async def send(self, command: str) -> None:
        """Return once the switch has dealt with the command. Only reading back tells whether it obeyed."""
