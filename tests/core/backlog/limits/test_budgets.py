"""Every policy keeps to the limits, and leaves what a limit does not take to others."""

import random
from collections import Counter

import pytest

from controller.core.backlog.limits.limits import ANY, Limits
from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from controller.core.real_time import RealTimeEngine
from controller.core.transfers.batches import Arrivals
from tests.support.checker import Checker, checked_tick
from tests.support.instances import (
    Job,
    completions,
    grants,
    loaded,
    numbered,
    random_jobs,
    random_network,
    submit,
)
from tests.support.limits import cap, slow
from tests.support.sharing import FOLLOWERS, HUGE, Sharing, network_of

DIRECT = [name for name in FOLLOWERS if name != "mesh"]


def settled(engine, ticks=12):
    """The grants once circuits have lit up."""
    for tick in range(ticks):
        engine.plan(tick, tick)
        granted = grants(engine)
        engine.credit()
    return granted


def watch_loads(engine, limits):
    """Have each credit check the tick's bytes first."""
    credit = engine.credit

    def checked_credit():
        own, passing, paths = Counter(), Counter(), engine.paths()
        for each in engine.grants():
            own.update(
                dict.fromkeys([(each.src, ANY), (ANY, each.dst), (each.src, each.dst)], each.granted_bytes)
            )
            for nodes, size_bytes in paths.get(each.key, [((each.src, each.dst), each.granted_bytes)]):
                passing.update(dict.fromkeys([(node, ANY) for node in nodes[:-1]], size_bytes))
                passing.update(dict.fromkeys([(ANY, node) for node in nodes[1:]], size_bytes))
        for scope, measured in limits.measured.items():
            assert own[scope] <= measured.granted_bytes_per_second
        for node, each in limits.caps.items():
            assert (
                max(passing[node, ANY], passing[ANY, node])
                <= each.span(engine.tick_began + 0.5).bytes_per_second
            )
        return credit()

    engine.credit = checked_credit


@pytest.mark.parametrize("fair_share", [False, True])
@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_no_limit_is_exceeded_and_all_work_ends(policy, fair_share):
    for seed in range(12):
        rng = random.Random(seed)
        network = random_network(rng, 6)
        names = list(network.degrees)
        engine = Engine(network, make_policy(policy, network), fair_share=fair_share)
        scopes = [
            rng.choice([(a, ANY), (ANY, a), (a, b)]) for a, b in (rng.sample(names, 2) for _ in range(3))
        ]
        caps = {node: cap(rng.randint(2, 25)) for node in rng.sample(names, 2)}
        caps[rng.choice(names)] = cap(rng.choice([0, 3]), "00:00:04-00:00:12")
        limits = Limits(caps, {scope: slow(rng.randint(2, 14)) for scope in scopes})
        engine.set_limits(limits)
        watch_loads(engine, limits)
        checker = Checker.of(network, engine.policy.relays)
        can_link = network.can_link if not engine.policy.relays else lambda *_: True
        jobs = [
            job
            for job in random_jobs(rng, names, 20, 0)
            if not engine.obstacle(job.src, job.dst)
            and can_link(job.src, job.dst)
            and all(network.degrees[node] for node in (job.src, job.dst))
        ]
        for job in jobs:
            checker.submit(job.key, job.src, job.dst, job.size)
            ends = engine.node_ids([job.src]), engine.node_ids([job.dst])
            engine.submit(
                Arrivals(*ends, *([each] for each in job[3:]), [job.key], producer=[job.arrival % 3]), 0
            )
        for tick in range(5000):
            if not len(engine):
                break
            checked_tick(engine, checker, tick)
        assert not len(engine), seed


@pytest.mark.parametrize("policy", ["hdf", "hdf-slot", "fifo", "srpt", "rotor", "static"])
def test_limits_that_are_never_reached_change_no_schedule(policy):
    for seed in range(5):
        rng = random.Random(seed)
        network = Network({f"n{i}": 2 for i in range(5)}, 10, rng.choice([0, 3, 27]), rng.random() < 0.5)
        jobs = random_jobs(rng, list(network.degrees), 30, 0)
        free, limited = loaded(network, jobs, policy), loaded(network, jobs, policy)
        limited.set_limits(Limits({node: cap(10**6) for node in network.degrees}))
        assert completions(limited) == completions(free)


@pytest.mark.parametrize("delay", [0, 0.3, 2.5])
@pytest.mark.parametrize("policy", [*DIRECT, "mesh"])
def test_a_slow_path_takes_one_port_and_leaves_the_others(policy, delay):
    network = network_of({"a": 3, "b": 3, "c": 3}, delay, max_hops=1 if policy != "mesh" else 8)
    engine = loaded(
        network,
        numbered(
            Job("slow", "a", "b", 10**8 if policy == "max-weight" else 10**6, 100.0),
            Job("fast", "a", "c", 10**7),
        ),
        policy,
    )
    engine.set_limits(Limits(measured={("a", "b"): slow(100)}))
    granted = settled(engine, 30)
    assert granted["slow"] == 100
    alone = settled(loaded(network, [Job("fast", "a", "c", 10**7)], policy), 30)
    assert granted["fast"] >= min(2000, alone["fast"] - 100)


