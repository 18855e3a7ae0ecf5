"""Every unfinished transfer, as one row of a table."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Final

import cython
import numpy as np
from numpy.typing import NDArray

from controller.core.arrays.columns import (
    BigInt,
    Bytes,
    Floats,
    Ints,
    Longs,
    Shorts,
    as_array,
    as_floats,
    as_ints,
    as_longs,
    grow,
    new_bytes,
    new_floats,
    new_ints,
    new_longs,
    new_shorts,
    roomy,
)
from controller.core.arrays.containers import Rows
from controller.core.transfers.groups import Groups
from controller.core.transfers.keys import Keys
from controller.core.transfers.states import ARRIVED, ENDED, SCHEDULED

_COLUMNS = (
    *("src", "dst", "size_bytes", "remaining_bytes", "granted_bytes", "weight", "release", "arrival", "tag"),
    *("state", "held", "rank", "lane", "parent", "left", "right", "older", "younger", "producer"),
)
_CARRY_BYTES: Final[int] = 2**61


@cython.final
@cython.cclass
class ByteCount:
    """A sum of sizes, which can outgrow 64 bits."""

    def __init__(self) -> None:
        self._small: int = 0
        self._carried: BigInt = 0

    def add(self, size_bytes: int) -> None:
        self._small += size_bytes
        if not -_CARRY_BYTES < self._small < _CARRY_BYTES:
            self._carried += self._small
            self._small = 0

    def total(self) -> BigInt:
        return self._carried + self._small


@cython.final
@cython.cclass
class TreeLinks:
    """By row: which of some `PairQueues` a transfer is in, and its place there."""

    def __init__(self) -> None:
        self.lane: Ints = new_ints(1)
        self.parent: Ints = new_ints(1)
        self.left: Ints = new_ints(1)
        self.right: Ints = new_ints(1)


@cython.final
@cython.cclass
class Transfers:
    """A row is used again, but only after `recycle`. So what has ended can be read until the next plan."""

    def __init__(self) -> None:
        self.src: Ints = new_ints(1)
        self.dst: Ints = new_ints(1)
        """These two are positions in `node_names`, which outlast a change of the network."""
        self.size_bytes: Longs = new_longs(1)
        self.remaining_bytes: Longs = new_longs(1)
        self.granted_bytes: Longs = new_longs(1)
        """What it may move in the open tick."""
        self.weight: Floats = new_floats(1)
        self.release: Floats = new_floats(1)
        self.arrival: Longs = new_longs(1)
        """Unique, and rising in the order of acceptance."""
        self.tag: Ints = new_ints(1)
        """The caller's own. The engine only carries it."""
        self.producer: Shorts = new_shorts(1)
        """Whose share it counts against."""
        self.state: Bytes = new_bytes(1)
        self.held: Shorts = new_shorts(1)
        """The bits of `holds.Cause`."""
        self.rank: Floats = new_floats(1)
        """The policy's verdict: lower goes first."""
        self.lane: Ints = new_ints(1)
        self.parent: Ints = new_ints(1)
        self.left: Ints = new_ints(1)
        self.right: Ints = new_ints(1)
        """These three are its place in a lane, and belong to `PairQueues`."""
        self.links: TreeLinks = TreeLinks()
        """The same four columns."""
        self.older: Ints = new_ints(1)
        self.younger: Ints = new_ints(1)
        """These two are a ring of the released transfers, by age. Row 0 closes it."""

        self.keys: Keys = Keys()
        self.groups: Groups = Groups()
        self.node_names: list[str] = []
        self.rows_used: int = 1
        self.released_count: int = 0
        self.scheduled_count: int = 0
        self.backlog_bytes: ByteCount = ByteCount()
        """What the released transfers have left."""
        self.arrays: dict[str, NDArray[Any]] = {}
        """The columns by name, for NumPy."""

        self._node_ids: dict[str, int] = {}
        self._spare: Rows = Rows()
        self._ended: Rows = Rows()
        self._weight: float = 0.0
        self._peak_weight: float = 0.0
        self._make_room(0)

    def node_id(self, name: str) -> int:
        known = self._node_ids.get(name)
        if known is None:
            known = self._node_ids[name] = len(self.node_names)
            self.node_names.append(name)
        return known

    def node_ids(self, names: Iterable[str]) -> list[int]:
        return [self.node_id(name) for name in names]

    def add(self, arrivals: Any, now: float) -> NDArray[Any]:
        """Take `Arrivals`, and return their rows. Those with a release after `now` are scheduled."""
        src: Ints = as_ints(arrivals.src)
        dst: Ints = as_ints(arrivals.dst)
        size_bytes: Longs = as_longs(arrivals.size_bytes)
        remaining_bytes: Longs = size_bytes
        if arrivals.remaining_bytes is not None:
            remaining_bytes = as_longs(arrivals.remaining_bytes)
        weight: Floats = as_floats(arrivals.weight)
        release: Floats = as_floats(arrivals.release)
        arrival: Longs = as_longs(arrivals.arrival)
        tag: Ints = new_ints(len(src)) if arrivals.tag is None else as_ints(arrivals.tag)
        producer: Ints = new_ints(len(src)) if arrivals.producer is None else as_ints(arrivals.producer)
        keys = arrivals.keys
        if self.rows_used + len(src) - self._spare.count > len(self.state):
            self._make_room(len(src))
        rows: Ints = new_ints(len(src))
        for index in range(len(src)):
            row: int = self._new_row()
            rows[index] = row
            self.src[row] = src[index]
            self.dst[row] = dst[index]
            self.size_bytes[row] = size_bytes[index]
            self.remaining_bytes[row] = remaining_bytes[index]
            self.weight[row] = weight[index]
            self.release[row] = release[index]
            self.arrival[row] = arrival[index]
            self.tag[row] = tag[index]
            self.producer[row] = producer[index]
            if keys is not None:
                self.keys.add(row, keys[index])
            if release[index] > now:
                self.state[row] = SCHEDULED
                self.scheduled_count += 1
            else:
                self._count_as_released(row)
        return as_array(rows)

    def group(self, rows: Ints, names: Sequence[Hashable]) -> None:
        """Put new transfers into the groups of these names. None stands for no group."""
        for index in range(len(rows)):
            row: int = rows[index]
            name = names[index]
            if name is not None:
                self.groups.join(row, name, self.src[row], self.dst[row], self.weight[row], self.release[row])
                self.groups.add_bytes(row, self.size_bytes[row], self.remaining_bytes[row])

    def release_scheduled(self, rows: Ints) -> None:
        self.scheduled_count -= len(rows)
        for index in range(len(rows)):
            self._count_as_released(rows[index])

    def advance(self, row: int, moved_bytes: int) -> None:
        self.remaining_bytes[row] -= moved_bytes
        self.backlog_bytes.add(-moved_bytes)
        if self.groups.of(row):
            self.groups.add_bytes(row, 0, -moved_bytes)

    def reweight(self, row: int, weight: float) -> None:
        if self.state[row] != SCHEDULED:
            self._add_weight(weight - self.weight[row])
        if self.groups.of(row):
            self.groups.reweight(row, self.weight[row], weight)
        self.weight[row] = weight

    def end(self, row: int) -> None:
        """It must have left its lane."""
        if self.state[row] == SCHEDULED:
            self.scheduled_count -= 1
        else:
            self.released_count -= 1
            self.backlog_bytes.add(-self.remaining_bytes[row])
            self._weight -= self.weight[row]
            self.younger[self.older[row]] = self.younger[row]
            self.older[self.younger[row]] = self.older[row]
        if self.groups.of(row):
            # What it has moved still counts towards the group's size.
            self.groups.add_bytes(row, -self.remaining_bytes[row], -self.remaining_bytes[row])
            self.groups.leave(row, self.weight[row])
        self.state[row] = ENDED
        self.held[row] = 0
        self.granted_bytes[row] = 0
        self.keys.retire(row)
        self._ended.append(row)

    def recycle(self) -> None:
        """Nobody may still hold the row of a transfer that has ended."""
        while self._ended.count:
            row = self._ended.pop()
            self.keys.forget(row)
            self._spare.append(row)

    def numbers(self, row: int) -> tuple[int, int, int, float, float, int, int]:
        """The fields of a `Transfer` that follow its key and its ends."""
        return (
            self.size_bytes[row],
            self.remaining_bytes[row],
            self.granted_bytes[row],
            self.weight[row],
            self.release[row],
            self.arrival[row],
            self.tag[row],
        )

    def goes_before(self, row: int, other: int) -> bool:
        """The order of service."""
        if self.rank[row] != self.rank[other]:
            return self.rank[row] < self.rank[other]
        if self.release[row] != self.release[other]:
            return self.release[row] < self.release[other]
        return self.arrival[row] < self.arrival[other]

    def backlog_weight(self) -> float:
        """Of the released transfers."""
        # Once most of the sum has cancelled out, its rounding errors are all that is left of it.
        if self._weight < self._peak_weight * 1e-6:
            self._weight = math.fsum(self.arrays["weight"][self.oldest(self.released_count, False)].tolist())
            self._peak_weight = self._weight
        return self._weight

    def oldest(self, count: int, without_grant: bool) -> NDArray[Any]:
        """The rows of up to `count` released transfers, oldest first."""
        rows: Rows = Rows()
        row: int = self.younger[0]
        while row and rows.count < count:
            if not (without_grant and self.granted_bytes[row]):
                rows.append(row)
            row = self.younger[row]
        return rows.copy()

    def rows_in(self, states: list[int]) -> NDArray[Any]:
        """It reads the whole table."""
        return np.flatnonzero(np.isin(self.arrays["state"][: self.rows_used], states)).astype(np.int32)

    def sort_by_age(self) -> None:
        """Needed if released transfers were not added in the order of their release."""
        rows = self.oldest(self.released_count, False)
        releases = self.arrays["release"][rows]
        if (np.diff(releases) < 0).any():
            ordered: Ints = as_ints(rows[np.argsort(releases, kind="stable")])
            self.older[0] = self.younger[0] = 0
            for index in range(len(ordered)):
                self._append_youngest(ordered[index])

    def _new_row(self) -> int:
        if self._spare.count:
            return self._spare.pop()
        self.rows_used += 1
        return self.rows_used - 1

    def _count_as_released(self, row: int) -> None:
        self.state[row] = ARRIVED
        self.released_count += 1
        self.backlog_bytes.add(self.remaining_bytes[row])
        self._add_weight(self.weight[row])
        self._append_youngest(row)

    def _append_youngest(self, row: int) -> None:
        self.older[row] = self.older[0]
        self.younger[row] = 0
        self.younger[self.older[0]] = row
        self.older[0] = row

    def _add_weight(self, weight: float) -> None:
        self._weight += weight
        if self._weight > self._peak_weight:
            self._peak_weight = self._weight

    def _make_room(self, more: int) -> None:
        self.arrays = {}
        grow(self, _COLUMNS, roomy(self.rows_used + more))
        self.arrays = {name: as_array(getattr(self, name)) for name in _COLUMNS}
        self.links.lane, self.links.parent = self.lane, self.parent
        self.links.left, self.links.right = self.left, self.right
