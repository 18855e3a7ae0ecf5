import random

import pytest

from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES
from tests.support.instances import Job, arrivals, completions, crowd, grants, loaded, numbered

POLICIES = ("hdf", "gain", "mesh")
HUB = Network({"hub": 1, "a": 1, "b": 1, "c": 1})


def grouped(network, jobs, policy="hdf"):
    """The part of a key before a dot names its group."""
    engine = loaded(network, [], policy)
    join(engine, *numbered(*jobs))
    return engine


def join(engine, *jobs):
    engine.submit(arrivals(engine, *jobs), 0, [job.key.rpartition(".")[0] or None for job in jobs])


def running(engine, tick):
    engine.plan(tick, tick)
    keys = set(grants(engine))
    engine.credit()
    return keys


@pytest.mark.parametrize("policy", POLICIES)
def test_a_group_of_many_small_transfers_waits_for_a_smaller_group(policy):
    jobs = [*(Job(f"many.{i}", "hub", "a", 1) for i in range(5)), Job("few.0", "hub", "b", 3)]
    assert completions(grouped(HUB, jobs, policy))["few.0"] == 3
    assert completions(loaded(HUB, numbered(*jobs), policy))["few.0"] == 8


@pytest.mark.parametrize("policy", POLICIES)
def test_a_group_counts_by_its_bottleneck_and_not_by_its_sum(policy):
    wide = [Job("wide.0", "hub", "a", 3), Job("wide.1", "b", "c", 3)]
    assert completions(grouped(HUB, [Job("alone", "hub", "a", 4), *wide], policy))["wide.0"] == 3


def test_the_bottleneck_is_the_node_that_takes_longest_and_each_direction_counts_on_duplex_links():
    jobs = [Job("alone", "a", "b", 5), Job("g.0", "a", "b", 4), Job("g.1", "b", "a", 4)]
    assert running(grouped(HUB, jobs), 0) == {"alone"}
    assert running(grouped(Network(HUB.degrees, duplex=True), jobs), 0) == {"g.0", "g.1"}
    jobs = [Job("alone", "a", "hub", 5), Job("g.0", "a", "hub", 4), Job("g.1", "b", "hub", 4)]
    assert running(grouped(Network({"hub": 4, "a": 1, "b": 1}), jobs), 0) == {"g.0", "g.1"}


@pytest.mark.parametrize("policy", POLICIES)
def test_a_group_is_ranked_anew_when_it_grows_shrinks_or_changes_weight(policy):
    engine = grouped(HUB, [Job("g.0", "hub", "a", 50), Job("alone", "hub", "b", 80)], policy)
    assert running(engine, 0) == {"g.0"}
    join(engine, Job("g.1", "hub", "c", 50, arrival=2))
    assert running(engine, 1) == {"alone"}
    engine.reweight("g.1", 2.0)
    assert running(engine, 2) <= {"g.0", "g.1"}
    engine.reweight("g.1", 1.0)
    assert running(engine, 3) == {"alone"}
    engine.cancel("g.1")
    assert running(engine, 4) == {"g.0"}


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_groups_of_one_change_no_schedule(policy):
    degrees, jobs = crowd(3, 8, 150, 30, last_release=20)
    network = Network(dict.fromkeys(degrees, 3), 7, 2)
    alone = [job._replace(key=f"{job.key}.0") for job in jobs]
    assert completions(grouped(network, alone, policy)) == completions(loaded(network, alone, policy))


@pytest.mark.parametrize("policy", POLICIES)
def test_groups_outlast_cancels_and_changes_of_the_network(policy):
    rng = random.Random(1)
    degrees, jobs = crowd(5, 8, 600, 9, last_release=60)
    jobs = [job._replace(key=f"{rng.randint(0, job.release)}.{job.key}") for job in jobs]
    engine, cancelled, done = grouped(Network(degrees), jobs, policy), set(), set()
    for tick in range(60):
        if (key := rng.choice(jobs).key) in engine:
            cancelled.add(engine.cancel(key).keys[0])
        engine.reconfigure(Network({node: rng.randint(0, 3) for node in degrees if rng.random() < 0.9}))
        engine.plan(tick, tick)
        done.update(engine.credit().completed.keys)
    engine.reconfigure(Network(degrees))
    assert done | completions(engine, 60).keys() == {job.key for job in jobs} - cancelled
