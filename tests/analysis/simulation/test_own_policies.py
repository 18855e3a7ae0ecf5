import itertools
import math
import random
from collections import Counter

import pytest

import lightloom
from lightloom import PolicyError, Ranking, Wiring

HDF = Ranking(lambda t: -t.weight / t.size)
HEAVIEST = Wiring(lambda view: sorted(view.demand, key=view.demand.get, reverse=True))
NETWORKS = [
    {"degree": 2},
    {"degree": 3, "reconfig_delay": "300ms", "duplex": True},
    {"degree": 2, "reconfig_delay": "2.5s", "switches": 2, "groups": True},
]


def rows(seed, count=60):
    draw = random.Random(seed)
    return [
        dict(
            zip(("src", "dst"), draw.sample("abcde", 2), strict=True),
            size=draw.randint(1, 3 * 10**9),
            release=draw.randint(0, 60) / 4,
            weight=draw.choice([1, 2, 5]),
            group=draw.choice([None, "g", "h"]),
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("settings", NETWORKS)
@pytest.mark.parametrize(
    ("name", "own"),
    [("hdf", HDF), ("srpt", Ranking(lambda t: t.remaining)), ("fifo", Ranking(lambda t: t.release))],
)
def test_a_built_in_order_written_as_a_ranking_gives_the_same_schedule(name, own, settings):
    theirs, ours = (lightloom.simulate(rows(1), policy=policy, **settings) for policy in (name, own))
    assert ours.circuits.tolist() == theirs.circuits.tolist()
    assert ours.summary == {**theirs.summary, "policy": "ranking"}


def test_a_ranking_sees_the_ends_and_is_asked_again_after_progress():
    seen = []
    policy = Ranking(
        lambda t: seen.append((t.src, t.dst, t.weight, t.size, t.remaining, t.release)) or t.dst != "c"
    )
    result = lightloom.simulate([("a", "b", 1, 0, 9), ("a", "c", 2, 0, 3)], policy=policy, slots=True)
    assert result.completions.tolist() == [3, 2]
    assert seen == [("a", "b", 9, 1, 1, 0), ("a", "c", 3, 2, 2, 0), ("a", "c", 3, 2, 1, 0)]


def test_a_wiring_sees_the_network_and_gets_a_circuit_for_each_wish_that_fits():
    views = []

    def choose(view):
        views.append((view.time, view.degrees, view.demand, view.lit))
        return [("b", "a"), ("a", "b"), ("a", "c")] if ("a", "b") in view.demand else [("c", "a")]

    trace = [("b", "a", 3, 5), ("a", "b", 1, 5), ("a", "c", 1, 5, 100)]
    result = lightloom.simulate(trace, policy=Wiring(choose), slots=True, degree=2)
    assert result.completions.tolist() == [7, 6, 8]
    degrees = dict.fromkeys("abc", 2)
    assert views == [
        (5, degrees, {("a", "b"): 4, ("a", "c"): 1}, {}),
        (6, degrees, {("a", "b"): 2, ("a", "c"): 1}, {("a", "b"): 2}),
        (7, degrees, {("a", "c"): 1}, {("a", "b"): 2}),
    ]


def test_a_circuit_that_is_lighting_up_counts_as_its_pairs_wish():
    result = lightloom.simulate([("a", "b", "5GB")], policy=HEAVIEST, degree=2, reconfig_delay="3s")
    assert (result.circuits.tolist(), result.completions.tolist()) == ([("a", "b", 0, 3, 7)], [7])


@pytest.mark.parametrize("settings", NETWORKS)
def test_whatever_a_wiring_wishes_the_schedule_is_feasible(settings):
    draw, names = random.Random(1), [*"abcde", "nobody"]
    config = {"nodes": {**dict.fromkeys("abcde", 1), "island": {"degree": 1, "reach": []}}}

    def choose(view):
        wild = [(draw.choice([*names, "island"]), draw.choice(names)) for _ in range(draw.randint(0, 6))]
        view.degrees.clear()
        return itertools.chain(wild, itertools.cycle(view.demand))

    trace = rows(2, 30)
    result = lightloom.simulate(trace, config, Wiring(choose), **settings)
    carried = Counter()
    for a, b, set_up, lit, torn_down in result.circuits:
        assert a != b
        assert {a, b} <= set("abcde")
        carried[a, b] += (torn_down - lit) * 1.25e9 * (1 + ("duplex" in settings))
        standing = result.circuits[
            (result.circuits["set_up"] <= set_up) & (set_up < result.circuits["torn_down"])
        ]
        assert max(Counter([*standing["a"], *standing["b"]]).values()) <= settings["degree"]
    for row in trace:
        carried[tuple(sorted((row["src"], row["dst"])))] -= row["size"]
    assert min(carried.values()) >= 0


def divide(t):
    rest = t.remaining - 1
    return 1 / rest


def exits(view):
    raise SystemExit(3)


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        (Ranking(divide), r"from 'a' to 'b': ZeroDivisionError.*\n.*policies.py, line \d+: return 1 / rest"),
        (Ranking(lambda t: math.nan), r"returned nan, and a rank must be a number\n.*line \d+: .*math.nan"),
        (Ranking(lambda t: (t.size, 1)), r"returned \(3.0, 1\)"),
        (Ranking(lambda t: "1"), "returned '1'"),
        (Ranking(lambda t: 10**400), "a rank must be a number"),
        (Ranking(lambda t: t.sise), r"AttributeError.*sise.*\n.*t.sise"),
        (Wiring(exits), r"at time 0: SystemExit: 3\n.*raise SystemExit"),
        (Wiring(lambda view: None), "returned None, and must return pairs"),
        (Wiring(lambda view: ["ab"]), "asked for 'ab', which is not the names of two nodes"),
        (Wiring(lambda view: [(0, 1)]), r"asked for \(0, 1\)"),
        (Wiring(lambda view: (view.lit[pair] for pair in view.demand)), r"KeyError.*\n.*view.lit\[pair\]"),
    ],
)
def test_a_fault_stops_the_simulation_with_the_users_own_line(policy, complaint):
    with pytest.raises(PolicyError, match=complaint):
        lightloom.simulate([("a", "b", 3)], policy=policy, slots=True)


def test_the_users_exception_is_the_cause():
    with pytest.raises(PolicyError) as caught:
        lightloom.simulate([("a", "b", 3)], policy=Ranking(divide), slots=True)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_infinite_ranks_are_ranks():
    policy = Ranking(lambda t: math.inf if t.dst == "b" else -math.inf)
    assert lightloom.simulate(
        [("a", "b", 1), ("a", "c", 1)], policy=policy, slots=True
    ).completions.tolist() == [2, 1]


def test_a_wiring_that_builds_nothing_ends_the_run():
    with pytest.raises(Exception, match="policy idle moved nothing"):
        lightloom.simulate([("a", "b", 1)], policy=Wiring(lambda view: [], name="idle"), slots=True)
