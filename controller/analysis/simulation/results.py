"""What a run comes to: each transfer's times, and the figures that sum them up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.workloads.trace import NO_GROUP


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
    step_times: dict[str, float] | None = None
    """The flow time of each group, if the trace has dependencies."""


@dataclass(frozen=True)
class Run:
    summary: Summary
    last_ticks: list[int]
    """For each row, the last tick that it ran in. It completes at the start of the next."""
    flow_times: list[float]
    releases: NDArray[np.float64] = field(compare=False)
    """Later than the trace's for a transfer that waited for others."""
    completions: NDArray[np.float64] = field(compare=False)
    circuits: NDArray[Any] | None = field(default=None, compare=False)
    """If they were asked for. See `Schedule`."""


def group_times(
    demand: TraceColumns, releases: NDArray[np.float64], flow_times: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The flow time and the weight of each group."""
    groups = np.full(len(demand), NO_GROUP) if demand.group is None else demand.group
    members = np.flatnonzero(groups != NO_GROUP)
    members = members[np.argsort(groups[members], kind="stable")]
    firsts = np.flatnonzero(np.diff(groups[members], prepend=NO_GROUP))
    releases = releases[members]
    waits = releases - np.minimum.reduceat(releases, firsts).repeat(np.diff(firsts, append=len(members)))
    times = np.maximum.reduceat(waits + np.asarray(flow_times)[members], firsts)
    return times, np.maximum.reduceat(demand.weight[members], firsts)


def exact_flow_times(
    demand: TraceColumns,
    scenario: Scenario,
    busy_ticks: list[int],
    completed_in: NDArray[np.int64],
    waited: Mapping[int, tuple[int, float]],
) -> NDArray[np.float64]:
    """That takes unbounded integers. So each distinct pair of times is worked out only once."""
    releases, released_at = demand.moments
    spans, positions = np.unique(released_at * len(busy_ticks) + completed_in, return_inverse=True)
    starts, ends = (each.tolist() for each in np.divmod(spans, len(busy_ticks)))
    distinct = [
        scenario.since(releases[start], busy_ticks[end] + 1) for start, end in zip(starts, ends, strict=True)
    ]
    flow_times = np.array(distinct).take(positions)
    for row, (tick, seconds) in waited.items():
        flow_times[row] = scenario.since(seconds, busy_ticks[completed_in[row]] + 1 - tick)
    return flow_times


def summarise(
    policy: str,
    demand: TraceColumns,
    releases: NDArray[np.float64],
    flow_times: NDArray[np.float64],
    completions: NDArray[np.float64],
    **more: Any,
) -> Summary:
    """`more` has the fields that do not follow from these times."""
    ordered, weighted_flow_time = np.sort(flow_times), math.fsum((demand.weight * flow_times).data)
    if demand.group is not None:
        times, weights = group_times(demand, releases, flow_times)
        more["mean_group_time"] = float(np.average(times, weights=weights))
        if demand.dependencies is not None:
            # They are differences of large times, whose last digits mean nothing.
            more["step_times"] = {
                name: float(f"{time:.12g}")
                for name, time in zip(demand.group_names, times.tolist(), strict=True)
            }
    return Summary(
        policy=policy,
        transfers=len(demand),
        weighted_flow_time=weighted_flow_time,
        mean_flow_time=weighted_flow_time / math.fsum(demand.weight.data),
        p99_flow_time=float(ordered[-(-99 * len(demand) // 100) - 1]),
        max_flow_time=float(ordered[-1]),
        weighted_completion_time=math.fsum((demand.weight * completions).data),
        makespan=float(completions.max()),
        **more,
    )
