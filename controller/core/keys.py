"""The keys by which the daemon names transfers."""

from typing import Any

import cython
from numpy.typing import NDArray

from controller.core.columns import Ints, Longs, as_ints, grow, new_ints, new_longs, roomy
from controller.core.containers import Index, hash_code


@cython.final
@cython.cclass
class Keys:
    """All keys stand in one run of UTF-8, which is copied together when most of it has been forgotten."""

    def __init__(self) -> None:
        self._text: bytearray = bytearray()
        self._starts: Longs = new_longs(0)
        self._lengths: Ints = new_ints(0)
        self._rows_used: int = 0
        self._forgotten_bytes: int = 0
        self._index: Index = Index()

    def add(self, row: int, key: str) -> None:
        if row >= len(self._starts):
            grow(self, ["_starts", "_lengths"], roomy(row))
        self._rows_used = max(self._rows_used, row + 1)
        self._starts[row] = len(self._text)
        self._text += key.encode()
        self._lengths[row] = len(self._text) - self._starts[row]
        self._index.add(row, hash_code(hash(key)))

    def find(self, key: str) -> int:
        """The row that has this key, or 0."""
        row = self._index.first(hash_code(hash(key)))
        while row and self.of(row) != key:
            row = self._index.after(row)
        return row

    def of(self, row: int) -> str:
        start: int = self._starts[row]
        return self._text[start : start + self._lengths[row]].decode("utf-8")

    def of_many(self, rows: NDArray[Any]) -> list[str]:
        column: Ints = as_ints(rows)
        return [self.of(column[index]) for index in range(len(column))]

    def retire(self, row: int) -> None:
        """Free the key for another transfer. It can still be read until `forget`."""
        if row < len(self._lengths) and self._lengths[row]:
            self._index.remove(row)

    def forget(self, row: int) -> None:
        if row < len(self._lengths):
            self._forgotten_bytes += self._lengths[row]
            self._lengths[row] = 0
            if 2 * self._forgotten_bytes > len(self._text) + self._rows_used:
                self._compact()

    def _compact(self) -> None:
        kept: bytearray = bytearray(len(self._text) - self._forgotten_bytes)
        end: int = 0
        for row in range(self._rows_used):
            start: int = self._starts[row]
            self._starts[row] = end
            for offset in range(self._lengths[row]):
                kept[end] = self._text[start + offset]
                end += 1
        self._text = kept
        self._forgotten_bytes = 0
