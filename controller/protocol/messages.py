"""Everything that the daemon publishes, and what movers report."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, Struct

from adapters.circuit import Circuit

Code: TypeAlias = Literal[
    "malformed",
    "invalid",
    "unknown_node",
    "unknown_transfer",
    "conflict",
    "too_large",
    "backlog_full",
    "retained",
    "unavailable",
]
_Message = TypeVar("_Message")


class Event(Struct, frozen=True, omit_defaults=True, gc=False):
    """An answer to a request, or news of a transfer. Fields that do not apply are None."""

    event: str
    """`accepted`, `completed`, `cancelled`, `reweighted`, `status` or `rejected`."""
    id: str | None
    ref: int | None = None
    """The `ref` of the request that this answers."""
    duplicate: bool | None = None
    tick: int | None = None
    release: float | None = None
    completion: float | None = None
    flow_time: float | None = None
    state: str | None = None
    remaining: int | None = None
    weight: float | None = None
    reason: str | None = None
    code: str | None = None
    message: str | None = None


class Topology(Struct, frozen=True):
    """The circuits that the switch confirmed, and how they differ from the last message."""

    tick: int
    circuits: list[Circuit]
    added: list[Circuit]
    removed: list[Circuit]


class DaemonStatus(Struct, frozen=True, omit_defaults=True):
    state: str
    """`online` or `offline`."""
    problems: list[str] = []
    dead_ports: list[tuple[str, int]] = []


class Grant(Struct, frozen=True, gc=False):
    """Leave for one transfer to send `bytes` more in this tick."""

    producer: str
    id: str
    src: str
    dst: str
    size: int
    received: int
    """How much the receiver had reported when the tick began. After a restart, go on from here."""
    bytes: int
    circuits: int
    """How many parallel circuits lead to `dst`."""


class Grants(Struct, frozen=True):
    """All that one node may send in one tick, in order. It replaces the message before it."""

    tick: int
    seconds_left: float
    """Until the tick ends."""
    grants: list[Grant]
    incoming: list[Grant]
    """What other nodes may send to this one."""
    finished: list[tuple[str, str]]
    """The (producer, id) of transfers that this node reported on, and may now forget."""


class Report(Struct, frozen=True, gc=False):
    """The bytes of a transfer that have reached its destination, in all."""

    producer: str
    id: str
    received: Annotated[int, Meta(ge=0, le=2**60)]


def encode(message: Struct | Sequence[Struct], as_json: bool = False) -> bytes:
    return msgspec.json.encode(message) if as_json else msgspec.msgpack.encode(message)


def decode(payload: bytes, kind: type[_Message]) -> _Message | None:
    """Read either encoding. None if the payload is no such message."""
    try:
        if payload.lstrip()[:1] in (b"{", b"["):
            return msgspec.json.decode(payload, type=kind)
        # Skipping through it first exposes a header that claims more than is there, before any allocation.
        msgspec.msgpack.decode(payload, type=msgspec.Raw)
        return msgspec.msgpack.decode(payload, type=kind)
    except (ValueError, RecursionError):
        return None
