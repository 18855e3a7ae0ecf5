from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given

from controller.analysis.bounds.online import online_bound
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import SIMULATED_POLICIES, Summary, simulate
from controller.errors import InputError
from controller.workloads.trace import Row
from tests.analysis.small_traces import rows_of, seeded
from tests.support.instances import instances
from tests.support.obvious_hdf import obvious_completions

ONE_PORT = Scenario(dict.fromkeys("abc", 1))


@given(instances())
def test_unsorted_rows_complete_as_in_the_paper(instance):
    degrees, jobs = instance
    rows = [Row(job.key, job.src, job.dst, job.size, job.release, job.weight) for job in jobs]
    run = simulate(rows, Scenario(degrees))
    completions = {row.id: tick + 1 for row, tick in zip(rows, run.last_ticks, strict=True)}
    assert completions == obvious_completions(jobs, degrees)


def test_every_figure_of_a_run_worked_by_hand():
    run = simulate(rows_of(("a", "b", 4, 0, 1), ("a", "c", 1, 0.5, 3)), ONE_PORT)
    assert (run.last_ticks, run.flow_times) == ([4, 1], [5, 1.5])
    assert run.summary == Summary(
        policy="hdf",
        transfers=2,
        weighted_flow_time=9.5,
        mean_flow_time=9.5 / 4,
        p99_flow_time=5,
        max_flow_time=5,
        fractional_flow_time=(1 + 3 + 4 + 5) / 4 + 4.5,
        weighted_completion_time=11,
        makespan=5,
        reconfigurations=3,
    )


def test_p99_is_a_flow_time_that_occurred():
    assert simulate(rows_of(*[("a", "b", 1)] * 200), ONE_PORT).summary.p99_flow_time == 198


@pytest.mark.parametrize(("tick", "speed"), [("0.1", 1), ("0.3", 3), ("1", "2.5"), ("0.07", "0.7")])
def test_a_release_on_a_tick_boundary_runs_in_that_tick(tick, speed):
    scenario = Scenario(ONE_PORT.degrees, Fraction(800), Fraction(tick), speed=Fraction(speed))
    length = Fraction(tick) / Fraction(speed)
    run = simulate(rows_of(*(("a", "b", 1, float(number * length)) for number in range(300))), scenario)
    assert run.last_ticks == list(range(300))
    assert set(run.flow_times) == {float(length)}


def test_idle_time_is_skipped():
    ticks = []
    rows = rows_of(("a", "b", 2), ("a", "b", 1, 1e10))
    simulate(rows, ONE_PORT, watch=lambda tick, *_: ticks.append(tick))
    assert ticks == [0, 1, 10**10]
    assert online_bound(rows, ONE_PORT) == 3


def test_speed_does_not_shorten_the_delay():
    scenario = replace(ONE_PORT, reconfig_delay_seconds=Fraction(2), speed=Fraction(4))
    assert simulate(rows_of(("a", "b", 4)), scenario).flow_times == [3]


def test_duplex_lets_both_directions_run_at_once():
    rows, duplex = rows_of(("a", "b", 2), ("b", "a", 2)), replace(ONE_PORT, duplex=True)
    assert (simulate(rows, ONE_PORT).flow_times, online_bound(rows, ONE_PORT)) == ([2, 4], 6)
    assert (simulate(rows, duplex).flow_times, online_bound(rows, duplex)) == ([2, 2], 4)


def test_ageing_reaches_the_policies_that_take_it():
    rows = rows_of(("a", "b", 2), *(("a", "c", 1, release) for release in range(100)))
    aged = replace(ONE_PORT, ageing_seconds=Fraction(2))
    assert simulate(rows, aged).flow_times[0] < simulate(rows, ONE_PORT).flow_times[0] == 102
    assert simulate(rows, aged, "fifo") == simulate(rows, ONE_PORT, "fifo")


@pytest.mark.parametrize("policy", SIMULATED_POLICIES)
@pytest.mark.parametrize("delay", [0, Fraction(1, 2), 3])
def test_every_policy_finishes_within_reach_and_above_the_bound(policy, delay):
    rows, scenario = seeded(3, nodes=6, transfers=40, max_size=30, link_bits_per_second=Fraction(80))
    rows = [row for row in rows if "n0" not in (row.src, row.dst)] + [Row("far", "n0", "n1", 25)]
    scenario = replace(scenario, reconfig_delay_seconds=Fraction(delay), reach={"n0": frozenset(["n1"])})
    if policy == "static":
        scenario = replace(scenario, degrees={**dict.fromkeys(scenario.degrees, 3), "n0": 1})
    added = []
    summary = simulate(rows, scenario, policy, lambda _, plan, __: added.extend(plan.add)).summary
    assert {circuit.b for circuit in added if circuit.a == "n0"} == {"n1"}
    assert summary.reconfigurations == len(added)
    assert summary.weighted_flow_time >= online_bound(rows, scenario)


@pytest.mark.parametrize(
    ("transfers", "message"),
    [
        ([], "no transfers"),
        (
            [("a", "b", 1), ("a", "denvr", 1)],
            "transfer '1' .* 'denvr' is not in the config; did you mean 'denver'",
        ),
        ([("off", "b", 1)], "'off' has degree 0"),
        ([("b", "denver", 1)], "'b' and 'denver' are out of each other's reach"),
        ([("a", "b", 2**60)], "busy for .* ticks"),
    ],
)
def test_a_trace_that_cannot_finish_is_refused(transfers, message):
    scenario = Scenario({"a": 1, "b": 1, "denver": 1, "off": 0}, reach={"denver": frozenset("a")})
    for method in (simulate, online_bound):
        with pytest.raises(InputError, match=message):
            method(rows_of(*transfers), scenario)
