"""`mesh` and `static` on the Facebook trace, under the independent checker, and the cost of their steps."""

import time

import numpy as np
import pytest

from controller.analysis.bounds.online import online_bound
from controller.analysis.simulation.arrivals import arrivals, first_ticks
from controller.analysis.simulation.simulator import simulate
from controller.core.engine import Engine
from controller.core.policies.catalogue import make_policy
from tests.benchmarks.engine_step import on_a_fresh_heap, steps
from tests.benchmarks.scene import ENDS, baseline_seconds
from tests.benchmarks.table import print_table, verdict
from tests.benchmarks.workloads import WORKLOADS
from tests.support.checker import Checker, checked_tick

_LIMITS = {
    ("facebook-1", "static"): 5.56,
    ("facebook-1", "mesh"): 4.0,
    ("facebook-2", "static"): 4.80,
    ("facebook-2", "mesh"): 2.1,
    ("facebook-3", "mesh"): 110,
}


def checked_mean_flow_time(demand, scenario, policy):
    """As the checker saw it. Every transfer of the trace weighs the same."""
    engine = Engine(scenario.network, make_policy(policy, scenario.network))
    checker, is_settled = Checker.of(scenario.network), True
    engine.node_ids(demand.nodes)
    for numbers, ticks in arrivals(demand, first_ticks(demand, scenario)):
        batch = demand.arrivals(numbers)
        batch.keys = list(map(str, numbers.tolist()))
        engine.submit(batch)
        for key, src, dst, size in zip(
            batch.keys, batch.src, batch.dst, batch.size_bytes.tolist(), strict=True
        ):
            checker.submit(key, demand.nodes[src], demand.nodes[dst], size, ticks.start)
        for tick in ticks:
            if not checker.left and is_settled:
                break
            checked_tick(engine, checker, tick, scenario.start_of(tick))
            is_settled = tick not in checker.circuits.values()
    ends = [scenario.start_of(checker.completed_in[str(number)] + 1) for number in range(len(demand))]
    return float(np.mean(ends - demand.release))


def _facebook():
    try:
        demand = WORKLOADS["facebook-1"].rows()
    except FileNotFoundError as error:
        print(f"skipped the Facebook trace: {error}")
        return
    rows = []
    for name in ("facebook-1", "facebook-2", "facebook-3"):
        scenario = WORKLOADS[name].scenario(demand, WORKLOADS[name].delays_ticks[0])
        bound = online_bound(demand, scenario) / len(demand)
        for policy in ("hdf", *(policy for case, policy in _LIMITS if case == name)):
            start = time.process_time()
            summary = simulate(demand, scenario, policy).summary
            seconds, mean, limit = (
                time.process_time() - start,
                summary.mean_flow_time,
                _LIMITS.get((name, policy)),
            )
            if limit:
                assert bound <= checked_mean_flow_time(demand, scenario, policy) == pytest.approx(mean)
            figures = (
                f"{mean:.3g}",
                f"{bound:.3g}",
                f"{summary.reconfigurations:,}",
                f"{summary.mean_hops:.2f}",
            )
            target = (f"{limit} or less", verdict(mean <= limit)) if limit else ("", "")
            rows.append((name, f"`{policy}`", *figures, f"{seconds:.1f}", *target))
    print_table(("Case", "Policy", "Mean s", "Bound s", "Circuits", "Hops", "CPU s", "Target", ""), rows)


def _steps():
    rows = []
    for ends in ENDS:
        baseline = on_a_fresh_heap(baseline_seconds, ends)
        step = on_a_fresh_heap(steps, ends, policy="mesh", ticks=10)
        faster = baseline / step.median_seconds
        milliseconds = (
            f"{each * 1000:,.0f}" for each in (baseline, step.median_seconds, step.longest_seconds)
        )
        rows.append((ends, *milliseconds, f"{faster:.1f}", "5 or more", verdict(faster >= 5)))
    print_table(("Ends", "Obvious HDF ms", "`mesh` ms", "Longest ms", "Ratio", "Target", ""), rows)


def run():
    _steps()
    _facebook()
