"""The daemon's live lower bound, summed over a whole trace."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from controller.analysis.simulation.arrivals import arrivals, first_ticks
from controller.analysis.simulation.feasibility import check_feasible
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.lower_bound import LowerBound
from controller.units import MAX_SIZE_BYTES
from controller.workloads.trace import Row

BoundWatcher = Callable[[int, int, float], None]
"""Is told each busy tick, how many transfers arrived in it, and the least weight that waits in it."""


def online_bound(rows: Sequence[Row], scenario: Scenario, watch: BoundWatcher | None = None) -> float:
    """No schedule of this scenario has a lower weighted flow time. It takes no account of the delay."""
    demand = TraceColumns.of(rows)
    check_feasible(demand, scenario.network, "mesh")  # It serves every pair that any policy can.
    bound, firsts = LowerBound(scenario.network, demand.nodes), first_ticks(demand, scenario)
    weight_ticks = _least_gaps(demand, scenario)
    for numbers, ticks in arrivals(demand, firsts):
        bound.add(demand.arrivals(numbers))
        for tick in ticks:
            if not (weight := bound.fractional_weight()):
                break
            weight_ticks += weight
            if watch is not None:
                watch(tick, len(numbers) if tick == ticks.start else 0, weight)
            bound.advance(1)
    releases, positions = demand.moments
    waits = np.array(list(map(scenario.since, releases, firsts))).take(positions)
    return weight_ticks * scenario.network.tick_seconds + math.fsum((demand.weight * waits).data)


def _least_gaps(demand: TraceColumns, scenario: Scenario) -> float:
    """The weighted sum of `Scenario.least_gap_ticks`."""
    rates = np.array([min(scenario.network.tick_bytes(node), MAX_SIZE_BYTES) for node in demand.nodes])
    rate = np.minimum(rates.take(demand.src), rates.take(demand.dst))
    full, rest = (each.astype(float) for each in np.divmod(demand.size, rate))
    return math.fsum((demand.weight * ((rate * full * (full - 1) / 2 + rest * full) / demand.size)).data)
