"""How many deadlines are admitted, what admitting one costs, and what keeping them costs the others."""

import math
import random
import statistics
import time
from dataclasses import replace

import numpy as np

from controller.analysis.simulation.simulator import simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.workloads.trace import Trace
from tests.benchmarks.scene import NODES, Scene, empty_engine
from tests.benchmarks.table import print_table, verdict
from tests.benchmarks.workloads import WORKLOADS
from tests.support import admission

_INSTANCES, _OPEN, _TIMED = 20, 10_000, 1000


def _against_the_optimum():
    counts = {}
    for dark_bytes in (0, 3, 20):
        instances = [admission.instance(seed, dark_bytes) for seed in range(_INSTANCES)]
        counts[dark_bytes / admission.SLOT_BYTES] = [
            sum(count(*each) for each in instances) for count in (admission.admitted, admission.optimum)
        ]
    counts["all"] = np.sum(list(counts.values()), axis=0)
    rows = [
        (delay, ours, best, f"{ours / best:.1%}", verdict(ours >= 0.85 * best))
        for delay, (ours, best) in counts.items()
    ]
    print_table(("Delay in ticks", "Admitted", "Optimum", "Share", "85% or more"), rows)


def _cost_of_admission():
    rows = []
    for shape in ("uniform", "one-busy-node", "one-pair"):
        scene, engine, rng = Scene(shape), empty_engine(), random.Random(1)
        seconds = {"plain": [], "admitted": [], "refused": []}
        while len(seconds["admitted"]) < _OPEN + _TIMED:
            (plain,), (promised,), (refused,) = (scene.batches(1) for _ in range(3))
            deadlines, times = [rng.uniform(100, 10_000)], [time.perf_counter()]
            engine.submit(plain, 0)
            times.append(time.perf_counter())
            if is_admitted := engine.can_promise(promised, deadlines, 0):
                engine.submit(promised, 0, deadlines=deadlines)
            times.append(time.perf_counter())
            if len(seconds["admitted"]) >= _OPEN and not engine.can_promise(refused, [0.5], 0):
                engine.earliest(refused, 0)
            times.append(time.perf_counter())
            for kind, taken in zip(seconds if is_admitted else (), np.diff(times), strict=False):
                seconds[kind].append(taken)
        plain, admitted, refused = (statistics.median(each[_OPEN:]) * 1e6 for each in seconds.values())
        figures = (f"{each:,.0f}" for each in (plain, admitted, refused))
        rows.append((shape, *figures, f"{admitted / plain:.1f}", verdict(admitted < 10 * plain)))
    print(f"\nOne transfer a call, with {_OPEN:,} promises open on {len(NODES):,} nodes, in microseconds.")
    print_table(("Ends", "Plain", "Admitted", "Refused, with earliest", "Admitted / plain", "Under 10"), rows)


def _cost_to_others():
    """A random fifth of the transfers must be done in a multiple of the time that one circuit needs."""
    workload, rows = WORKLOADS["web-search-0.7"], []
    trace = Trace.from_rows(workload.rows())
    scenario = workload.scenario(TraceColumns(trace), "0.1")
    has_deadline = np.random.default_rng(1).random(len(trace)) < 0.2
    alone = (trace.size / scenario.network.slot_bytes + 2) * scenario.network.tick_seconds
    for policy in ("hdf", "mesh"):
        before = np.array(simulate(TraceColumns(trace), scenario, policy).flow_times)[~has_deadline].mean()
        for times in (2, 10):
            deadlines = np.where(has_deadline, trace.release + times * alone, math.inf)
            run = simulate(
                TraceColumns(replace(trace, read_deadlines=deadlines)),
                replace(scenario, deadlines=True),
                policy,
            )
            after, summary = np.array(run.flow_times)[~has_deadline].mean(), run.summary
            counts = (
                f"{each:,}"
                for each in (has_deadline.sum(), summary.deadlines_admitted, summary.deadlines_met)
            )
            rows.append((f"`{policy}`", times, *counts, f"{after / before - 1:+.1%}"))
    print(f"\nDeadlines on {trace.size[has_deadline].sum() / trace.size.sum():.0%} of the bytes.")
    print_table(("Policy", "Times alone", "Asked", "Admitted", "Met", "Mean flow time of the others"), rows)


def run():
    _cost_of_admission()
    _cost_to_others()
    _against_the_optimum()
