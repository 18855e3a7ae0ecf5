"""The places of very many pairs, in columns that NumPy can search."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.core import selection
from controller.core.selection import Rows

Place = tuple[float, float, float, int]
"""A pair's place in line, lowest first. The first three numbers decide, and the last is the pair's key."""

MAX_DENSE_NODES = 2048
"""Up to here, an array with a cell for every possible pair is small enough."""


class PlaceTable:
    """A row for each pair that has work. Row 0 stands for none, and an unused row's place is infinite."""

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes
        self._row_of = np.zeros(nodes**2, np.int32) if nodes <= MAX_DENSE_NODES else _SparseRows()
        self._places = np.full((3, 1), np.inf)
        self._ends: Rows = np.zeros((2, 1), np.intp)
        self._spare: Rows = np.zeros(0, np.intp)

    def __len__(self) -> int:
        return self._places.shape[1] - 1 - len(self._spare)

    def set(self, places: Sequence[float]) -> None:
        """Take the numbers of one `Place` after another, each for a different pair."""
        columns = np.reshape(places, (-1, 4)).T
        keys = columns[3].astype(np.intp)
        rows = self._row_of[keys].astype(np.intp)
        new = np.flatnonzero(rows == 0)
        rows[new] = self._new_rows(keys[new])
        self._places[:, rows] = columns[:3]

    def remove(self, keys: Sequence[int]) -> None:
        index = np.array(keys, np.intp)
        rows = self._row_of[index]
        self._row_of[index] = np.zeros_like(rows)
        rows = rows[rows > 0]
        self._places[0, rows] = np.inf
        self._spare = np.concatenate([self._spare, rows])

    def keys(self) -> list[int]:
        keys: list[int] = self._keys(np.flatnonzero(self._places[0] < np.inf)).tolist()
        return keys

    def chunks(self, free: Sequence[int]) -> Iterator[Iterator[Place]]:
        """Yield places in order, leaving out most pairs that have no `free` ports by then."""
        for rows in selection.chunks(self._places, self._ends, free):
            first, second, third = self._places.take(rows, axis=1)
            # Unlike `tolist`, a memoryview makes each number only when it is wanted.
            yield zip(first.data, second.data, third.data, self._keys(rows).data, strict=True)

    def _keys(self, rows: Rows) -> Rows:
        a, b = self._ends.take(rows, axis=1)
        keys: Rows = a * self._nodes + b
        return keys

    def _new_rows(self, keys: Rows) -> Rows:
        if len(keys) > len(self._spare):
            capacity = self._places.shape[1]
            more = max(len(keys), capacity // 8)
            self._places = np.pad(self._places, ((0, 0), (0, more)), constant_values=np.inf)
            self._ends = np.pad(self._ends, ((0, 0), (0, more)))
            self._spare = np.concatenate([self._spare, np.arange(capacity, capacity + more)])
        rows, self._spare = self._spare[: len(keys)], self._spare[len(keys) :]
        self._row_of[keys] = rows
        self._ends[:, rows] = np.divmod(keys, self._nodes)
        return rows


class _SparseRows:
    """Stands in for the array of rows by key."""

    def __init__(self) -> None:
        self._rows: dict[int, int] = {}

    def __getitem__(self, keys: Rows) -> Rows:
        return np.array([self._rows.get(key, 0) for key in keys.tolist()], np.intp)

    def __setitem__(self, keys: Rows, rows: NDArray[Any]) -> None:
        for key, row in zip(keys.tolist(), rows.tolist(), strict=True):
            if row:
                self._rows[key] = row
            else:
                self._rows.pop(key, None)
