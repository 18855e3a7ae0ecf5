"""A trace, cut at the ticks in which transfers arrive."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from controller.analysis.scenario import Scenario
from controller.workloads.trace import Row

_FOR_EVER_TICKS = 2**62


def arrivals(rows: Sequence[Row], scenario: Scenario, stretch: int = 1) -> Iterator[tuple[list[int], range]]:
    """Yield the numbers of the rows that share a first tick, and the ticks from then until the next do.

    A caller skips idle time by leaving a range early. It must leave the last one so.
    """
    numbers: Sequence[int] = range(len(rows))
    if any(row.release > following.release for row, following in pairwise(rows)):
        numbers = sorted(numbers, key=lambda number: rows[number].release)
    batch: list[int] = []
    first = 0
    for tick, group in groupby(numbers, lambda number: scenario.first_tick(rows[number].release, stretch)):
        if batch:
            yield batch, range(first, tick)
        batch, first = list(group), tick
    yield batch, range(first, first + _FOR_EVER_TICKS)