@pytest.mark.parametrize("delay", [0, 2.5])
@pytest.mark.parametrize("policy", DIRECT)
def test_a_capped_node_takes_no_port_of_a_peer_that_it_would_send_nothing(policy, delay):
    network = network_of({"hub": 2, "a": 1, "b": 1, "c": 1}, delay)
    sizes = [10**8, 10**7, 10**6][:: 1 if policy == "max-weight" else -1]
    ends = ("hub", "a"), ("hub", "b"), ("c", "b")
    engine = loaded(network, numbered(*(Job(str(i + 1), *ends[i], sizes[i]) for i in range(3))), policy)
    engine.set_limits(Limits({"hub": cap(200)}))
    granted = settled(engine)
    assert granted.pop("3") == 1000
    assert sum(granted.values()) == 200


@pytest.mark.parametrize("policy", [name for name in POLICY_NAMES if name != "hdf-slot"])
def test_the_other_direction_gets_the_rest_of_a_shared_circuit(policy):
    jobs = [Job(f"out{i}", "a", "b", 10**5, 50.0) for i in range(300)]
    engine = loaded(network_of({"a": 1, "b": 1}), numbered(*jobs, Job("back", "b", "a", 10**6)), policy)
    engine.set_limits(Limits(measured={("a", ANY): slow(100)}))
    assert settled(engine) == {"out0": 100, "back": 900}


def test_a_transfer_that_goes_the_other_way_waits_for_its_own_turn():
    jobs = Job("1", "a", "c", 10**6, 9.0), Job("2", "a", "b", 10**6, 8.0), Job("3", "d", "b", 10**6, 7.0)
    engine = loaded(network_of({"a": 2, "b": 1, "c": 1, "d": 1}), numbered(*jobs, Job("4", "b", "a", 10**6)))
    engine.set_limits(Limits(measured={("a", ANY): slow(100)}))
    assert settled(engine) == {"1": 100, "3": 1000}


def test_bytes_that_wait_for_a_dark_circuit_take_nothing_of_the_cap():
    engine = loaded(network_of({"hub": 2, "a": 1, "b": 1}, 3), [Job("old", "hub", "a", 10**6)])
    engine.set_limits(Limits({"hub": cap(200)}))
    settled(engine, 5)
    submit(engine, Job("urgent", "hub", "b", 10**4, arrival=1), now=5)
    seen = []
    for tick in range(5, 10):
        engine.plan(tick, tick)
        seen.append(grants(engine))
        engine.credit()
    assert seen == [{"old": 200}] * 3 + [{"urgent": 200}] * 2


@pytest.mark.parametrize("policy", ["mesh", "static"])
def test_a_cap_counts_relayed_bytes_and_a_slow_disk_does_not(policy):
    network = Network(dict.fromkeys("arb", 0), 1000, fixed_bytes={("a", "r"): 1000, ("b", "r"): 1000})
    engine = loaded(network, [Job("x", "a", "b", 10**6)], policy)
    engine.set_limits(Limits({"r": cap(300)}))
    assert settled(engine, 2) == {"x": 300}
    engine.set_limits(Limits(measured={("r", ANY): slow(5), (ANY, "r"): slow(5)}))
    engine.plan(2, 2)
    assert grants(engine) == {"x": 1000}


def test_what_starts_within_a_tick_gets_only_what_is_left_of_a_cap():
    network = network_of({"hub": 2, "a": 1, "b": 1})
    engine = RealTimeEngine(network, make_policy("hdf", network))
    engine.set_limits(Limits({"hub": cap(300)}))
    submit(engine, Job("1", "hub", "a", 100), Job("2", "hub", "b", 50, arrival=1), now=0)
    engine.plan(0, 0)
    engine.complete(["1", "2"], 0.1)
    submit(engine, Job("3", "hub", "a", 100, arrival=2), Job("4", "hub", "b", 100, arrival=3), now=0.1)
    list(engine.catch_up(0.1))
    for each in engine.spare_grants(0.9):
        engine.grant_more(each.key, each.granted_bytes)
    assert grants(engine) == {"3": 100, "4": 50}


def test_limits_outlast_a_change_of_the_network():
    engine = loaded(network_of({"a": 1, "b": 1}), [Job("x", "a", "b", 10**6)])
    engine.set_limits(Limits({"b": cap(300)}))
    settled(engine, 1)
    engine.reconfigure(network_of({"0": 1, "a": 2, "b": 2}))
    engine.plan(1, 1)
    assert grants(engine) == {"x": 300}


@pytest.mark.parametrize("peers", ["aa", "ab"])
def test_producers_share_a_cap_by_their_shares(peers):
    sharing = Sharing(network_of({"hub": 2, "a": 1, "b": 1}), "hdf", [3, 1])
    sharing.engine.set_limits(Limits({"hub": cap(400)}))
    sharing.submit(0, "hub", peers[0], HUGE)
    sharing.submit(1, "hub", peers[1], 10**7)
    moved = sharing.run(400)
    assert sum(moved) == 400 * 400
    assert sharing.error(moved) < 0.1
