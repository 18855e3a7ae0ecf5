"""The daemon's live lower bound, summed over a whole trace."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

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
    """No schedule of this scenario has a lower weighted flow time. It takes no account of the delay.

    When a transfer that waits for others is released depends on the schedule. So it counts only with those
    that are sure to be released at the same moment, as if they had the network to themselves.
    """
    demand = TraceColumns.of(rows)
    check_feasible(demand, scenario.network, "mesh")  # It serves every pair that any policy can.
    bound, firsts = LowerBound(scenario.network, demand.nodes), first_ticks(demand, scenario)
    weight_ticks, is_fixed = _least_gaps(demand, scenario), np.ones(len(demand), bool)
    for cohort in _cohorts(demand):
        is_fixed[cohort] = False
        weight_ticks += _alone(bound, demand, cohort)
    for numbers, ticks in arrivals(demand, firsts):
        if demand.dependencies:
            numbers = numbers[is_fixed[numbers]]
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
    return weight_ticks * scenario.network.tick_seconds + math.fsum((demand.weight * waits * is_fixed).data)


def _cohorts(demand: TraceColumns) -> Iterator[list[int]]:
    for cohort in demand.dependencies.cohorts() if demand.dependencies else ():
        # The rows are in the order of their own releases, which may hold some of them back for longer.
        yield from (list(same) for _, same in groupby(cohort, demand.release.item))


def _alone(bound: LowerBound, demand: TraceColumns, cohort: list[int]) -> float:
    """In weight x ticks. The bound is empty before and after."""
    bound.add(demand.arrivals(np.array(cohort)))
    weight_ticks = 0.0
    while weight := bound.fractional_weight():
        weight_ticks += weight
        bound.advance(1)
    return weight_ticks


def _least_gaps(demand: TraceColumns, scenario: Scenario) -> float:
    """The weighted sum of `Scenario.least_gap_ticks`."""
    rates = np.array([min(scenario.network.tick_bytes(node), MAX_SIZE_BYTES) for node in demand.nodes])
    rate = np.minimum(rates.take(demand.src), rates.take(demand.dst))
    full, rest = (each.astype(float) for each in np.divmod(demand.size, rate))
    return math.fsum((demand.weight * ((rate * full * (full - 1) / 2 + rest * full) / demand.size)).data)
