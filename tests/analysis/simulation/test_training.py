"""Transfers that wait for others, and the collectives that are made of them."""

import random
from collections import Counter

import pytest

import lightloom
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import SIMULATED_POLICIES, simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.workloads.generate.collectives import training_job
from controller.workloads.generate.distributions import built_in_sizes


def row(id, src, dst, size, depends_on="", **more):
    return {"id": id, "src": src, "dst": dst, "size": size, "depends_on": depends_on, **more}


def job(collective, nodes, size, steps=1):
    return training_job(collective, list(map(str, range(nodes))), built_in_sizes(f"fixed:{size}"), steps, 1)


def test_flow_time_counts_from_the_later_of_its_own_release_and_the_last_completion():
    trace = [
        row("after", "c", "d", 2, "first second"),
        row("first", "a", "b", 3),
        row("second", "e", "f", 1),
        row("late", "a", "b", 1, "second", release=9.5),
    ]
    result = lightloom.simulate(trace, slots=True)
    assert result.releases.tolist() == [3, 0, 0, 9.5]
    assert result.completions.tolist() == [5, 3, 1, 11]
    assert result.flow_times.tolist() == [2, 3, 1, 1.5]


def test_no_tick_is_lost_where_times_have_no_exact_decimal():
    chain = [row(str(n), "a", "b", 1, str(n - 1) if n else "") for n in range(30)]
    result = lightloom.simulate(chain, slots=True, speed=3)
    assert (set(result.flow_times), result.summary["makespan"]) == ({1 / 3}, 10)


def test_a_dependant_waits_for_the_last_byte_to_arrive():
    result = lightloom.simulate([row("x", "a", "b", 1), row("y", "a", "b", 1, "x")], round_trip="200ms")
    assert result.releases.tolist() == [0, 1.1]
    assert result.flow_times.tolist() == pytest.approx([1.1, 2])


@pytest.mark.parametrize("policy", SIMULATED_POLICIES)
def test_under_any_policy_nothing_starts_early_and_the_bound_holds(policy):
    for seed in range(6):
        draw, trace = random.Random(seed), []
        for number in range(24):
            earlier = [each["id"] for each in trace] + [f"g{group}" for group in range(number // 6)]
            names = draw.sample(earlier, min(len(earlier), draw.randint(0, 2)))
            terms = {
                "group": f"g{number // 6}",
                "release": draw.randint(0, 8) / 2,
                "weight": draw.randint(1, 4),
            }
            trace.append(row(f"t{number}", *draw.sample("abcd", 2), draw.randint(1, 5), names, **terms))
        result = lightloom.simulate(trace, policy=policy, slots=True, degree=2)
        for each, release, completion in zip(trace, result.releases, result.completions, strict=True):
            named = [not {other["id"], other["group"]}.isdisjoint(each["depends_on"]) for other in trace]
            assert release == max([each["release"], *result.completions[named]])
            assert completion >= release + each["size"] / 2
        assert 0 < result.summary["lower_bound"] <= result.summary["weighted_flow_time"]


def test_the_bound_counts_those_that_are_released_together_as_competing():
    trace = [row("x", "a", "b", 1), *(row(f"y{n}", "a", "b", 1, "x") for n in range(4))]
    summary = lightloom.simulate(trace, slots=True).summary
    assert summary["lower_bound"] == summary["weighted_flow_time"] == 1 + (1 + 2 + 3 + 4)


@pytest.mark.parametrize(("nodes", "chunk"), [(2, 3), (3, 1), (4, 2), (7, 1), (8, 6)])
def test_a_ring_allreduce_takes_the_time_of_its_closed_form(nodes, chunk):
    trace = job("ring-allreduce", nodes, nodes * chunk, steps=2)
    summary = simulate(TraceColumns(trace), Scenario(dict.fromkeys(trace.nodes(), 2))).summary
    each = 2 * (nodes - 1) * chunk
    assert (summary.step_times, summary.makespan) == ({"step1": each, "step2": each}, 2 * each)


def test_a_ring_passes_each_chunk_round_twice_and_loses_no_byte_to_rounding():
    trace = job("ring-allreduce", 4, 10)
    assert Counter((row.src, row.dst) for row in trace.rows) == {
        (str(n), str((n + 1) % 4)): 6 for n in range(4)
    }
    assert trace.size.sum() == 2 * 3 * 10
    by_id = {row.id: row for row in trace.rows}
    for sent, names in list(zip(trace.rows, trace.depends_on_of_each(), strict=True))[4:]:
        assert [(by_id[name].dst, by_id[name].size) for name in names] == [(sent.src, sent.size)]


def test_all_to_all_sends_a_chunk_to_every_other_node_in_each_step():
    trace = job("all-to-all", 4, 8, steps=3)
    assert set(Counter((row.src, row.dst, row.size) for row in trace.rows).items()) == {
        ((a, b, 2), 3) for a in "0123" for b in "0123" if a != b
    }
    summary = simulate(TraceColumns(trace), Scenario(dict.fromkeys("0123", 1), duplex=True)).summary
    assert list(summary.step_times.values()) == [3 * 2] * 3


def test_ten_thousand_wait_for_a_group_of_ten_thousand():
    trace = [row(f"m{n}", "a", "b", 10**6, group="g") for n in range(10_000)]
    trace += [row(f"w{n}", "c", "d", 10**6, "g") for n in range(10_000)]
    result = lightloom.simulate(trace)
    assert (set(result.releases[10_000:]), result.summary["makespan"]) == ({8}, 16)


def test_a_multishot_trigger_starts_the_next_whichever_connection_ends(tmp_path):
    (tmp_path / "t.cm").write_text(
        "0->1 start 0 size 9 send_done_trigger 1\n2->3 start 0 size 2 send_done_trigger 1\n"
        "4->5 trigger 1 size 1\n6->7 trigger 1 size 1\ntrigger id 1 multishot\n"
    )
    assert lightloom.simulate(tmp_path / "t.cm", slots=True).releases.tolist() == [0, 0, 2, 9]
