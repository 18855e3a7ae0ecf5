"""The least weighted flow time of any schedule, from an integer program."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from controller.analysis.bounds.circuit_program import CircuitProgram
from controller.analysis.simulation.feasibility import check_cells, check_circuits_only, check_one_switch
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.workloads.trace import Row

MAX_CELLS = 10_000


@dataclass(frozen=True)
class Optimum:
    at_least: float
    at_most: float
    """The weighted flow time of the best schedule found."""

    @property
    def value(self) -> float | None:
        """None unless the two ends met."""
        return self.at_most if self.at_most - self.at_least <= 1e-7 * self.at_most else None


def optimum(rows: Sequence[Row], scenario: Scenario, time_limit_seconds: float = math.inf) -> Optimum:
    """Takes no account of the delay. Raises `TooLargeError` beyond `MAX_CELLS`."""
    check_cells(len(rows), MAX_CELLS)
    check_circuits_only(rows, scenario.network)
    check_one_switch(scenario.network)
    check_cells(sum(map(scenario.least_ticks, rows)), MAX_CELLS)
    windows = _windows(rows, scenario)
    program = CircuitProgram(rows, scenario, windows, whole=True)
    unfinished = [
        _charge_until_done(program, scenario, row, window, shares)
        for row, window, shares in zip(rows, windows, program.shares, strict=True)
    ]
    solution = program.minimise(time_limit_seconds)

    at_most = simulate(rows, scenario.without_delay()).summary.weighted_flow_time
    if values := solution.values:
        due = [
            window.start + round(sum(values[flag] for flag in flags))
            for window, flags in zip(windows, unfinished, strict=True)
        ]
        circuits = {key: round(values[variable]) for key, variable in program.circuits.items()}
        at_most = min(at_most, _replay(rows, scenario, windows, due, circuits))
    alone = math.fsum(row.weight * scenario.least_ticks(row) for row in rows)
    at_least = scenario.weighted_flow_time(rows, max(alone, solution.bound * program.unit_weight))
    return Optimum(at_least, at_most)


def _windows(rows: Sequence[Row], scenario: Scenario) -> list[range]:
    """For each transfer, ticks within which some optimal schedule completes it.

    Nothing is gained by letting a transfer wait while both its ends have a free port. So in each tick but its
    last, one end is full, and there is only so much work to fill it with.
    """
    slot_bytes, degrees = scenario.network.slot_bytes, scenario.degrees
    # A circuit's tick is full, or else it completes a transfer.
    part_full = any(row.size % slot_bytes for row in rows)
    firsts = [scenario.first_tick(row.release) for row in rows]
    order = sorted(range(len(rows)), key=firsts.__getitem__)
    stops: dict[int, int] = {}
    cells = 0
    for number in order:
        ends, first, blocked = {rows[number].src, rows[number].dst}, firsts[number], 0.0
        for other in order:
            if firsts[other] > first + blocked:
                break
            shared = ends & {rows[other].src, rows[other].dst}
            if shared and stops.get(other, math.inf) > first:
                work = rows[other].size / slot_bytes + part_full
                blocked += work / min(degrees[node] for node in shared) + 1e-9
        stops[number] = first + int(blocked) + 1
        cells += stops[number] - first
        check_cells(cells, MAX_CELLS)
    return [range(first, stops[number]) for number, first in enumerate(firsts)]


def _charge_until_done(
    program: CircuitProgram, scenario: Scenario, row: Row, window: range, shares: Sequence[int]
) -> list[int]:
    """Return a variable for each tick of the window, which is 1 until the transfer has finished."""
    least, cost = scenario.least_ticks(row), row.weight / program.unit_weight
    unfinished = [program.variable(step < least, 1, cost=cost, whole=True) for step in range(len(window))]
    left: list[tuple[int, float]] = []
    for flag, share in zip(reversed(unfinished), reversed(shares), strict=True):
        left_now = program.variable(0, 1)
        program.at_most([(share, 1), *left, (left_now, -1)], 0)
        program.at_most([(left_now, 1), (flag, -1)], 0)
        left = [(left_now, 1)]
    # The rest rules out no schedule. It starts the search from the LP bound, and makes small transfers count.
    mean_tick = [(share, step + 1.0) for step, share in enumerate(shares)]
    program.at_most([*mean_tick, *((flag, -1) for flag in unfinished)], -scenario.least_gap_ticks(row))
    for flag, following in pairwise(unfinished):
        program.at_most([(following, 1), (flag, -1)], 0)
    if row.size < scenario.network.slot_bytes:
        pair, _ = scenario.lane(row)
        for tick, share in zip(window, shares, strict=True):
            program.at_most([(share, 1), (program.circuits[pair, tick], -1)], 0)
    return unfinished


def _replay(
    rows: Sequence[Row],
    scenario: Scenario,
    windows: Sequence[range],
    due: Sequence[int],
    circuits: Mapping[tuple[int, int], int],
) -> float:
    """The weighted flow time on these circuits, earliest due first. Infinite if any byte is left behind.

    The solver's tolerance can be worth thousands of bytes, so its own figure proves no schedule.
    """
    used: Counter[tuple[int, bool, int]] = Counter()
    costs = []
    for number in sorted(range(len(rows)), key=due.__getitem__):
        row = rows[number]
        (pair, reverse), left_bytes = scenario.lane(row), row.size
        for tick in windows[number]:
            moved = min(
                left_bytes, circuits[pair, tick] * scenario.network.slot_bytes - used[pair, reverse, tick]
            )
            used[pair, reverse, tick] += moved
            left_bytes -= moved
            if not left_bytes:
                costs.append(row.weight * scenario.since(row.release, tick + 1))
                break
        else:
            return math.inf
    return math.fsum(costs)
