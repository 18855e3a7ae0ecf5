import random

import pytest

import lightloom
from controller.analysis.simulation.simulator import SIMULATED_POLICIES
from controller.errors import InputError

SLOT = 1_250_000_000
TRIANGLE = {
    "nodes": {"a": 1, "b": 1, "c": 1},
    "switches": {"a": {}, "b": {}, "c": {}},
    "fibres": [{"a": a, "b": b, "channels": 1} for a, b in ("ab", "bc", "ac")],
}


def end(outages, slots=4, config=None, **settings):
    return lightloom.simulate([("a", "b", slots * SLOT)], config, outages=outages, **settings).completions[0]


@pytest.mark.parametrize("part", [("node", "b"), ("port", "a:0"), ("switch", "the one")])
def test_what_fails_carries_nothing_and_must_light_up_again(part):
    result = lightloom.simulate([("a", "b", 4 * SLOT)], outages=[(*part, 3, 10)], reconfig_delay="1s")
    assert result.circuits.tolist() == [("a", "b", 0, 1, 3), ("a", "b", 10, 11, 13)]
    assert result.completions.tolist() == [13]


def test_an_outage_covers_every_tick_that_it_touches_and_may_overlap_another():
    assert end([("node", "a", 1.9, 2.1)]) == 6
    assert end([("node", "a", 1, 5), ("node", "a", 2, 3), ("node", "a", 3, 3)]) == 8


def test_a_long_outage_is_skipped():
    assert end([("node", "a", 1, 10**7)]) == 10**7 + 3


def test_an_outage_in_idle_time_still_cuts_the_circuit():
    result = lightloom.simulate([("a", "b", 1, 0), ("a", "b", 1, 100)], outages=[("port", "b:0", 40, 50)])
    assert result.circuits.tolist() == [("a", "b", 0, 0, 40), ("a", "b", 100, 100, 101)]


def test_the_other_ports_switches_and_fibres_take_over():
    assert end([], 8, degree=2) == 4
    assert end([("port", "a:1", 0, None)], 8, degree=2) == 8
    assert end([("switch", "switch2", 2, None)], 8, degree=2, switches=2) == 6
    assert end([("fibre", "b:a", 2, None)], config=TRIANGLE, reconfig_delay="1s") == 6
    assert end([("fibre", "a:b", 0, None), ("switch", "c", 0, 5)], config=TRIANGLE) == 9


def test_a_fixed_link_stops_with_its_node_and_not_with_a_port():
    config = {"nodes": {"a": 1, "b": 0}, "links": [{"a": "a", "b": "b"}]}
    assert (end([("node", "b", 0, 5)], config=config), end([("port", "a:0", 0, 5)], config=config)) == (9, 4)


@pytest.mark.parametrize("policy", SIMULATED_POLICIES)
def test_under_any_policy_no_circuit_touches_a_failed_node_and_all_completes(policy):
    draw = random.Random(policy)
    trace = [(*draw.sample("abcde", 2), draw.randint(1, 3 * SLOT), draw.randint(0, 30)) for _ in range(40)]
    outages = [("node", node, start := draw.randint(0, 30), start + 8) for node in "abc"]
    outages += [("port", "d:1", 5, 25), ("switch", "switch1", 12, 15)]
    result = lightloom.simulate(
        trace, policy=policy, outages=outages, degree=4, switches=2, reconfig_delay="1.5s"
    )
    for _, node, start, stop in outages[:3]:
        assert not [c for c in result.circuits.tolist() if node in c[:2] and c[2] < stop and c[4] > start]
        assert not [
            t
            for row, t in zip(trace, result.completions, strict=True)
            if node in row[:2] and start < t <= stop
        ]
    assert result.summary["lower_bound"] <= result.summary["weighted_flow_time"]


def test_the_mocks_dead_ports_are_dead_in_a_simulation_too():
    assert end(None, 8, {"nodes": {"a": 2, "b": 2}, "switch": {"dead_ports": [["a", 1]]}}) == 8
    parallel = {"nodes": {"a": 4, "b": 4}, "switches": {"east": {}, "west": {"dead_ports": [["b", 1]]}}}
    assert end(None, 12, parallel) == 4
    cut = {**TRIANGLE, "switches": {"a": {"dead_ports": [["fibre/b", 0], ["fibre/c", 0]]}, "b": {}, "c": {}}}
    with pytest.raises(InputError, match="never finish, with channel 0 of fibre a:b"):
        end(None, config=cut)


@pytest.mark.parametrize(
    ("outage", "complaint"),
    [
        (("node", "a", 2, None), "transfer '1' from 'a' to 'b' can never finish, with node a out of use"),
        (("node", "x", 0, 1), "line 1: there is no node 'x'"),
        (("port", "a:1", 0, 1), "no port 'a:1': that node has 1, and they count from 0"),
        (("port", "a", 0, 1), "named NODE:N"),
        (("switch", "switch2", 0, 1), "has only one"),
        (("fibre", "a:b", 0, 1), r"the config has no \[\[fibres\]\]"),
        (("nod", "a", 0, 1), "did you mean 'node'"),
        (("node", "a", 5, 1), "is before the start"),
        (("node", "a", "2024-03-01", None), "is a date, and the trace has none"),
    ],
)
def test_a_bad_outage_is_named(outage, complaint):
    with pytest.raises(InputError, match=complaint):
        end([outage])


@pytest.mark.parametrize(
    "text",
    [
        "kind,name,start,end\nnode,a,1.5,4\n",
        "Planned work\n\nEnd (ms);Start (ms);Kind;Name;Why\r\n4000;1500,0;NODE;a;repair\r\n",
        "# kind name start end\nnode a 1500ms 4s\n",
        "kind,name,start,end\nnode,a,2024-03-01 10:00:01,2024-03-01T11:00:04+01:00\n",
    ],
)
def test_a_file_of_outages_as_people_write_it(tmp_path, text):
    (tmp_path / "outages.csv").write_text(text)
    trace = [("a", "b", 2 * SLOT, "2024-03-01 10:00")]
    assert lightloom.simulate(trace, outages=tmp_path / "outages.csv").completions.tolist() == [5]


def test_a_setting_that_changes_the_daemons_schedule_is_honoured_or_named():
    nodes = {"a": 1, "b": 1}
    for limits, makespan in ({}, 1), ({"transfers_per_tick": 1}, 6):
        result = lightloom.simulate([("a", "b", 1)] * 6, {"nodes": nodes, "limits": limits})
        assert result.summary["makespan"] == makespan
    config = {
        "nodes": nodes,
        "scheduler": {"progress": "reported"},
        "producers": {"lab": {"max_weight": 2}},
        "limits": {"backlog": 5, "retention": "1h"},
        "switch": {"switch_seconds": 2},
        "log": {"level": "debug"},
    }
    with pytest.warns(
        UserWarning,
        match="use scheduler.progress, limits.backlog, producers.max_weight, switch.switch_seconds$",
    ):
        end(None, config=config)
    with pytest.warns(UserWarning, match="in slots does not use scheduler.ageing$"):
        lightloom.simulate([("a", "b", 1)], {"nodes": nodes, "scheduler": {"ageing": "1min"}}, slots=True)
