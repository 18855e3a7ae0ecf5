"""Mean group times of the coflow traces: duplex, degree 4 at 250 Mbit/s, a tick of 1 s, a delay of 20 ms."""

from dataclasses import replace
from fractions import Fraction

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from tests.benchmarks.table import print_table
from tests.benchmarks.workloads import WORKLOADS


def run():
    rows = []
    for name in ("facebook-1", "weighted"):
        try:
            demand = WORKLOADS[name].rows()
        except FileNotFoundError as error:
            print(f"skipped {name}: {error}")
            continue
        degrees = dict.fromkeys(demand.nodes, 4)
        blind = Scenario(degrees, Fraction(250 * 10**6), Fraction(1), Fraction(1, 50), duplex=True)
        for policy in ("hdf", "gain", "mesh"):
            runs = (simulate(demand, each, policy).summary for each in (blind, replace(blind, groups=True)))
            figures = (f"{time:.1f}" for each in runs for time in (each.mean_group_time, each.mean_flow_time))
            rows.append((name, f"`{policy}`", *figures))
    print_table(("Trace", "Policy", "Blind: group s", "flow s", "With groups: group s", "flow s"), rows)
