"""A trace, cut at the ticks in which transfers arrive."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns

_FOR_EVER_TICKS = 2**62


def first_ticks(demand: TraceColumns, scenario: Scenario, stretch: int = 1) -> list[int]:
    """For each of `demand.moments`."""
    return [scenario.first_tick(release, stretch) for release in demand.moments[0]]


def arrivals(demand: TraceColumns, firsts: list[int]) -> Iterator[tuple[NDArray[Any], range]]:
    """Yield the numbers of the rows that share a first tick, and the ticks from then until the next do.

    A caller skips idle time by leaving a range early. It must leave the last one so.
    """
    positions = demand.moments[1]
    numbers, ends = np.argsort(positions, kind="stable"), np.cumsum(np.bincount(positions)).tolist()
    start = moments = 0
    for tick, same in groupby(firsts):
        moments += len(list(same))
        following = firsts[moments] if moments < len(firsts) else tick + _FOR_EVER_TICKS
        yield numbers[start : ends[moments - 1]], range(tick, following)
        start = ends[moments - 1]
