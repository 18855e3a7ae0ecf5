import random
from dataclasses import replace
from itertools import combinations, permutations

import pytest

from adapters.circuit import Circuit
from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES, RELAYING_POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from tests.support.checker import Checker, ViolationError, checked_tick
from tests.support.instances import (
    Job,
    completions,
    crowd,
    grants,
    loaded,
    numbered,
    random_jobs,
    random_network,
)


def line(*names, size_bytes=10, **options):
    """Nodes without ports, in a row of fixed links."""
    links = {tuple(sorted(names[i : i + 2])): size_bytes for i in range(len(names) - 1)}
    return Network(dict.fromkeys(names, 0), 10, fixed_bytes=links, **options)


def servable(network, name, jobs):
    policy = make_policy(name, network)

    def is_served(src, dst):
        if policy.obstacle(network, src, dst) or not (network.tick_bytes(src) and network.tick_bytes(dst)):
            return False
        has_ports = network.degrees[src] and network.degrees[dst]
        return policy.relays or has_ports or dst in network.fixed_peers.get(src, ())

    return [job for job in jobs if is_served(job.src, job.dst)]


def run_checked(network, jobs, policy, trouble=lambda tick: {}, **options):
    """Return the checker, once all have completed."""
    engine = loaded(network, jobs, policy, keep_bound=True, **options)
    checker = Checker.of(network, policy in RELAYING_POLICY_NAMES)
    for job in jobs:
        checker.submit(job.key, job.src, job.dst, job.size, job.release)
    for tick in range(20_000):
        if not checker.left:
            return checker
        checked_tick(engine, checker, tick, **trouble(tick))
        waiting = sum(job.weight for job in jobs if job.release <= tick and job.key in checker.left)
        assert engine.weight_lower_bound() <= waiting
    raise AssertionError(f"{len(checker.left)} transfers wait for ever")


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_every_schedule_keeps_to_the_model_and_ends(policy):
    relayed = 0
    for seed in range(200 if policy in RELAYING_POLICY_NAMES else 40):
        rng = random.Random(seed)
        network = random_network(rng)
        jobs = servable(network, policy, random_jobs(rng, list(network.degrees), rng.randint(1, 30)))
        checker = run_checked(network, jobs, policy, most_per_tick=rng.choice([4, 2**31]))
        relayed += checker.hop_bytes > sum(job.size for job in jobs)
    assert (relayed > 50) if policy in RELAYING_POLICY_NAMES else not relayed


@pytest.mark.parametrize("policy", ["hdf", "gain", *RELAYING_POLICY_NAMES])
def test_lost_circuits_and_closed_nodes_carry_nothing(policy):
    for seed in range(120):
        rng = random.Random(seed)
        network = random_network(rng)
        nodes = list(network.degrees)

        def trouble(tick, rng=rng, nodes=nodes):
            closed, direct_only = (frozenset(rng.sample(nodes, rng.choice([0, 0, 1]))) for _ in range(2))
            faults = {"closed": closed, "direct_only": direct_only, "fails": lambda _: rng.random() < 0.2}
            return faults if tick < 25 else {}

        jobs = servable(network, policy, random_jobs(rng, nodes, 20))
        assert len(run_checked(network, jobs, policy, trouble).completed_in) == len(jobs)


def _has_a_path(network, src, dst):
    """By trying every order of relays."""
    others = set(network.degrees) - {src, dst} - network.no_relay
    for count in range(min(len(others), network.max_hops - 1) + 1):
        for relays in permutations(others, count):
            nodes = (src, *relays, dst)
            hops = [tuple(sorted(nodes[i : i + 2])) for i in range(len(nodes) - 1)]
            circuits = [hop for hop in hops if hop not in network.fixed_bytes]
            ends = [node for hop in circuits for node in hop]
            has_ports = all(ends.count(node) <= network.degrees[node] for node in ends)
            if has_ports and all(network.can_join(*hop) for hop in circuits):
                return True
    return False


def test_mesh_refuses_only_the_pairs_that_no_path_could_join():
    refused = 0
    for seed in range(300):
        network = random_network(random.Random(seed), most_nodes=6)
        jobs = [Job("t", *pair, 1) for pair in combinations(network.degrees, 2)]
        possible = [job for job in jobs if _has_a_path(network, job.src, job.dst)]
        assert servable(network, "mesh", jobs) == possible, seed
        refused += len(jobs) - len(possible)
    assert refused > 100


