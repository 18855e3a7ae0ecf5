"""A trace as columns, which is how the engine and the bounds take it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from controller.core.batches import Arrivals
from controller.workloads.trace import Row


class Demand(Sequence[Row]):
    """Still the sequence of its rows, so that it can be made once and passed wherever rows are taken."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        numbers = _Numbers()
        self.src, self.dst = (
            np.fromiter(map(numbers.__getitem__, map(attrgetter(end), rows)), np.int32, len(rows))
            for end in ("src", "dst")
        )
        """Positions in `nodes`."""
        self.nodes = list(numbers)
        self.size, self.weight, self.release = (
            np.fromiter(map(attrgetter(field), rows), kind, len(rows))
            for field, kind in (("size", np.int64), ("weight", np.float64), ("release", np.float64))
        )

    @staticmethod
    def of(rows: Sequence[Row]) -> "Demand":
        return rows if isinstance(rows, Demand) else Demand(rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | Sequence[Row]:
        return self._rows[index]

    @cached_property
    def moments(self) -> tuple[list[float], NDArray[Any]]:
        """The distinct releases in order, and for each transfer the position of its own among them."""
        releases, positions = np.unique(self.release, return_inverse=True)
        return releases.tolist(), positions

    @cached_property
    def pairs(self) -> list[tuple[str, str, int]]:
        """Each distinct (src, dst) with the number of its first row, in the order of those rows."""
        _, firsts = np.unique(self.src.astype(np.int64) * len(self.nodes) + self.dst, return_index=True)
        firsts.sort()
        ends = zip(self.src[firsts].tolist(), self.dst[firsts].tolist(), firsts.tolist(), strict=True)
        return [(self.nodes[src], self.nodes[dst], first) for src, dst, first in ends]

    def arrivals(self, numbers: NDArray[Any]) -> Arrivals:
        """These rows, for an engine whose node ids are the positions in `nodes`."""
        columns = self.src, self.dst, self.size, self.weight, self.release
        src, dst, size, weight, release = (column.take(numbers) for column in columns)
        return Arrivals(src, dst, size, weight, release, numbers)


class _Numbers(dict[str, int]):
    def __missing__(self, name: str) -> int:
        self[name] = len(self)
        return self[name]
