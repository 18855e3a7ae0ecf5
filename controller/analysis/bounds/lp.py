"""The LP bound: circuits may be split, and a transfer pays for the share of it that is left.

The LP has a variable for every transfer and every later tick. It is solved on short windows of ticks, which
grow until the prices of the ports show that no transfer would use a tick beyond its own.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from controller.analysis.bounds.circuit_program import CircuitProgram
from controller.analysis.simulation.feasibility import check_cells, check_circuits_only
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.workloads.trace import Row

MAX_CELLS = 100_000

_SPARE_TICKS = 4


@dataclass(frozen=True)
class LpBound:
    value: float
    fractional_flow_time: float
    """The LP's own minimum, before each transfer's least gap between its mean and last byte is added."""
    solved: bool
    """If time or room ran out first, both figures are still lower bounds, but weaker ones."""


def lp_bound(rows: Sequence[Row], scenario: Scenario, time_limit_seconds: float = math.inf) -> LpBound | None:
    """None if time ran out before there was any bound. Raises `TooLargeError` beyond `MAX_CELLS`."""
    deadline = time.monotonic() + time_limit_seconds
    check_cells(len(rows) * (1 + _SPARE_TICKS), MAX_CELLS)
    check_circuits_only(rows, scenario.network)
    check_cells(sum(scenario.least_ticks(row) + _SPARE_TICKS for row in rows), MAX_CELLS)
    # HDF's schedule fits these, so the LP has a solution.
    windows = [
        range(scenario.first_tick(row.release), last + 1 + _SPARE_TICKS)
        for row, last in zip(rows, simulate(rows, scenario.without_delay()).last_ticks, strict=True)
    ]
    check_cells(sum(map(len, windows)), MAX_CELLS)

    best, solved = -math.inf, False
    while not solved and sum(map(len, windows)) <= 4 * MAX_CELLS:
        program = CircuitProgram(rows, scenario, windows, whole=False)
        solution = program.minimise(deadline - time.monotonic())
        if not solution.optimal:
            break
        weight_ticks, wider = _price(rows, scenario, windows, program, solution.prices)
        best = max(best, weight_ticks)
        solved = wider == windows or best >= solution.cost * program.unit_weight * (1 - 1e-10)
        windows = wider
    if best == -math.inf:
        return None
    gaps = math.fsum(row.weight * scenario.least_gap_ticks(row) for row in rows)
    return LpBound(
        scenario.weighted_flow_time(rows, best + gaps), scenario.weighted_flow_time(rows, best), solved
    )


def _price(
    rows: Sequence[Row],
    scenario: Scenario,
    windows: Sequence[range],
    program: CircuitProgram,
    prices: Sequence[float],
) -> tuple[float, list[range]]:
    """Let each transfer buy its cheapest tick of all. Return the bound that this proves, and wider windows.

    What the transfers pay, less the price of all ports, is a lower bound whatever the prices are.
    """
    names = list(scenario.network.node_numbers)
    ports = {key: prices[limit] for key, limit in program.port_limits.items()}

    def slot_price(pair: int, reverse: bool, tick: int) -> float:
        a, b = divmod(pair, len(names))
        circuit = ports.get((a, tick), 0.0) + ports.get((b, tick), 0.0)
        if not scenario.duplex:
            return circuit
        # The two directions share the price of the circuit.
        own, other = (program.lane_limits.get((pair, way, tick)) for way in (reverse, not reverse))
        spare = circuit - sum(prices[limit] for limit in (own, other) if limit is not None)
        if own is None:
            return spare / 2 if other is None else spare
        return prices[own] + (0.0 if other is None else spare / 2)

    paid, wider = [], []
    for row, window in zip(rows, windows, strict=True):
        cost, slots = row.weight / program.unit_weight, row.size / scenario.network.slot_bytes
        cheapest, stop = _cheapest(window, cost, slots, partial(slot_price, *scenario.lane(row)))
        paid.append(cheapest)
        wider.append(range(window.start, stop))
    all_ports = math.fsum(price * scenario.degrees[names[node]] for (node, _), price in ports.items())
    return (math.fsum(paid) - all_ports) * program.unit_weight, wider


def _cheapest(
    window: range, cost: float, slots: float, slot_price: Callable[[int], float]
) -> tuple[float, int]:
    """Return the least that a transfer pays in any tick, and where its window should end."""
    cheapest, stop = math.inf, window.stop
    for waited, tick in enumerate(count(window.start), 1):
        if cost * waited >= cheapest:
            break
        paid = cost * waited + slots * slot_price(tick)
        if tick >= window.stop and paid < cheapest * (1 - 1e-9):
            stop = tick + 1 + _SPARE_TICKS + waited // 4
        cheapest = min(cheapest, paid)
    return cheapest, stop
