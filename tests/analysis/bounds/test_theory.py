"""The paper's claims, and ours, on seeded instances."""

import math
from dataclasses import replace
from fractions import Fraction

import pytest

from controller.analysis.bounds.circuit_program import CircuitProgram
from controller.analysis.bounds.dual import alphas_of, certificate, check_constraints, run_units
from controller.analysis.bounds.lp import lp_bound
from controller.analysis.bounds.online import online_bound
from controller.analysis.bounds.optimum import optimum
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import SIMULATED_POLICIES, simulate
from controller.core.policies import RELAYING_POLICY_NAMES
from controller.workloads.generate.generators import lower_bound_instance
from tests.analysis.small_traces import brute_force, rows_of, seeded

ROUNDING = 1 + 1e-7
KINDS = {
    "slots": {},
    "duplex": {"duplex": True},
    "packed": {"link_bits_per_second": Fraction(16)},
    "packed duplex": {"link_bits_per_second": Fraction(16), "duplex": True},
}
FOUR_NODES = Scenario(dict.fromkeys(["v1", "v2", "v3", "v4"], 1))


def cost(rows, scenario, policy="hdf", speed=1):
    return simulate(rows, replace(scenario, speed=Fraction(speed)), policy).summary.weighted_flow_time


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_online_bound_then_lp_then_optimum_then_every_direct_policy(seed, kind):
    rows, scenario = seeded(seed, transfers=7, **KINDS[kind])
    scenario = replace(scenario, tick_seconds=Fraction(3 + seed % 2, 3))
    lp, best = lp_bound(rows, scenario), optimum(rows, scenario).value
    assert lp.solved
    assert 0 < online_bound(rows, scenario) <= lp.value * ROUNDING
    assert lp.value <= best * ROUNDING
    assert (
        online_bound(rows, scenario) <= simulate(rows, scenario, "mesh").summary.weighted_flow_time * ROUNDING
    )
    for policy in set(SIMULATED_POLICIES) - set(RELAYING_POLICY_NAMES):
        summary = simulate(rows, scenario, policy).summary
        assert best <= summary.weighted_flow_time * ROUNDING
        assert lp.fractional_flow_time <= summary.fractional_flow_time * ROUNDING


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_equals_brute_force(seed, kind):
    rows, scenario = seeded(seed, transfers=5, last_release=2, **KINDS[kind])
    assert optimum(rows, scenario).value == brute_force(rows, scenario)


def test_the_optimum_can_beat_hdf():
    rows = rows_of(("v1", "v2", 1, 0, 3), ("v1", "v3", 1, 0, 2), ("v2", "v4", 1, 0, 2))
    assert (optimum(rows, FOUR_NODES).value, cost(rows, FOUR_NODES)) == (10, 11)


def test_the_optimum_sees_one_byte_in_a_gigabyte():
    scenario = replace(FOUR_NODES, link_bits_per_second=Fraction(8 * 10**9))
    assert optimum(rows_of(("v1", "v2", 1), ("v1", "v3", 1)), scenario).value == 3
    assert optimum(rows_of(("v1", "v2", 10**9 + 1)), scenario).value == 2


def test_a_time_limit_leaves_an_interval():
    rows, scenario = seeded(1, transfers=30)
    found = optimum(rows, scenario, time_limit_seconds=0)
    assert found.value is None
    assert 0 < found.at_least < found.at_most == cost(rows, scenario)


