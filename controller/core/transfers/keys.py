"""The keys by which the daemon names transfers."""

from typing import Any, Final

import cython
from numpy.typing import NDArray

from controller.core.arrays.columns import Ints, Longs, as_ints, grow, new_longs, roomy
from controller.core.arrays.containers import Index, hash_code

_LENGTH_BITS: Final[int] = 20


@cython.final
@cython.cclass
class Keys:
    """All keys stand in one run of UTF-8, which is copied together when most of it has been forgotten."""

    def __init__(self) -> None:
        self._text: bytearray = bytearray()
        self._spans: Longs = new_longs(0)
        """By row: where its key starts, shifted by `_LENGTH_BITS`, plus its length."""
        self._rows_used: int = 0
        self._forgotten_bytes: int = 0
        self._index: Index = Index()

    def add(self, row: int, key: str) -> None:
        encoded = key.encode()
        length: int = len(encoded)
        if length >> _LENGTH_BITS:
            raise ValueError(f"a key of {length} bytes is too long")
        if row >= len(self._spans):
            grow(self, ["_spans"], roomy(row))
        self._rows_used = max(self._rows_used, row + 1)
        self._spans[row] = (len(self._text) << _LENGTH_BITS) + length
        self._text += encoded
        self._index.add(row, hash_code(hash(key)))

    def find(self, key: str) -> int:
        """The row that has this key, or 0."""
        row = self._index.first(hash_code(hash(key)))
        while row and self.of(row) != key:
            row = self._index.after(row)
        return row

    def of(self, row: int) -> str:
        start: int = self._spans[row] >> _LENGTH_BITS
        return self._text[start : start + self._length(row)].decode("utf-8")

    def of_many(self, rows: NDArray[Any]) -> list[str]:
        column: Ints = as_ints(rows)
        return [self.of(column[index]) for index in range(len(column))]

    def retire(self, row: int) -> None:
        """Free the key for another transfer. It can still be read until `forget`."""
        if row < len(self._spans) and self._length(row):
            self._index.remove(row)

    def forget(self, row: int) -> None:
        if row < len(self._spans):
            self._forgotten_bytes += self._length(row)
            self._spans[row] = 0
            if 2 * self._forgotten_bytes > len(self._text) + self._rows_used:
                self._compact()

    def _length(self, row: int) -> int:
        return self._spans[row] & ((1 << _LENGTH_BITS) - 1)

    def _compact(self) -> None:
        kept: bytearray = bytearray(len(self._text) - self._forgotten_bytes)
        end: int = 0
        for row in range(self._rows_used):
            start: int = self._spans[row] >> _LENGTH_BITS
            self._spans[row] = (end << _LENGTH_BITS) + self._length(row)
            for offset in range(self._length(row)):
                kept[end] = self._text[start + offset]
                end += 1
        self._text = kept
        self._forgotten_bytes = 0
