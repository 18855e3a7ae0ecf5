"""The pairs of a large backlog that wait their turn, in columns that NumPy can search."""

from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, MutableSequence, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from controller.core import selection
from controller.core.network import Network
from controller.core.pair import Pair, make_pair
from controller.core.selection import Rows
from controller.core.transfer import Transfer

Place = tuple[float, float, float]
Places = NDArray[np.float64]
"""Three lines, and a column for each pair or transfer. They compare lexically, lowest first."""

_SHORT_QUEUE = 12
"""Up to here a pair is a bare tuple of transfers: a third of the memory, and no work for the collector."""
_MAX_DENSE_NODES = 2048


class Shelf:
    """A row for each pair: its nodes, its place in line and its transfers. Row 0 stands for none."""

    def __init__(self, network: Network, add_worths: np.ufunc | None) -> None:
        self._add_worths = add_worths
        self._nodes, self._duplex = len(network.degrees), network.duplex
        dense = self._nodes <= _MAX_DENSE_NODES
        self._row_of = np.zeros(self._nodes**2, np.int32) if dense else _SparseRows()
        self._places: Places = np.full((3, 1), np.inf)
        self._ends: Rows = np.zeros((2, 1), np.intp)
        self._held: NDArray[Any] = np.empty(1, object)
        self._spare: list[int] = []
        self.size = 0

    def add(self, keys: Rows, transfers: Sequence[Transfer], places: Places) -> None:
        """Add transfers to their pairs, whose place is the lowest of theirs, or goes by their sum."""
        rows = self._row_of[keys].astype(np.intp)
        missing = np.flatnonzero(rows == 0)
        if len(missing):
            new_keys, which = np.unique(keys[missing], return_inverse=True)
            new_rows = self._new_rows(new_keys)
            rows[missing] = new_rows[which]
            self._held[new_rows] = _objects([()])
            self._places[0, new_rows] = -self._add_worths.identity if self._add_worths else np.inf
        if self._add_worths:
            self._sum(self._add_worths, rows, places)
        else:
            self._lower(rows, places)
        held = self._held
        for row, key, transfer in zip(rows.data, keys.data, transfers, strict=True):
            queue = held[row]
            if type(queue) is not tuple:
                queue.push(transfer)
            elif len(queue) < _SHORT_QUEUE:
                held[row] = queue + (transfer,)  # noqa: RUF005 (unpacking builds a list first)
            else:
                held[row] = make_pair(*divmod(key, self._nodes), key, self._duplex, (*queue, transfer))

    def put(self, pairs: Iterable[Pair], place: Callable[[Pair], Place]) -> None:
        """Take over pairs that are not on the shelf."""
        keys, places, packed = array("q"), array("d"), []
        for pair in pairs:
            keys.append(pair.key)
            places.extend(place(pair))
            packed.append(_packed(pair))
        rows = self._new_rows(np.asarray(keys))
        self._places[:, rows] = np.reshape(places, (-1, 3)).T
        self._held[rows] = _objects(packed)

    def find(self, key: int) -> Pair | None:
        """Take the pair off the shelf, if it is there."""
        row = self._row_of.item(key)
        return self.take(row, *divmod(key, self._nodes)) if row else None

    def find_all(self, keys: Collection[int]) -> Iterator[Pair]:
        rows = self._row_of[np.fromiter(keys, np.intp, len(keys))]
        rows = rows[rows > 0]
        return map(self.take, rows.data, self._ends[0][rows].data, self._ends[1][rows].data)

    def take(self, row: int, a: int, b: int) -> Pair:
        key = a * self._nodes + b
        held = self._held[row]
        self._held[row] = None
        self._first_place[row] = np.inf
        self._row_of[key] = 0
        self._spare.append(row)
        self.size -= 1
        return make_pair(a, b, key, self._duplex, held) if type(held) is tuple else held

    def take_all(self) -> list[Pair]:
        """Also gives the memory back."""
        rows = np.flatnonzero(self._places[0] < np.inf)
        pairs = list(map(self.take, rows.tolist(), *self._ends[:, rows].tolist()))
        self._resize(1)
        self._spare.clear()
        return pairs

    def chunks(self, free: Sequence[int]) -> Iterator[Iterator[tuple[float, int, int, int]]]:
        """Yield `(first place, row, a, b)` in order, leaving out most pairs that have no `free` ports."""
        for rows in selection.chunks(self._places, self._ends, free):
            # Unlike `tolist`, a memoryview makes each number only when it is wanted.
            a, b = self._ends
            yield zip(self._places[0][rows].data, rows.data, a[rows].data, b[rows].data, strict=True)

    def _sum(self, add: np.ufunc, rows: Rows, places: Places) -> None:
        rows, which = np.unique(rows, return_inverse=True)
        worths = -self._places[0, rows]
        add.at(worths, which, -places[0])
        self._places[0, rows] = -worths
        self._places[1:, rows[which]] = places[1:]

    def _lower(self, rows: Rows, places: Places) -> None:
        near = np.flatnonzero(places[0] <= self._places[0].take(rows))
        rows, places = rows[near], places[:, near]
        old = self._places[:, rows]
        tie_won = (places[1] < old[1]) | ((places[1] == old[1]) & (places[2] < old[2]))
        lower = np.flatnonzero((places[0] < old[0]) | tie_won)
        lower = lower[np.lexsort(places[::-1, lower])]
        rows, lowest = np.unique(rows[lower], return_index=True)
        self._places[:, rows] = places[:, lower[lowest]]

    def _new_rows(self, keys: Rows) -> Rows:
        count, capacity = len(keys), len(self._held)
        if count > len(self._spare):
            self._resize(capacity + max(count, capacity // 8))
            self._spare[:0] = range(len(self._held) - 1, capacity - 1, -1)
        kept = len(self._spare) - count
        rows = np.array(self._spare[kept:], np.intp)
        del self._spare[kept:]
        self._row_of[keys] = rows
        self._ends[:, rows] = np.divmod(keys, self._nodes)
        self.size += count
        return rows

    def _resize(self, capacity: int) -> None:
        more = (0, max(0, capacity - len(self._held)))
        self._places = np.pad(self._places[:, :capacity], ((0, 0), more), constant_values=np.inf)
        self._ends = np.pad(self._ends[:, :capacity], ((0, 0), more))
        self._held = np.concatenate([self._held[:capacity], np.empty(more[1], object)])
        # Writing one cell through a memoryview takes half the time that NumPy takes.
        self._first_place = cast(MutableSequence[float], self._places[0].data)


class _SparseRows:
    """Stands in for the array of rows by key, where there are too many possible pairs for one."""

    def __init__(self) -> None:
        self._rows: dict[int, int] = {}

    def item(self, key: int) -> int:
        return self._rows.get(key, 0)

    def __getitem__(self, keys: Rows) -> Rows:
        return np.array([self._rows.get(key, 0) for key in keys.tolist()], np.intp)

    def __setitem__(self, keys: Rows | int, rows: Any) -> None:
        if isinstance(keys, int):
            del self._rows[keys]
        else:
            self._rows.update(zip(keys.tolist(), rows.tolist(), strict=True))


def _packed(pair: Pair) -> Pair | tuple[Transfer, ...]:
    queue, reverse = pair.queue, pair.reverse
    if len(queue) > _SHORT_QUEUE or pair.withdrawn:
        return pair
    if reverse is None:
        return tuple(queue)
    return pair if len(reverse.queue) > _SHORT_QUEUE or reverse.withdrawn else (*queue, *reverse.queue)


def _objects(values: Sequence[object]) -> NDArray[Any]:
    """`np.array` would look inside the tuples."""
    return np.fromiter(values, object, len(values))