@pytest.mark.parametrize("duplex", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_growing_windows_reach_the_lp_over_all_ticks(seed, duplex):
    rows, scenario = seeded(seed, nodes=6, transfers=50, last_release=25, duplex=duplex)
    end = 26 + sum(row.size for row in rows)
    whole = CircuitProgram(rows, scenario, [range(row.release, end) for row in rows], whole=False)
    expected = whole.minimise(math.inf).cost * whole.unit_weight
    assert lp_bound(rows, scenario).fractional_flow_time == pytest.approx(expected)


def test_the_lp_may_split_circuits():
    triangle = rows_of(("v1", "v2", 1), ("v2", "v3", 1), ("v3", "v1", 1))
    assert lp_bound(triangle, FOUR_NODES).value == pytest.approx(4.5)
    assert optimum(triangle, FOUR_NODES).value == 6


def test_every_bound_is_exact_for_a_transfer_on_its_own():
    rows, scenario = rows_of(("a", "b", 6, 0.25, 2)), Scenario({"a": 2, "b": 2})
    found = online_bound(rows, scenario), lp_bound(rows, scenario).value, optimum(rows, scenario).value
    assert found == pytest.approx([2 * 3.75] * 3)


@pytest.mark.parametrize("max_size", [1, 4])
@pytest.mark.parametrize("seed", range(15))
def test_the_dual_is_feasible_and_below_the_lp(seed, max_size):
    rows, scenario = seeded(seed, nodes=5, transfers=40, max_size=max_size, max_degree=3, last_release=seed)
    found = certificate(rows, scenario)
    assert found.feasible
    assert 0 < found.value <= lp_bound(rows, scenario).fractional_flow_time * ROUNDING


def test_the_dual_of_two_transfers_worked_by_hand():
    # Each alpha is 2 ends x 1/6. Both are alive at time 0 only, so the betas add up to 2 ends x 2/6.
    assert certificate(rows_of(("v1", "v2", 1), ("v1", "v2", 1)), FOUR_NODES).value == 2
    # The light one waits for the heavy one at v1: each alpha is 1/6, and the betas are 2 ends x 4/6.
    rows = rows_of(("v1", "v2", 1, 0, 3), ("v1", "v3", 1))
    assert certificate(rows, FOUR_NODES).value == pytest.approx(2 / 6 - 8 / 6 + 4)


def test_the_check_finds_an_infeasible_dual():
    rows, scenario = seeded(0, transfers=40, max_size=1)
    units, _ = run_units(rows, scenario)
    inflated = [3 * alpha for alpha in alphas_of(units, scenario.degrees)]
    assert check_constraints(units, scenario.degrees, inflated)[1] > 0


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("policy", "shape"), [("hdf", {"max_degree": 3}), ("fifo", {"max_degree": 1, "weights": [1]})]
)
def test_extra_speed_keeps_unit_transfers_within_the_papers_ratio(policy, shape, seed):
    rows, scenario = seeded(seed, nodes=5, transfers=25, max_size=1, **shape)
    best = optimum(rows, scenario).value
    for speed in (Fraction(5, 2), 3, 4):
        extra = speed - 2
        assert cost(rows, scenario, policy, speed) <= (2 * extra + 4) / extra * best


@pytest.mark.parametrize("speed", [1, Fraction(5, 2)])
@pytest.mark.parametrize("seed", range(10))
def test_splitting_into_unit_transfers_keeps_the_fractional_flow_time(seed, speed):
    rows, scenario = seeded(seed, transfers=25, max_size=6, last_release=20, speed=Fraction(speed))
    units = rows_of(
        *((row.src, row.dst, 1, row.release, row.weight / row.size) for row in rows for _ in range(row.size))
    )
    whole, split = simulate(rows, scenario).summary, simulate(units, scenario).summary
    assert whole.fractional_flow_time < whole.weighted_flow_time
    assert whole.fractional_flow_time == pytest.approx(split.weighted_flow_time)
    assert split.fractional_flow_time == pytest.approx(split.weighted_flow_time)


@pytest.mark.parametrize(("length", "ratio"), [(16, 1.62), (64, 2.28), (256, 3.61), (1024, 6.28)])
def test_the_lower_bound_instance_defeats_hdf_only_without_extra_speed(length, ratio):
    burst = math.isqrt(length)
    best = burst * (2 * burst + 1) + length
    both = [lower_bound_instance(length, heads=heads) for heads in (True, False)]
    for speed, expected in ((1, ratio), (3, 0.33)):
        mean = sum(cost(rows, FOUR_NODES, speed=speed) for rows in both) / 2
        assert mean / best == pytest.approx(expected, abs=0.005)
    if length == 16:
        assert [optimum(rows, FOUR_NODES).value for rows in both] == [best, best]


@pytest.mark.parametrize("seed", range(10))
def test_the_completion_variant_is_hdf_at_speed_3_stretched(seed):
    rows, scenario = seeded(seed, transfers=20, last_release=8)
    stretched, fast = (
        simulate(rows, scenario, "hdf-completion"),
        simulate(rows, replace(scenario, speed=Fraction(3))),
    )
    assert stretched.last_ticks == fast.last_ticks
    assert stretched.summary.weighted_completion_time == pytest.approx(
        3 * fast.summary.weighted_completion_time
    )
