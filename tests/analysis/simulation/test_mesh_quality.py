from fractions import Fraction
from itertools import islice

import pytest

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.workloads.generate.generators import Poisson, built_in_sizes
from tests.support.small_networks import mesh_against_the_better, small_network


@pytest.mark.parametrize(
    ("nodes", "degree", "load", "delay_ticks"),
    [(32, 4, 0.1, "3"), (32, 4, 0.1, "5"), (16, 3, 0.3, "3"), (32, 4, 0.9, "0.1"), (16, 2, 1.3, "1")],
)
def test_mesh_keeps_up_with_both_direct_circuits_and_a_fixed_graph(nodes, degree, load, delay_ticks):
    degrees, tick = {f"n{number:02}": degree for number in range(nodes)}, Fraction(1, 1000)
    traffic = Poisson(degrees, built_in_sizes("web-search"), load=load, link_bytes_per_second=1.25e9)
    rows = list(islice(traffic.rows(seed=24), 3000))
    scenario = Scenario(degrees, Fraction(10**10), tick, Fraction(delay_ticks) * tick)
    mesh, *others = (
        simulate(rows, scenario, name).summary.mean_flow_time for name in ("mesh", "gain", "static")
    )
    assert mesh <= 1.03 * min(others)


@pytest.mark.parametrize("seed", [46, 28, 1, 33, 139])
def test_mesh_neither_breaks_a_graph_that_copes_nor_clings_to_one_that_does_not(seed):
    """With six ticks of delay, `static` is far better on the first three, and `gain` on the others."""
    rows, scenario, _ = small_network(seed)
    assert mesh_against_the_better(rows, scenario) <= 1.1
