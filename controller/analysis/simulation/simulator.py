"""Drives the daemon's engine on a virtual clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.analysis.simulation.arrivals import arrivals, first_ticks
from controller.analysis.simulation.feasibility import check_feasible
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.submitter import Submitter
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.engine import Engine
from controller.core.link_loads import LinkLoads
from controller.core.policies import AGEING_POLICY_NAMES, POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from controller.core.transfers.batches import Credit, Plan
from controller.errors import RunError
from controller.workloads.trace import NO_GROUP, Row

COMPLETION_VARIANT = "hdf-completion"
SIMULATED_POLICIES = (*POLICY_NAMES, COMPLETION_VARIANT)
_COMPLETION_STRETCH = 3
_ROUNDING = 1e-14

Watcher = Callable[[int, Plan, Credit], None]
"""Is told of each tick that was not skipped."""
LoadWatcher = Callable[[LinkLoads], None]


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
    mean_hops: float = 1.0
    """How many links a byte has crossed."""
    mean_group_time: float | None = None
    """From a group's first release to its last completion, weighted by its heaviest member."""
    deadlines_admitted: int | None = None
    deadlines_met: int | None = None
    """Of those that were admitted."""


@dataclass(frozen=True)
class Run:
    summary: Summary
    last_ticks: list[int]
    """For each row, the last tick that it ran in. It completes at the start of the next."""
    flow_times: list[float]


def engine_policy(policy: str) -> str:
    """The one of `POLICY_NAMES` that runs for one of `SIMULATED_POLICIES`."""
    return "hdf" if policy == COMPLETION_VARIANT else policy


def simulate(
    rows: Sequence[Row],
    scenario: Scenario,
    policy: str = "hdf",
    watch: Watcher | None = None,
    watch_loads: LoadWatcher | None = None,
) -> Run:
    """Run `rows` to the end. Tick 0 starts at time 0. Raises `InputError` if they could never finish."""
    demand = TraceColumns.of(rows)
    name, stretch = engine_policy(policy), _COMPLETION_STRETCH if policy == COMPLETION_VARIANT else 1
    check_feasible(demand, scenario.network, name)
    ageing = scenario.ageing_seconds if policy in AGEING_POLICY_NAMES else None
    engine = Engine(scenario.network, make_policy(name, scenario.network, float(ageing) if ageing else None))
    producer = Submitter(engine, demand, scenario)
    # Far longer than a rotation through all pairs takes.
    patience_ticks = 1000 * (scenario.network.dark_ticks + 1) * len(scenario.degrees)

    busy_ticks: list[int] = []
    """Those in which transfers completed."""
    completed_in = np.zeros(len(demand), np.int64)
    fractional_flow_time, forwarded_bytes, reconfigurations = 0.0, 0.0, 0
    is_settled = True
    """Whether idle ticks would change nothing. A policy that relays mends its graph in them."""
    for numbers, ticks in arrivals(demand, first_ticks(demand, scenario, stretch)):
        producer.submit(numbers, scenario.start_of(ticks.start))
        last_moved = ticks.start
        for tick in ticks:
            if not len(engine) and is_settled:
                break
            plan = engine.plan(tick, scenario.start_of(tick))
            is_settled = not (engine.policy.relays and plan.add)
            if watch_loads is not None:
                watch_loads(engine.link_loads())
            credit = engine.credit()
            if len(credit.completed):
                completed_in[credit.completed.arrival] = len(busy_ticks)
                busy_ticks.append(tick)
            fractional_flow_time += credit.fractional_flow_time
            forwarded_bytes += credit.forwarded_bytes
            reconfigurations += len(plan.add)
            if watch is not None:
                watch(tick, plan, credit)
            if credit.delivered_bytes:
                last_moved = tick
            elif tick - last_moved > patience_ticks:
                raise RunError(f"policy {policy} moved nothing for {patience_ticks:,} ticks")

    flow_times = _flow_times(demand, scenario, busy_ticks, completed_in)
    completions = np.array([scenario.start_of(tick + 1) for tick in busy_ticks]).take(completed_in)
    if scenario.round_trip:
        flights = demand.by_pair(scenario.flight_seconds)
        flow_times, completions = flow_times + flights, completions + flights
        fractional_flow_time += math.fsum((demand.weight * flights).data)
    ordered, weighted_flow_time = np.sort(flow_times), math.fsum((demand.weight * flow_times).data)
    summary = Summary(
        policy=policy,
        transfers=len(demand),
        weighted_flow_time=weighted_flow_time,
        mean_flow_time=weighted_flow_time / math.fsum(demand.weight.data),
        p99_flow_time=float(ordered[-(-99 * len(demand) // 100) - 1]),
        max_flow_time=float(ordered[-1]),
        fractional_flow_time=fractional_flow_time,
        weighted_completion_time=math.fsum((demand.weight * completions).data),
        makespan=float(completions.max()),
        reconfigurations=reconfigurations,
        mean_hops=1 + forwarded_bytes / float(demand.size.sum(dtype=float)),
    )
    if demand.group is not None:
        times, weights = group_times(demand, flow_times)
        summary = replace(summary, mean_group_time=float(np.average(times, weights=weights)))
    if scenario.deadlines:
        deadlines = np.full(len(demand), math.inf) if demand.deadline is None else demand.deadline
        is_met = completions[producer.promised] <= deadlines[producer.promised] * (1 + _ROUNDING)
        summary = replace(summary, deadlines_admitted=len(is_met), deadlines_met=int(is_met.sum()))
    return Run(summary, np.array(busy_ticks, object).take(completed_in).tolist(), flow_times.tolist())


def group_times(
    demand: TraceColumns, flow_times: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The flow time and the weight of each group."""
    groups = np.full(len(demand), NO_GROUP) if demand.group is None else demand.group
    members = np.flatnonzero(groups != NO_GROUP)
    members = members[np.argsort(groups[members], kind="stable")]
    firsts = np.flatnonzero(np.diff(groups[members], prepend=NO_GROUP))
    releases = demand.release[members]
    waits = releases - np.minimum.reduceat(releases, firsts).repeat(np.diff(firsts, append=len(members)))
    times = np.maximum.reduceat(waits + np.asarray(flow_times)[members], firsts)
    return times, np.maximum.reduceat(demand.weight[members], firsts)


def _flow_times(
    demand: TraceColumns, scenario: Scenario, busy_ticks: list[int], completed_in: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Exactly, which takes unbounded integers. So each distinct pair of times is worked out only once."""
    releases, released_at = demand.moments
    spans, positions = np.unique(released_at * len(busy_ticks) + completed_in, return_inverse=True)
    starts, ends = (each.tolist() for each in np.divmod(spans, len(busy_ticks)))
    distinct = [
        scenario.since(releases[start], busy_ticks[end] + 1) for start, end in zip(starts, ends, strict=True)
    ]
    return np.array(distinct).take(positions)
