"""Finds the first rows of a large table that can still get a circuit, without sorting them all."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]

_SAMPLE = 2048
_FEW_ROWS = 128
_FIRST_ROWS_A_PORT = 4
"""Enough to use up most ports, after which few of the other rows are left to look at."""


def chunks(places: NDArray[np.float64], ends: Rows, free: Sequence[int]) -> Iterator[Rows]:
    """Yield rows in the lexical order of their three `places`. An infinite first place marks an unused row.

    The caller uses up `free` ports as it goes. Between chunks, rows with a full end are dropped in bulk.
    """
    first = places[0]
    count = _FIRST_ROWS_A_PORT * max(_FEW_ROWS, sum(free))
    limit = _threshold(first, count) if len(first) > 4 * count else np.inf
    yield from _sorted_chunks(np.flatnonzero(first < limit), places, ends, free)
    if limit < np.inf:
        rows = np.flatnonzero((np.array(free) > 0).take(ends[0]))
        rest = first.take(rows)
        yield from _sorted_chunks(rows[(limit <= rest) & (rest < np.inf)], places, ends, free)


def _sorted_chunks(
    rows: Rows, places: NDArray[np.float64], ends: Rows, free: Sequence[int]
) -> Iterator[Rows]:
    while len(rows):
        ports = np.array(free)
        has_port = ports > 0
        if not has_port.all():
            rows = rows[has_port.take(ends[1].take(rows))]
            rows = rows[has_port.take(ends[0].take(rows))]
        leading = _leading(places, rows, max(_FEW_ROWS, int(ports.sum()) // 3))
        chunk, rows = rows[leading], rows[~leading]
        yield _sorted(places, chunk)


def _sorted(places: NDArray[np.float64], rows: Rows) -> Rows:
    """Sorting on the first place alone is many times quicker, and enough unless there are ties."""
    first = places[0].take(rows)
    order = first.argsort()
    if not np.diff(first[order]).all():
        order = np.lexsort(places.take(rows, axis=1)[::-1])
    in_order: Rows = rows[order]
    return in_order


def _leading(places: NDArray[np.float64], rows: Rows, count: int) -> NDArray[np.bool_]:
    """Mark roughly the first `count` of `rows`. The number is a guess; that they are the first is not."""
    if len(rows) <= 2 * count:
        return np.ones(len(rows), np.bool_)
    column = places[0].take(rows)
    threshold = _threshold(column, count)
    leading: NDArray[np.bool_] = column <= threshold
    if np.count_nonzero(leading) > 4 * count and len(places) > 1:
        tied = np.flatnonzero(column == threshold)
        leading[tied] = _leading(places[1:], rows[tied], count)
    return leading


def _threshold(column: NDArray[np.float64], count: int) -> float:
    """A value that about `count` of the column are below."""
    sample = column[:: max(1, len(column) // _SAMPLE)]
    place = count * len(sample) // len(column)
    return float(np.partition(sample, place)[place])
