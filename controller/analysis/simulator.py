"""Drives the daemon's engine on a virtual clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import mul

from controller.analysis.arrivals import arrivals
from controller.analysis.feasibility import check_feasible
from controller.analysis.scenario import Scenario
from controller.core.engine import Credit, Engine, Plan
from controller.core.policies import AGEING_POLICY_NAMES, POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from controller.errors import RunError
from controller.workloads.trace import Row

COMPLETION_VARIANT = "hdf-completion"
SIMULATED_POLICIES = (*POLICY_NAMES, COMPLETION_VARIANT)
_COMPLETION_STRETCH = 3

Watcher = Callable[[int, Plan, Credit], None]
"""Is told of each tick that was not skipped."""


@dataclass(frozen=True)
class Summary:
    """Times are in the unit of the releases."""

    policy: str
    transfers: int
    weighted_flow_time: float
    mean_flow_time: float
    """Weighted: over the total weight."""
    p99_flow_time: float
    """The least flow time that 99% of the transfers do not exceed."""
    max_flow_time: float
    fractional_flow_time: float
    """Weighted, and a sum like `weighted_flow_time`."""
    weighted_completion_time: float
    makespan: float
    reconfigurations: int
    """Circuits set up."""


@dataclass(frozen=True)
class Run:
    summary: Summary
    last_ticks: list[int]
    """For each row, the last tick that it ran in. It completes at the start of the next."""
    flow_times: list[float]


def simulate(
    rows: Sequence[Row], scenario: Scenario, policy: str = "hdf", watch: Watcher | None = None
) -> Run:
    """Run `rows` to the end. Tick 0 starts at time 0. Raises `InputError` if they could never finish."""
    network = scenario.network
    check_feasible(rows, network)
    name, stretch = ("hdf", _COMPLETION_STRETCH) if policy == COMPLETION_VARIANT else (policy, 1)
    ageing = scenario.ageing_seconds if policy in AGEING_POLICY_NAMES else None
    engine = Engine(network, make_policy(name, network, float(ageing) if ageing else None))
    # Far longer than a rotation through all pairs takes.
    patience_ticks = 1000 * (network.dark_ticks + 1) * len(network.degrees)

    last_ticks = [0] * len(rows)
    fractional_flow_time, reconfigurations = 0.0, 0
    for numbers, ticks in arrivals(rows, scenario, stretch):
        for number in numbers:
            row = rows[number]
            engine.submit(row.id, row.src, row.dst, row.size, row.weight, row.release, number)
        last_moved = ticks.start
        for tick in ticks:
            if not len(engine.transfers):
                break
            plan = engine.plan(tick, scenario.start_of(tick))
            end = scenario.start_of(tick + 1)
            for each in engine.grants():
                fractional_flow_time += (
                    each.weight * (each.granted_bytes / each.size_bytes) * (end - each.release)
                )
            credit = engine.credit()
            for each in credit.completed:
                last_ticks[each.arrival] = tick
            reconfigurations += len(plan.add)
            if watch is not None:
                watch(tick, plan, credit)
            if credit.delivered_bytes:
                last_moved = tick
            elif tick - last_moved > patience_ticks:
                raise RunError(f"policy {policy} moved nothing for {patience_ticks:,} ticks")

    flow_times = [scenario.since(row.release, tick + 1) for row, tick in zip(rows, last_ticks, strict=True)]
    weights, ordered = [row.weight for row in rows], sorted(flow_times)
    weighted_flow_time = math.fsum(map(mul, weights, flow_times))
    summary = Summary(
        policy=policy,
        transfers=len(rows),
        weighted_flow_time=weighted_flow_time,
        mean_flow_time=weighted_flow_time / math.fsum(weights),
        p99_flow_time=ordered[-(-99 * len(rows) // 100) - 1],
        max_flow_time=ordered[-1],
        fractional_flow_time=fractional_flow_time,
        weighted_completion_time=math.fsum(
            weight * scenario.start_of(tick + 1) for weight, tick in zip(weights, last_ticks, strict=True)
        ),
        makespan=scenario.start_of(max(last_ticks) + 1),
        reconfigurations=reconfigurations,
    )
    return Run(summary, last_ticks, flow_times)
