"""The daemon's live lower bound, summed over a whole trace."""

import math
from collections.abc import Callable, Sequence

from controller.analysis.arrivals import arrivals
from controller.analysis.feasibility import check_feasible
from controller.analysis.scenario import Scenario
from controller.core.lower_bound import LowerBound
from controller.core.transfer import Transfer
from controller.workloads.trace import Row

BoundWatcher = Callable[[int, int, float], None]
"""Is told each busy tick, how many transfers arrived in it, and the least weight that waits in it."""


def online_bound(rows: Sequence[Row], scenario: Scenario, watch: BoundWatcher | None = None) -> float:
    """No schedule of this scenario has a lower weighted flow time. It takes no account of the delay."""
    check_feasible(rows, scenario.network)
    bound = LowerBound(scenario.network)
    weight_ticks = math.fsum(row.weight * scenario.least_gap_ticks(row) for row in rows)
    for numbers, ticks in arrivals(rows, scenario):
        bound.add(_as_transfer(rows[number]) for number in numbers)
        for tick in ticks:
            if not (weight := bound.fractional_weight):
                break
            weight_ticks += weight
            if watch is not None:
                watch(tick, len(numbers) if tick == ticks.start else 0, weight)
            bound.advance()
    return scenario.weighted_flow_time(rows, weight_ticks)


def _as_transfer(row: Row) -> Transfer:
    return Transfer(0.0, row.release, 0, row.id, row.src, row.dst, row.size, row.weight, row.size)