@pytest.mark.parametrize("dark_bytes", [0, 25])
@pytest.mark.parametrize(("degree", "max_hops"), [(1, 8), (4, 1), (2, 2)])
def test_mesh_serves_every_pair_however_little_can_be_relayed(degree, max_hops, dark_bytes):
    nodes = [f"n{i}" for i in range(12)]
    network = Network(dict.fromkeys(nodes, degree), 10, dark_bytes, max_hops=max_hops)
    jobs = numbered(*(Job(a + b, a, b, 1) for a, b in permutations(nodes, 2)))
    assert len(run_checked(network, jobs, "mesh").completed_in) == 132


def test_mesh_is_gain_where_nothing_can_be_relayed():
    degrees, jobs = crowd(1, 12, 300, 40)
    network = Network(degrees, 10, 13, max_hops=1)
    assert completions(loaded(network, jobs, "mesh")) == completions(loaded(network, jobs, "gain"))


def test_mesh_joins_a_graph_that_it_finds_in_pieces():
    engine = loaded(Network(dict.fromkeys("abcxyz", 2), 1000, 100), [Job("t", "a", "z", 1)], "mesh")
    triangles = "ab", "bc", "ca", "xy", "yz", "zx"
    engine.observe({Circuit(a, 0, b, 1) for a, b in triangles})
    assert completions(engine) == {"t": 1}


def test_mesh_lights_a_whole_path_for_nodes_out_of_reach():
    reach = {"a": frozenset("b"), "b": frozenset("ac"), "c": frozenset("bd"), "d": frozenset("c")}
    network = Network({"a": 1, "b": 2, "c": 2, "d": 1}, 10, 20, reach=reach)
    assert completions(loaded(network, [Job("t", "a", "d", 20)], "mesh")) == {"t": 4}
    assert "max_hops = 2" in loaded(replace(network, max_hops=2), [], "mesh").obstacle("a", "d")


def test_mesh_serves_small_pairs_at_once():
    nodes = [f"n{i:02}" for i in range(30)]
    network = Network(dict.fromkeys(nodes, 4), 10_000, 1000)
    small = numbered(*(Job(a + b, a, b, 10, release=2) for a, b in combinations(nodes, 2)))
    assert set(completions(loaded(network, small, "mesh")).values()) == {3}
    assert max(completions(loaded(network, small, "hdf")).values()) >= 10


@pytest.mark.parametrize(("count", "circuits"), [(1, 0), (15, 4)])
def test_large_transfers_get_their_own_circuits_once_they_are_in_each_others_way(count, circuits):
    nodes = [f"n{i:02}" for i in range(30)]
    jobs = numbered(
        *(Job(a, a, b, 10**7, release=2) for a, b in zip(nodes[:count], nodes[15:], strict=False))
    )
    engine = loaded(Network(dict.fromkeys(nodes, 4), 10_000, 1000), jobs, "mesh")
    for tick in range(10):
        engine.plan(tick, tick)
        granted = grants(engine)
        engine.credit()
    assert granted == {job.key: 40_000 for job in jobs}
    assert {engine.circuits_between(job.src, job.dst) for job in jobs} == {circuits}


@pytest.mark.parametrize("degree", [2, 3, 4, 7])
def test_static_lights_one_connected_graph_on_all_ports_once(degree):
    nodes = [f"n{i}" for i in range(40)]
    network = Network(dict.fromkeys(nodes, degree), 10, 25, max_hops=39)
    engine = loaded(network, random_jobs(random.Random(1), nodes, 200), "static")
    changes = []
    for tick in range(30):
        plan = engine.plan(tick, tick)
        changes.append((len(plan.remove), len(plan.add)))
        engine.credit()
    assert changes[0][1] >= 20 * degree - degree // 2
    assert set(changes[1:]) == {(0, 0)}
    assert not any(engine.obstacle(a, b) for a, b in combinations(nodes, 2))


def test_static_says_which_pairs_it_can_never_serve():
    engine = loaded(Network(dict.fromkeys("abcdefgh", 2), max_hops=3), [], "static")
    unserved = [(a, b) for a, b in combinations("abcdefgh", 2) if engine.obstacle(a, b)]
    assert len(unserved) == 4  # The opposite nodes of a ring.


@pytest.mark.parametrize("policy", RELAYING_POLICY_NAMES)
def test_a_short_path_goes_before_a_denser_long_one(policy):
    jobs = numbered(Job("long", "a", "d", 10, 8.0), Job("short", "b", "c", 10, 1.0))
    assert completions(loaded(line(*"abcd"), jobs, policy)) == {"short": 1, "long": 2}
    jobs[0] = jobs[0]._replace(weight=10.0)
    assert completions(loaded(line(*"abcd"), jobs, policy)) == {"long": 1, "short": 2}


