"""What goes into the engine and comes out of it: many transfers at a time, as columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from adapters.circuit import Circuit
from controller.core.fabric.cabling import Route
from controller.core.transfers.table import Transfers


@dataclass(slots=True)
class Arrivals:
    """New transfers. Each field has one entry for each of them."""

    src: ArrayLike
    dst: ArrayLike
    """These two come from `Engine.node_ids`."""
    size_bytes: ArrayLike
    weight: ArrayLike
    release: ArrayLike
    arrival: ArrayLike
    """Unique, and rising in the order of acceptance."""
    keys: Sequence[str] | None = None
    """Unique names, for a caller that will ask about single transfers."""
    remaining_bytes: ArrayLike | None = None
    tag: ArrayLike | None = None
    """A number below 2^31 of the caller's own."""
    depending: Sequence[int] = ()
    """The places of those that wait for other transfers. They stay scheduled until they are let go."""
    producer: ArrayLike | None = None
    """For fair share, a number below `MOST_PRODUCERS`."""


class Transfer(Struct, frozen=True, gc=False):
    """One transfer, as it was when it was looked up."""

    key: str
    src: str
    dst: str
    size_bytes: int
    remaining_bytes: int
    granted_bytes: int
    weight: float
    release: float
    arrival: int
    tag: int


class _Column:
    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, batch: "Batch", _: type) -> NDArray[Any]:
        return batch.table.arrays[self._name][batch.rows]  # type: ignore[no-any-return]


class Batch:
    """Some of the engine's transfers. A column is copied out when it is read.

    Read it before the next tick is planned: from then on, the row of a transfer that has ended is used again.
    """

    __slots__ = ("rows", "table")

    src, dst = _Column(), _Column()
    """These two are positions in `node_names`."""
    size_bytes, remaining_bytes, granted_bytes = _Column(), _Column(), _Column()
    weight, release, arrival, tag = _Column(), _Column(), _Column(), _Column()
    producer = _Column()

    def __init__(self, table: Transfers, rows: NDArray[Any]) -> None:
        self.table, self.rows = table, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Batch":
        return Batch(self.table, self.rows[which])

    def __iter__(self) -> Iterator[Transfer]:
        """An object for each transfer, so keep it for a few."""
        name = self.node_names.__getitem__
        numbers = (getattr(self, field).tolist() for field in Transfer.__struct_fields__[3:])
        return map(Transfer, self.keys, map(name, self.src.tolist()), map(name, self.dst.tolist()), *numbers)

    @property
    def keys(self) -> list[str]:
        return self.table.keys.of_many(self.rows)

    @property
    def node_names(self) -> Sequence[str]:
        return self.table.node_names


NO_ROWS: NDArray[Any] = np.zeros(0, np.int32)


@dataclass(slots=True)
class Booked:
    """What one pair has booked for a tick."""

    a: int
    b: int
    """These two are the numbers of `Network.node_numbers`."""
    circuits: int
    grants: tuple[list[tuple[int, int]], list[tuple[int, int]]]
    """For each of its lanes, the rows of the transfers with their bytes."""
    routes: list[Route] = field(default_factory=list)
    """On a fabric, one for each of its circuits."""


@dataclass(slots=True)
class Plan:
    """How a tick begins."""

    released: Batch
    """The transfers for which this is the first tick."""
    remove: Sequence[Circuit]
    add: Sequence[Circuit]
    """Removals go first. A circuit that keeps its ports and changes its route is in both."""
    routes: Sequence[Route] = ()
    """If the network has a `Fabric`, one for each of `add`."""


@dataclass(slots=True)
class Credit:
    """How a tick ended."""

    completed: Batch
    progressed: Batch
    """Moved bytes, and have more to move."""
    delivered_bytes: int
    fractional_flow_time: float
    """For each transfer, its weight times the share of it that moved times its age at the end of the tick."""
    relayed_bytes: float = 0.0
    """The bytes that were granted on paths of several links."""
    forwarded_bytes: float = 0.0
    """The same, with each byte counted once for every relay on its path."""
