"""The paper's dual solution, built from a run of HDF with extra speed and checked in exact arithmetic.

Any feasible dual is a lower bound on the optimum at speed 1, so it needs no trust in a solver.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

from controller.analysis.simulation.feasibility import TooLargeError, check_circuits_only, check_one_switch
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.errors import InputError
from controller.workloads.trace import Row

SPEED = 3
MAX_SLOTS = 10_000


@dataclass(frozen=True)
class Certificate:
    value: float
    """A lower bound on the weighted flow time, if `feasible`."""
    feasible: bool
    constraints_checked: int
    """The others hold whatever beta is."""


class Unit(NamedTuple):
    """One slot of a transfer. Times are ticks at speed 1, and weights are scaled to whole numbers."""

    src: str
    dst: str
    weight: int
    release: int
    gone: int
    """The first time at which it is complete."""


def certificate(rows: Sequence[Row], scenario: Scenario) -> Certificate:
    """Longer transfers are split into slots, which can only lower the optimum."""
    check_circuits_only(rows, scenario.network)
    check_one_switch(scenario.network)
    if scenario.duplex:
        raise InputError("the paper's dual is not one for duplex circuits")
    slot_bytes = scenario.network.slot_bytes
    if any(row.size % slot_bytes for row in rows):
        raise InputError("it needs sizes that are whole slots, as with --slots")
    if (slots := sum(row.size for row in rows) // slot_bytes) > MAX_SLOTS:
        raise TooLargeError(f"the trace has {slots:,} slots; the limit is {MAX_SLOTS:,}")

    units, scale = run_units(rows, scenario)
    alphas = alphas_of(units, scenario.degrees)
    checked, violated = check_constraints(units, scenario.degrees, alphas)
    # A unit adds weight / 2s to beta at both its ends, at each time at which it is alive.
    betas = Fraction(sum(unit.weight * (unit.gone - unit.release) for unit in units), SPEED)
    ticks = (sum(alphas) - betas + sum(unit.weight for unit in units)) / scale
    value = scenario.weighted_flow_time(rows, float(ticks))
    return Certificate(value, not violated, checked)


def run_units(rows: Sequence[Row], scenario: Scenario) -> tuple[list[Unit], int]:
    """Return the units in HDF's order, and the factor that made their weights whole."""
    split: list[Row] = []
    for row in rows:
        slots, first = row.size // scenario.network.slot_bytes, scenario.first_tick(row.release)
        split += [
            Row(str(len(split) + n), row.src, row.dst, 1, first, row.weight / slots) for n in range(slots)
        ]
    split.sort(key=lambda row: (-row.weight, row.release))
    run = simulate(split, Scenario(scenario.degrees, speed=Fraction(SPEED)))
    scale = math.lcm(*(Fraction(row.weight).denominator for row in split))
    units = [
        Unit(row.src, row.dst, int(Fraction(row.weight) * scale), int(row.release), last // SPEED + 1)
        for row, last in zip(split, run.last_ticks, strict=True)
    ]
    return units, scale


def alphas_of(units: Sequence[Unit], degrees: Mapping[str, int]) -> list[Fraction]:
    """What each unit adds to the cost as it arrives: it waits for those ahead, and delays those behind."""
    alphas = [Fraction(0)] * len(units)
    arriving: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for rank, unit in enumerate(units):
        arriving[unit.src][unit.release].append(rank)
        arriving[unit.dst][unit.release].append(rank)
    for node, by_time in arriving.items():
        alive: list[int] = []
        for now in sorted(by_time):
            alive = sorted([rank for rank in alive if units[rank].gone > now] + by_time[now])
            weight_before = [0, *accumulate(units[rank].weight for rank in alive)]
            for rank in by_time[now]:
                ahead = bisect_right(alive, rank) - 1
                behind = weight_before[-1] - weight_before[ahead + 1]
                alphas[rank] += Fraction(units[rank].weight * ahead + behind, 2 * SPEED * degrees[node])
    return alphas


def check_constraints(
    units: Sequence[Unit], degrees: Mapping[str, int], alphas: Sequence[Fraction]
) -> tuple[int, int]:
    """Return how many constraints were checked, and how many units violate one. For each t from the release:

    alpha - beta[src, t] / d_src - beta[dst, t] / d_dst <= weight * (t - release)
    """
    alive = _alive_weights(units)
    checked = violated = 0
    for unit, alpha in zip(units, alphas, strict=True):
        d_src, d_dst = degrees[unit.src], degrees[unit.dst]
        at_src, at_dst = alive[unit.src], alive[unit.dst]
        scale = 2 * SPEED * d_src * d_dst
        excess, now = math.ceil(alpha * scale), unit.release
        while excess > 0:
            checked += 1
            if excess > at_src.get(now, 0) * d_dst + at_dst.get(now, 0) * d_src:
                violated += 1
                break
            excess -= unit.weight * scale
            now += 1
    return checked, violated


def _alive_weights(units: Sequence[Unit]) -> dict[str, dict[int, int]]:
    """For each node, the weight alive there at each time at which there is any."""
    changes: dict[str, Counter[int]] = defaultdict(Counter)
    for unit in units:
        for node in (unit.src, unit.dst):
            changes[node][unit.release] += unit.weight
            changes[node][unit.gone] -= unit.weight
    alive: dict[str, dict[int, int]] = defaultdict(dict)
    for node, change in changes.items():
        times, weight = sorted(change), 0
        for now, following in pairwise(times):
            if weight := weight + change[now]:
                alive[node] |= dict.fromkeys(range(now, following), weight)
    return alive
