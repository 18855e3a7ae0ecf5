"""What goes into the store and comes out of it."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct

from controller.errors import RunError
from controller.protocol.files import Failure, FileCopy
from controller.protocol.messages import Drained
from controller.service.store.history import HistoryChanges
from controller.service.store.jobs import JobChanges


class StoreError(RunError):
    """The store failed, and may come back. A commit that ends in this may or may not have been made."""


class DiskFullError(StoreError):
    """The database has no room, so no daemon can lead on it."""


class UnusableStoreError(RunError):
    """The store is damaged, too new, not ours, or in use. Trying again cannot help."""


def transfer_key(producer: str, transfer_id: str) -> str:
    """Ids belong to their producer, whose name cannot hold a slash."""
    return f"{producer}/{transfer_id}"


def split_key(key: str) -> tuple[str, str]:
    producer, _, transfer_id = key.partition("/")
    return producer, transfer_id


def columns_of(rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """Several times faster than `zip(*rows)`, which makes an iterator for each row."""
    width, cells = len(rows[0]), list(chain.from_iterable(rows))
    return [cells[column::width] for column in range(width)]


@dataclass
class Marks:
    """The counters that every commit carries."""

    tick: int = 0
    """The last one that was credited."""
    clock: float = 0.0
    skew: float = 0.0
    """These two let the next leader continue the `Timeline`."""
    last_arrival: int = 0
    last_position: int = 0
    announced: int = 0
    """The broker has confirmed the results up to this position."""
    downtime: float = 0.0
    """All the time in which no daemon led. Only the wall clock knows it, so retention leaves it out."""


class Accepted(NamedTuple):
    """A transfer as it was submitted. Only its release changes, if it has waited for others."""

    arrival: int
    key: str
    src: str
    dst: str
    size_bytes: int
    weight: float
    release: float
    """On the timeline."""
    asked_release: float | None
    as_json: int


class Result(Struct, frozen=True, gc=False):
    """How a transfer ended. Times are Unix seconds, but `ended` is on the timeline, less the downtime."""

    position: int
    arrival: int
    ended: float
    remaining_bytes: int
    """Above 0 if it was cancelled, or failed."""
    weight: float
    tick: int
    release: float
    completion: float
    flow_time: float
    key: str
    as_json: int
    failure: Failure | None = None
    by: str | None = None
    """The operator who cancelled it."""


class Tally(NamedTuple):
    """Of some transfers that have ended."""

    completed: int = 0
    failed: int = 0
    cancelled: int = 0
    delivered_bytes: int = 0
    flow_time: float = 0.0
    """The sum over the completed ones."""

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(map(operator.add, self, other))

    def minus(self, other: "Tally") -> "Tally":
        return Tally._make(map(operator.sub, self, other))


class Group(Struct, gc=False):
    """A producer's transfers that share a name. It is remembered for as long as one of them is."""

    number: int
    """The arrival of its first member."""
    key: str
    unfinished: int = 0
    completed: int = 0
    cancelled: int = 0
    failed: int = 0
    size_bytes: float = 0.0
    undelivered_bytes: float = 0.0
    """Of the members that were cancelled or failed. Both sums can outgrow 64 bits."""
    release: float = 0.0
    opened: float = 0.0
    """The first release since it last had no unfinished member."""
    completion: float = 0.0
    """When a member last ended. These three are Unix seconds."""


class Terms(NamedTuple):
    """What only some transfers have. Never changes."""

    group_key: str | None = None
    deadline: float | None = None
    """On the timeline."""
    asked_deadline: float | None = None


class Era(NamedTuple):
    """The transfers that one leader accepted."""

    first_arrival: int
    serial_offset: int
    backed_up: float | None = None
    """In a copy of the store, the Unix time up to which it knows what became of them."""


class Record(NamedTuple):
    accepted: Accepted
    result: Result | None
    file: FileCopy | None = None
    terms: Terms | None = None
    depends_on: tuple[str, ...] = ()
    asked_expiry: float | None = None
    sequel: str | None = None


Waiting: TypeAlias = tuple[int, str, str, str, int, float, float, int, int]
"""Arrival, key, src, dst, size, weight now, release, remaining bytes, as_json."""

GateRow: TypeAlias = tuple[int, bytes, int, float | None, bytes | None]
"""Number, the key that is waited for, whether it is a group's, when it was settled, and why it failed."""


@dataclass
class Changes:
    """Made all together or not at all."""

    accepted: list[Accepted] = field(default_factory=list)
    progress: list[tuple[int, int, float]] = field(default_factory=list)
    """Arrival, remaining bytes, weight."""
    results: list[Result] = field(default_factory=list)
    prune_before: float | None = None
    """Forget some of the announced results that ended before this."""
    files: list[tuple[int, FileCopy]] = field(default_factory=list)
    """Of the accepted transfers that name any, with the arrival."""
    terms: list[tuple[int, int | None, float | None, float | None]] = field(default_factory=list)
    """Of the accepted transfers that have any: arrival, the group's number, deadline and asked deadline."""
    groups: Sequence[Group] = ()
    paused: dict[int, bool] = field(default_factory=dict)
    """By arrival."""
    permits: list[tuple[int, bytes, bytes]] = field(default_factory=list)
    """Arrival, seal, and the path of the root under which the file lies."""
    dependants: list[tuple[int, Sequence[str], Sequence[int]]] = field(default_factory=list)
    """Of accepted transfers that have a `depends_on`: arrival, its names, and the numbers of its gates."""
    gates: dict[int, GateRow | None] = field(default_factory=dict)
    """By number. None for one that is gone."""
    releases: list[tuple[float, list[int]]] = field(default_factory=list)
    """A time, and the arrivals of those that waited for others until then."""
    interventions: list[tuple[int, str, str]] = field(default_factory=list)
    """Arrival, `pause` or `cancel`, and the operator."""
    drains: Sequence[Drained] | None = None
    """All that stand, if they have changed."""
    usage: Mapping[tuple[int, str], Tally] = field(default_factory=dict)
    """Of the results, by minute and producer."""
    prune_failures_before: float | None = None
    """If given, failures outlast `prune_before` until this, as far as there is room."""
    history: HistoryChanges = field(default_factory=HistoryChanges)
    era: Era | None = None
    """That of a new leader."""
    jobs: JobChanges | None = None
