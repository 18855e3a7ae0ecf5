"""A trace as columns, which is how the engine and the bounds take it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from controller.core.transfers.batches import Arrivals
from controller.workloads.trace import Row, Trace


class TraceColumns(Sequence[Row]):
    """Still the sequence of its rows, so that it can be made once and passed wherever rows are taken."""

    def __init__(self, source: Sequence[Row] | Trace) -> None:
        self._trace = trace = source if isinstance(source, Trace) else Trace.from_rows(source)
        self.nodes = trace.node_names
        self.src, self.dst = trace.src, trace.dst
        """Positions in `nodes`."""
        self.size, self.weight, self.release = trace.size, trace.weight, trace.release
        self.group = trace.read_groups.numbers if trace.read_groups else None
        self.deadline = trace.read_deadlines
        """These two are as in `Trace`, and None also if the column could not be read."""
        self.group_names = trace.read_groups.names if trace.read_groups else []
        self.dependencies = trace.dependencies
        self.producers = trace.read_producers

    @staticmethod
    def of(rows: Sequence[Row]) -> "TraceColumns":
        return rows if isinstance(rows, TraceColumns) else TraceColumns(rows)

    def __len__(self) -> int:
        return len(self._trace)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._trace.rows)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | Sequence[Row]:
        return self._trace.rows[index]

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

    def require(self, column: str) -> None:
        self._trace.require(column)

    def by_pair(self, figure: Callable[[str, str], float]) -> NDArray[np.float64]:
        """A figure for each transfer, which is worked out once for each distinct (src, dst)."""
        _, firsts, positions = np.unique(
            self.src.astype(np.int64) * len(self.nodes) + self.dst, return_index=True, return_inverse=True
        )
        ends = zip(self.src[firsts].tolist(), self.dst[firsts].tolist(), strict=True)
        return np.array([figure(self.nodes[src], self.nodes[dst]) for src, dst in ends]).take(positions)

    def arrivals(self, numbers: NDArray[Any], releases: NDArray[Any] | None = None) -> Arrivals:
        """These rows, for an engine whose node ids are the positions in `nodes`."""
        columns = self.src, self.dst, self.size, self.weight, self.release if releases is None else releases
        src, dst, size, weight, release = (column.take(numbers) for column in columns)
        return Arrivals(src, dst, size, weight, release, numbers)
