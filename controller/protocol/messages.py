"""What the daemon tells producers and onlookers, and how any message is encoded."""

from collections.abc import Iterator, Sequence
from typing import Generic, Literal, TypeAlias, TypeVar

import msgspec
from msgspec import Struct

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
    "internal",
    "forbidden_path",
    "deadline_unmeetable",
    "forbidden",
]
_Message = TypeVar("_Message")
_FIRST_PART_ITEMS = 1000


class Event(Struct, frozen=True, omit_defaults=True, gc=False):
    """An answer to a request, or news of a transfer. Fields that do not apply are None."""

    event: str
    """Such as `accepted`, `completed`, `status` or `rejected`."""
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
    src: str | None = None
    dst: str | None = None
    src_path: str | None = None
    dst_path: str | None = None
    size: int | None = None
    percent: float | None = None
    rate: float | None = None
    """In bytes a second."""
    paths: list[list[str]] | None = None
    """The nodes that its bytes pass through now, from `src` to `dst`."""
    estimate: float | None = None
    """When it should finish, in Unix seconds."""
    deadline: float | None = None
    earliest: float | None = None
    """The first deadline that could be promised. Both are Unix seconds."""
    late: str | None = None
    """In a status, why the deadline is missed."""
    group: str | None = None
    counts: dict[str, int] | None = None
    """A group's members: `unfinished`, `completed`, `cancelled` and `failed`."""
    entries: "list[Event] | None" = None
    """A page of a list."""
    count: int | None = None
    """How many transfers an action by filter has changed."""
    next: int | None = None
    """The `after` of the following page, if there is one."""
    producer: str | None = None
    """In an entry for an operator, whose it is."""
    by: str | None = None
    """The operator who made this change."""
    delivered: int | float | None = None
    """In a producer's usage, or a run, its bytes."""
    limited_by: str | None = None
    """What keeps it from going faster: `cap`, `disk`, `network` or `ports`."""
    expire: float | None = None
    """When it fails if it has not ended, in Unix seconds."""
    sequel: str | None = None
    """Of a failure: `retried`, or `mended` once a later request or run has done its work."""
    run: str | None = None
    label: str | None = None


Addressed: TypeAlias = tuple[str, int, Event]
"""The producer, whether it reads JSON, and an event for it."""


class RoutedCircuit(Circuit, frozen=True, order=True, gc=False, omit_defaults=True):
    """A circuit of a network with several switches."""

    via: tuple[str, ...] | None = None
    """Its switches, from `a` to `b`."""
    channels: tuple[int, ...] | None = None
    """One for each fibre between them, counted from 0."""


_Circuit = TypeVar("_Circuit", bound=Circuit)


class Topology(Struct, Generic[_Circuit], frozen=True):
    """The circuits that the switches confirmed, and how they differ from the last message."""

    tick: int
    circuits: list[_Circuit]
    added: list[_Circuit]
    removed: list[_Circuit]


class Drained(Struct, frozen=True, omit_defaults=True):
    """A part of the network that an operator has taken out of use."""

    kind: str
    """`node`, `switch` or `fibre`."""
    names: tuple[str, ...]
    """Its name. A fibre has those of its two switches."""
    by: str
    since: float
    reason: str | None = None


class DaemonStatus(Struct, frozen=True, omit_defaults=True):
    state: str
    """`online` or `offline`."""
    problems: list[str] = []
    dead_ports: list[tuple[str, int]] = []
    drained_nodes: list[str] = []
    silent_movers: list[str] = []
    refused_reload: str | None = None
    """Why the last reload was refused, until one succeeds."""
    drains: list[Drained] = []


def encode(message: Struct | Sequence[Struct], as_json: bool = False) -> bytes:
    return msgspec.json.encode(message) if as_json else msgspec.msgpack.encode(message)


def encode_in_parts(items: Sequence[Struct], max_bytes: int, as_json: bool = False) -> Iterator[bytes]:
    """The items in order, as arrays of at most `max_bytes` each. An item that is larger goes alone."""
    start, count = 0, min(len(items), _FIRST_PART_ITEMS)
    while start < len(items):
        part = items[start : start + count]
        payload = encode(part, as_json)
        if len(payload) <= max_bytes or len(part) == 1:
            yield payload
            start += len(part)
        # Aiming a little low saves encoding most parts twice.
        count = max(1, int(0.95 * len(part) * max_bytes / len(payload)))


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
