"""How far the estimated finish that `status` shows is from the real one, on the public traces."""

import sys

import numpy as np

from controller.analysis.simulation.arrivals import arrivals, first_ticks
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.engine import Engine
from controller.core.forecast.forecast import Forecast
from controller.core.policies.catalogue import make_policy
from tests.benchmarks.table import print_table
from tests.benchmarks.workloads import WORKLOADS

_RUNS = (("facebook-1", "0.1"), ("facebook-3", "0.2"), ("slac", "0.1"))


def errors(rows, scenario, policy):
    """For each transfer, the time that was estimated in its first tick, and the time that it took.

    Of a trace with very many such ticks, it takes an even sample.
    """
    demand = TraceColumns.of(rows)
    engine = Engine(scenario.network, make_policy(policy, scenario.network, None))
    engine.node_ids(demand.nodes)
    asked, estimated, completed = np.zeros((3, len(demand)))
    stride = len(demand.moments[0]) // 5000 + 1
    for place, (numbers, ticks) in enumerate(arrivals(demand, first_ticks(demand, scenario))):
        engine.submit(demand.arrivals(numbers))
        for tick in ticks:
            if not len(engine):
                break
            now = scenario.start_of(tick)
            new = engine.plan(tick, now).released
            if new and not place % stride:
                asked[new.arrival], estimated[new.arrival] = now, Forecast(engine, now).finishes(new)
            completed[engine.credit().completed.arrival] = scenario.start_of(tick + 1)
    return (estimated - asked)[estimated > 0], (completed - asked)[estimated > 0]


def run():
    table = []
    for name, delay in _RUNS:
        try:
            rows = WORKLOADS[name].rows()
        except FileNotFoundError as error:
            print(f"skipped: {error}", file=sys.stderr)
            continue
        for policy in ("hdf", "mesh"):
            estimated, real = errors(rows, WORKLOADS[name].scenario(rows, delay), policy)
            for label, chosen in (("all", real > 0), ("10 s or more", real >= 10)):
                ratio = estimated[chosen] / real[chosen]
                figures = (*np.percentile(abs(ratio - 1), [50, 90]), np.mean((ratio >= 0.5) & (ratio <= 2)))
                table.append(
                    (name, policy, label, *(f"{each:.0%}" for each in figures), f"{np.median(ratio):.2f}")
                )
    header = (
        "Trace",
        "Policy",
        "Transfers",
        "Median error",
        "90th percentile",
        "Within a factor of 2",
        "Median ratio",
    )
    print_table(header, table)