@pytest.mark.parametrize(("most_steps", "served"), [(1, {"ac", "de"}), (1000, {"ac", "ce", "de"})])
def test_a_tick_that_has_searched_enough_still_fills_the_direct_links(most_steps, served):
    jobs = numbered(Job("ac", "a", "c", 1, 99.0), Job("ce", "c", "e", 1, 50.0), Job("de", "d", "e", 1))
    engine = loaded(line(*"abcde"), jobs, "static")
    engine._allocation.routing.most_steps = most_steps
    engine.plan(0, 0)
    assert set(grants(engine)) == served


def test_a_transfer_takes_several_paths_and_the_loads_show_them():
    links = {("a", "b"): 5, ("a", "c"): 3, ("b", "c"): 7}
    engine = loaded(Network(dict.fromkeys("abc", 0), fixed_bytes=links), [Job("t", "b", "a", 99)], "mesh")
    engine.plan(0, 0)
    paths = [(("b", "a"), 5), (("b", "c", "a"), 3)]
    assert engine.paths() == {"t": paths}
    assert engine.situation("t", {}, None).paths == paths
    loads = [column.tolist() for column in engine.link_loads()]
    assert loads == [[0, 0, 1], [1, 2, 2], [5, 3, 7], [5, 3, 3], [0, 3, 3]]
    credit = engine.credit()
    assert (credit.delivered_bytes, credit.relayed_bytes, credit.forwarded_bytes) == (8, 3, 3)


@pytest.mark.parametrize("policy", sorted(set(POLICY_NAMES) - set(RELAYING_POLICY_NAMES)))
def test_a_direct_policy_uses_a_fixed_link_for_its_own_pair_beside_circuits(policy):
    network = Network({"a": 1, "b": 1, "c": 0}, 10, fixed_bytes={("a", "b"): 4, ("b", "c"): 3})
    jobs = numbered(Job("ab", "a", "b", 99), Job("cb", "c", "b", 99), Job("ac", "a", "c", 99))
    engine = loaded(network, jobs, policy)
    engine.plan(0, 0)
    assert grants(engine) == {"ab": 14, "cb": 3}
    assert "no ports" in engine.situation("ac", {}, None).reason


def test_a_change_of_network_adds_and_removes_fixed_links():
    engine = loaded(line(*"abc"), [Job("t", "a", "c", 99)], "mesh")
    seen = []
    for tick, network in enumerate([line(*"abc"), line(*"acb", size_bytes=4), line(*"abc", no_relay={"b"})]):
        engine.reconfigure(network)
        engine.plan(tick, tick)
        seen.append(grants(engine))
        engine.credit()
    assert seen == [{"t": 10}, {"t": 4}, {}]


SOUND = {
    "add": [Circuit("a", 0, "b", 0)],
    "grants": {"t": 6},
    "paths": {"t": [(("a", "b", "c"), 6)]},
    "network": {},
}


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ({"add": [Circuit("a", 0, "b", 0), Circuit("a", 1, "c", 0)]}, "over its degree"),
        ({"add": [Circuit("a", 0, "b", 0), Circuit("b", 0, "c", 0)]}, "over its degree"),
        ({"add": []}, "not lit"),
        ({"network": {"dark_bytes": 10}}, "not lit"),
        ({"network": {"dark_bytes": 5}}, "over its room"),
        ({"network": {"fixed_bytes": {("b", "c"): 5}}}, "over its room"),
        ({"grants": {"t": 6, "back": 5}}, "over its room"),
        ({"network": {"max_hops": 1}}, "too long"),
        ({"network": {"no_relay": frozenset("b")}}, "forbidden relay"),
        ({"network": {"reach": {"a": "c"}}}, "out of reach"),
        ({"paths": {"t": [(("a", "b"), 6)]}}, "does not join"),
        ({"paths": {"t": [(("a", "b", "c"), 5)]}}, "do not add up"),
        ({"grants": {"t": 7}, "paths": {"t": [(("a", "b", "c"), 7)]}}, "more bytes than it has"),
    ],
)
def test_the_checker_catches_planted_faults(fault, complaint):
    def check(add, grants, paths, network):
        checker = Checker(dict.fromkeys("abc", 1), 10, fixed_bytes={("b", "c"): 10}, max_hops=2)
        checker = replace(checker, **network)
        checker.submit("t", "a", "c", 6)
        checker.submit("back", "b", "a", 6)
        checker.switch(0, add=add)
        checker.carry(0, grants, paths)

    check(**SOUND)
    check(**{**SOUND, "grants": {"t": 6, "back": 5}, "network": {"duplex": True}})
    with pytest.raises(ViolationError, match=complaint):
        check(**{**SOUND, **fault})
