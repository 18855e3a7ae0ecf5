"""A list, a hash index and a heap of row numbers, with no Python object for each entry."""

from typing import Any

import cython
from numpy.typing import NDArray

from controller.core.arrays.columns import (
    Floats,
    Ints,
    Longs,
    as_array,
    grow,
    new_floats,
    new_ints,
    new_longs,
    roomy,
)


@cython.final
@cython.cclass
class Rows:
    """A list of row numbers: the first `count` of `items`."""

    def __init__(self) -> None:
        self.items: Ints = new_ints(16)
        self.count: int = 0
        self._array = as_array(self.items)

    def append(self, row: int) -> None:
        if self.count == len(self.items):
            grow(self, ["items"], roomy(self.count))
            self._array = as_array(self.items)
        self.items[self.count] = row
        self.count += 1

    def pop(self) -> int:
        self.count -= 1
        return self.items[self.count]

    def clear(self) -> None:
        self.count = 0

    def copy(self) -> NDArray[Any]:
        return self._array[: self.count].copy()


@cython.final
@cython.cclass
class Index:
    """Finds rows by a hash of 31 bits. Several rows may have the same one, so the caller compares them."""

    def __init__(self) -> None:
        self._buckets: Ints = new_ints(16)
        self._hashes: Ints = new_ints(16)
        self._following: Ints = new_ints(16)
        self._count: int = 0
        self._rows_used: int = 0

    def first(self, code: int) -> int:
        return self._match(self._buckets[code & (len(self._buckets) - 1)], code)

    def after(self, row: int) -> int:
        """The next row with the same hash."""
        return self._match(self._following[row], self._hashes[row])

    def add(self, row: int, code: int) -> None:
        if row >= len(self._hashes):
            grow(self, ["_hashes", "_following"], roomy(row))
        self._count += 1
        self._rows_used = max(self._rows_used, row + 1)
        if self._count > len(self._buckets):
            self._spread()
        self._hashes[row] = code
        self._link(row)

    def remove(self, row: int) -> None:
        bucket = self._hashes[row] & (len(self._buckets) - 1)
        other = self._buckets[bucket]
        if other == row:
            self._buckets[bucket] = self._following[row]
        else:
            while self._following[other] != row:
                other = self._following[other]
            self._following[other] = self._following[row]
        self._hashes[row] = 0
        self._count -= 1

    def _match(self, row: int, code: int) -> int:
        while row and self._hashes[row] != code:
            row = self._following[row]
        return row

    def _link(self, row: int) -> None:
        bucket = self._hashes[row] & (len(self._buckets) - 1)
        self._following[row] = self._buckets[bucket]
        self._buckets[bucket] = row

    def _spread(self) -> None:
        self._buckets = new_ints((4 if self._count < 2**20 else 2) * len(self._buckets))
        for row in range(self._rows_used):
            if self._hashes[row]:
                self._link(row)


def hash_code(number: int) -> int:
    """Scramble a number of up to 62 bits into one for `Index`. It is never 0, which marks an unused row."""
    code: int = ((number ^ (number >> 31)) & 0x7FFFFFFF) * 0x61C88647 & 0x7FFFFFFF
    code = (code ^ (code >> 15)) * 0x2C1B3C6D & 0x7FFFFFFF
    return (code ^ (code >> 14)) | 0x40000000


@cython.final
@cython.cclass
class Heap:
    """Gives out the item with the lowest rank. Ties go by `tie`, and then by `last_tie`. The top is at 0."""

    def __init__(self) -> None:
        self.items: Ints = new_ints(16)
        self.ranks: Floats = new_floats(16)
        self.ties: Floats = new_floats(16)
        self.last_ties: Longs = new_longs(16)
        self.count: int = 0

    def push(self, item: int, rank: float, tie: float, last_tie: int) -> None:
        if self.count == len(self.items):
            grow(self, ["items", "ranks", "ties", "last_ties"], roomy(self.count))
        spot: int = self.count
        self.count += 1
        while spot and not self.precedes((spot - 1) >> 1, rank, tie, last_tie):
            self._move((spot - 1) >> 1, spot)
            spot = (spot - 1) >> 1
        self.items[spot] = item
        self.ranks[spot] = rank
        self.ties[spot] = tie
        self.last_ties[spot] = last_tie

    def pop(self) -> int:
        top = self.items[0]
        self.count -= 1
        last: int = self.count
        spot: int = 0
        child: int = 1
        while child < last:
            if child + 1 < last and self._before(child + 1, child):
                child += 1
            if not self._before(child, last):
                break
            self._move(child, spot)
            spot = child
            child = 2 * spot + 1
        self._move(last, spot)
        return top

    def clear(self) -> None:
        self.count = 0

    def precedes(self, spot: int, rank: float, tie: float, last_tie: int) -> bool:
        if self.ranks[spot] != rank:
            return self.ranks[spot] < rank
        if self.ties[spot] != tie:
            return self.ties[spot] < tie
        return self.last_ties[spot] < last_tie

    def _before(self, spot: int, other: int) -> bool:
        return self.precedes(spot, self.ranks[other], self.ties[other], self.last_ties[other])

    def _move(self, source: int, target: int) -> None:
        self.items[target] = self.items[source]
        self.ranks[target] = self.ranks[source]
        self.ties[target] = self.ties[source]
        self.last_ties[target] = self.last_ties[source]
