"""Finds the best pairs among very many, without sorting them all."""

from collections.abc import Iterator, MutableSequence, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from controller.core.transfer import Transfer

_SAMPLE = 2048


class HeadTable:
    """A row for each pair that has work: its nodes, and the place in line of its first transfer."""

    def __init__(self) -> None:
        self._order = np.empty((3, 0))
        self._ends = np.empty((2, 0), np.intp)
        self._spare: list[int] = []
        self._rows = 0
        self._grow()

    def add(self, a: int, b: int) -> int:
        """Return its row: one that was freed, or else the next new one."""
        if self._spare:
            row = self._spare.pop()
        else:
            row = self._rows
            self._rows += 1
            if row == len(self._a):
                self._grow()
        self._a[row] = a
        self._b[row] = b
        return row

    def set(self, row: int, head: Transfer) -> None:
        self._rank[row] = head.rank
        self._release[row] = head.release
        self._arrival[row] = head.arrival

    def remove(self, row: int) -> None:
        self._rank[row] = np.inf
        self._spare.append(row)

    def in_order(self, free: Sequence[int]) -> Iterator[Iterator[tuple[int, int, int]]]:
        """Yield `(row, a, b)` in order, a chunk at a time.

        The caller uses up `free` ports as it goes. Between chunks, pairs with a full end are dropped in bulk.
        """
        rows = np.flatnonzero(self._order[0, : self._rows] < np.inf)
        a, b = self._ends
        while len(rows):
            leading = self._leading(rows, max(128, sum(free) // 2))
            chunk = rows[leading]
            chunk = chunk[np.lexsort(self._order[::-1, chunk])]
            yield zip(chunk.tolist(), a[chunk].tolist(), b[chunk].tolist(), strict=True)
            has_port = np.array(free) > 0
            rows = rows[has_port[a[rows]] & ~leading]
            rows = rows[has_port[b[rows]]]

    def _leading(self, rows: NDArray[np.intp], count: int, level: int = 0) -> NDArray[np.bool_]:
        """Mark roughly the first `count` of `rows`. The number is a guess; that they are the first is not."""
        if len(rows) <= 2 * count:
            return np.ones(len(rows), np.bool_)
        column = self._order[level][rows]
        sample = column[:: max(1, len(rows) // _SAMPLE)]
        place = count * len(sample) // len(rows)
        threshold = np.partition(sample, place)[place]
        leading: NDArray[np.bool_] = column <= threshold
        if np.count_nonzero(leading) > 4 * count and level + 1 < len(self._order):
            tied = np.flatnonzero(column == threshold)
            leading[tied] = self._leading(rows[tied], count, level + 1)
        return leading

    def _grow(self) -> None:
        more = ((0, 0), (0, max(256, self._rows // 2)))
        self._order, self._ends = np.pad(self._order, more), np.pad(self._ends, more)
        # Writing one cell through a memoryview takes half the time that NumPy takes.
        self._rank, self._release, self._arrival = (
            cast(MutableSequence[float], column.data) for column in self._order
        )
        self._a, self._b = (column.data for column in self._ends)
