from collections import Counter
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.core.fabric.network import Network
from tests.support.instances import Job, completions, grants, instances, loaded, numbered


def joined(engine):
    return Counter((circuit.a, circuit.b) for circuit in engine.circuits())


def test_max_weight_prefers_two_lighter_pairs_to_the_heaviest():
    jobs = numbered(Job("ab", "a", "b", 4), Job("bc", "b", "c", 7), Job("cd", "c", "d", 4))
    engine = loaded(Network(dict.fromkeys("abcd", 1)), jobs, "max-weight")
    engine.plan(0)
    assert grants(engine) == {"ab": 1, "cd": 1}


def test_max_weight_counts_only_the_bytes_that_earlier_matchings_left():
    jobs = numbered(Job("ab", "a", "b", 25), Job("ac", "a", "c", 12))
    engine = loaded(Network(dict.fromkeys("abc", 3), 10), jobs, "max-weight")
    engine.plan(0)
    assert grants(engine) == {"ab": 20, "ac": 10}


@given(instances())
def test_max_weight_finds_the_heaviest_matching(instance):
    degrees, jobs = instance
    engine = loaded(Network(dict.fromkeys(degrees, 1)), jobs, "max-weight")
    engine.plan(0)
    queued = Counter()
    for job in jobs:
        queued[tuple(sorted((job.src, job.dst)))] += job.size
    matchings = [
        pairs
        for count in (1, 2, 3)
        for pairs in combinations(queued, count)
        if len(set(sum(pairs, ()))) == 2 * count
    ]
    assert sum(map(queued.get, joined(engine))) == max(sum(map(queued.get, pairs)) for pairs in matchings)


@pytest.mark.parametrize(("nodes", "degree", "ticks"), [(6, 1, 5), (5, 1, 5), (10, 3, 3), (2, 1, 1)])
def test_a_rotation_joins_every_pair_once(nodes, degree, ticks):
    names = "abcdefghij"[:nodes]
    engine = loaded(Network(dict.fromkeys(names, degree)), [], "rotor")
    met = Counter()
    for tick in range(7, 7 + ticks):
        engine.plan(tick)
        met += joined(engine)
        engine.credit()
    assert met == Counter(combinations(names, 2))


@given(instances(), st.integers(0, 10**9))
def test_the_rotor_follows_the_tick_number_and_not_the_demand(instance, tick):
    degrees, jobs = instance
    busy, idle = loaded(Network(degrees), jobs, "rotor"), loaded(Network(degrees), [], "rotor")
    busy.plan(tick)
    idle.plan(tick)
    assert joined(busy) == joined(idle)


@given(instances(max_size=20), st.sampled_from([0, 4, 10, 15, 50]), st.integers(0, 99), st.data())
def test_the_rotor_finishes_for_any_degrees_reach_and_delay(instance, dark_bytes, first_tick, data):
    degrees, jobs = instance
    peers = st.frozensets(st.sampled_from(list(degrees)))
    reach = data.draw(st.dictionaries(st.sampled_from(list(degrees)), peers, max_size=2))
    network = Network({**degrees, "drained": 0, "hub": 9}, 10, dark_bytes, reach=reach)
    jobs = [job for job in jobs if network.can_join(job.src, job.dst)]
    engine = loaded(network, jobs, "rotor")
    assert completions(engine, first_tick).keys() == {job.key for job in jobs}
    assert all(network.can_join(*pair) for pair in joined(engine))
