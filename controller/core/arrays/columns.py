"""The flat, typed arrays in which the engine keeps its data.

A table is an object with one such column for each field. Rows are numbered from 1, so that 0 can mean none.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Final, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    Bytes: TypeAlias = memoryview[int]
    Shorts: TypeAlias = memoryview[int]
    Ints: TypeAlias = memoryview[int]
    Longs: TypeAlias = memoryview[int]
    Floats: TypeAlias = memoryview[float]
else:
    Bytes = Shorts = Ints = Longs = Floats = memoryview

BigInt: TypeAlias = int
"""Stays one of Python's unbounded integers when compiled."""

MOST_BYTES: Final[int] = 2**61
"""Room is cut down to this, which is more than any transfer has, so that sums of two fit 64 bits."""


def new_bytes(length: int) -> Bytes:
    return np.zeros(length, np.uint8).data


def new_shorts(length: int) -> Shorts:
    """Of 16 bits, without a sign."""
    return np.zeros(length, np.uint16).data


def new_ints(length: int) -> Ints:
    """Of 32 bits."""
    return np.zeros(length, np.int32).data


def new_longs(length: int) -> Longs:
    """Of 64 bits."""
    return np.zeros(length, np.int64).data


def new_floats(length: int) -> Floats:
    column: Any = np.zeros(length, np.float64).data
    return column  # type: ignore[no-any-return]


def as_ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, np.int32).data


def as_longs(values: ArrayLike) -> Longs:
    return np.ascontiguousarray(values, np.int64).data


def as_floats(values: ArrayLike) -> Floats:
    column: Any = np.ascontiguousarray(values, np.float64).data
    return column  # type: ignore[no-any-return]


def as_array(column: object) -> NDArray[Any]:
    """The same memory, for NumPy."""
    return np.asarray(column)


def roomy(length: int) -> int:
    """A length to grow to. Unused rows cost no memory, whereas growing holds two copies at once."""
    if length < 2**22:
        return 1 << (3 * (max(0, length.bit_length() - 2) // 3) + 4)
    return 2 * length


def grow(table: object, columns: Iterable[str], length: int) -> None:
    """Lengthen these columns with zeros.

    They are laid out row by row, so that the processor fetches all of a row's fields from memory at once.
    """
    grow_jointly(dict.fromkeys(columns, table), length)


def grow_jointly(tables: Mapping[str, object], length: int) -> None:
    """The same for columns of several tables that number their rows alike, each given with its table."""
    old = {name: np.asarray(getattr(table, name)) for name, table in tables.items()}
    fields = [(name, old[name].dtype) for name in sorted(old, key=lambda name: -old[name].itemsize)]
    rows = np.zeros(length, np.dtype(fields, align=True))
    for name, column in old.items():
        rows[name][: len(column)] = column
        setattr(tables[name], name, rows[name].data)
