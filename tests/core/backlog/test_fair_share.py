"""Producers that compete for a node get its bytes in proportion to their shares."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import pytest

from controller.core.backlog.accounts import MOST_PRODUCERS
from controller.core.policies import POLICY_NAMES
from controller.core.transfers.holds import Cause
from tests.core.fabric.test_any_fabric import servable
from tests.support.checker import Checker, checked_tick
from tests.support.fabrics import cabled_at_random
from tests.support.instances import arrivals, loaded, random_jobs, random_network
from tests.support.sharing import FOLLOWERS, HUGE, SLOT, Sharing, network_of

THREE = {"a": 1, "b": 1, "c": 1}


@pytest.mark.parametrize("policy", FOLLOWERS)
@pytest.mark.parametrize("other_end", ["b", "c"], ids=["one pair", "two pairs"])
@pytest.mark.parametrize("shares", [(1, 3), (3, 1)])
def test_one_large_transfer_gets_its_share_behind_many_small_ones(policy, other_end, shares):
    sharing = Sharing(network_of(THREE), policy, shares)
    sharing.submit(0, "a", "b", SLOT // 4, 1500)
    sharing.submit(1, "a", other_end, HUGE)
    moved = sharing.run(240)
    assert sharing.error(moved) < 0.1
    assert policy == "hdf-slot" or sum(moved) == 240 * SLOT


def test_without_fair_share_the_large_one_starves():
    sharing = Sharing(network_of(THREE), "hdf", (1, 3), fair_share=False)
    sharing.submit(0, "a", "b", SLOT // 4, 1500)
    sharing.submit(1, "a", "c", HUGE)
    assert sharing.run(100) == [100 * SLOT, 0]


@pytest.mark.parametrize("policy", FOLLOWERS)
@pytest.mark.parametrize(("degree", "delay", "duplex"), [(4, 0, True), (4, 0.5, False), (1, 2, False)])
def test_shares_hold_with_several_ports_and_with_delays(policy, degree, delay, duplex):
    network = network_of(dict.fromkeys("abcd", degree), delay, duplex=duplex)
    sharing = Sharing(network, policy, (1, 2, 3))
    sharing.submit(0, "a", "b", SLOT, 1500)
    sharing.submit(1, "a", "c", HUGE)
    sharing.submit(2, "a", "d", 20 * SLOT, 100)
    ticks = 1000 // degree
    moved = sharing.run(ticks)
    assert sharing.error(moved) < 0.1
    assert sum(moved) > 0.85 * ticks * degree * SLOT


@pytest.mark.parametrize("policy", ["hdf", "rotor", "static", "mesh"])
@pytest.mark.parametrize("is_fixed", [False, True])
def test_many_producers_share_one_link(policy, is_fixed):
    links = [("a", "b", 8 * SLOT)] * is_fixed
    sharing = Sharing(network_of(dict.fromkeys("ab", 1 - is_fixed), links=links), policy, [1, 2] * 10)
    for producer in range(20):
        sharing.submit(producer, "a", "b", SLOT * (1 + producer), 40)
    assert sharing.error(sharing.run(450)) < 0.1


@pytest.mark.parametrize("policy", ["static", "mesh"])
def test_relayed_bytes_get_their_share(policy):
    links = [("a", "b", 8 * SLOT), ("b", "c", 8 * SLOT)]
    sharing = Sharing(network_of(dict.fromkeys("abc", 0), links=links), policy, (1, 3))
    sharing.submit(0, "a", "b", SLOT, 200)
    sharing.submit(1, "a", "c", HUGE)
    assert sharing.error(sharing.run(200)) < 0.1


def test_a_share_that_cannot_be_used_goes_to_the_others_in_proportion():
    sharing = Sharing(network_of({"a": 4, "b": 4, "c": 4, "slow": 1}), "hdf", (1, 2, 50))
    sharing.submit(0, "a", "b", SLOT, 1000)
    sharing.submit(1, "a", "c", HUGE)
    sharing.submit(2, "a", "slow", HUGE)
    moved = sharing.run(200)
    assert [size / SLOT for size in moved] == pytest.approx([200, 400, 200], rel=0.05)


def test_a_node_with_room_to_spare_settles_nothing():
    sharing = Sharing(network_of({"a": 1, "b": 4, "d": 1}), "hdf", (1, 1))
    sharing.submit(0, "a", "b", HUGE)
    sharing.submit(1, "a", "b", SLOT, 200)
    sharing.submit(1, "d", "b", HUGE)
    assert sharing.error(sharing.run(100, "a")) < 0.05


@pytest.mark.parametrize("other_end", ["b", "c"])
@pytest.mark.parametrize("was_paused", [False, True])
def test_time_spent_idle_earns_little(other_end, was_paused):
    sharing = Sharing(network_of(THREE), "hdf", (1, 1))
    sharing.submit(0, "a", "b", HUGE)
    if was_paused:
        (key,) = sharing.submit(1, "a", other_end, HUGE // 2)
        sharing.run(10)
        sharing.engine.hold(key, Cause.PAUSED)
    sharing.run(100)
    if was_paused:
        sharing.engine.release(key, Cause.PAUSED)
    else:
        sharing.submit(1, "a", other_end, HUGE // 2)
    assert sharing.run(20)[0] >= 8 * SLOT


@pytest.mark.parametrize(("policy", "other_end", "size"), [("hdf", "c", 1), ("static", "b", SLOT)])
def test_a_transfer_in_every_tick_does_not_keep_the_port(policy, other_end, size):
    sharing = Sharing(network_of(dict.fromkeys({"a", "b", other_end}, 1)), policy, (1, 1))
    sharing.submit(0, "a", "b", HUGE)
    moved = 0
    for _ in range(100):
        if len(sharing.engine) == 1:
            sharing.submit(1, "a", other_end, size)
        moved += sharing.run(1)[0]
    assert 45 * SLOT <= moved <= 55 * SLOT


def test_within_a_producer_the_policys_order_holds():
    sharing = Sharing(network_of(dict.fromkeys("abcd", 1)), "hdf", (1, 1))
    sharing.submit(0, "a", "b", SLOT // 2, 400)
    sizes = random.Random(1).sample(range(1, 11), 10)
    size_of = {sharing.submit(1, "a", "bcd"[size % 3], size * SLOT)[0]: size for size in sizes}
    ended = []
    for _ in range(120):
        sharing.run(1)
        ended += [size for key, size in size_of.items() if key not in sharing.engine and size not in ended]
    assert ended == sorted(sizes)


def test_a_promised_deadline_goes_before_the_shares():
    sharing = Sharing(network_of(THREE), "hdf", (100, 1))
    sharing.submit(0, "a", "b", HUGE)
    sharing.submit(1, "a", "c", 30 * SLOT, deadlines=[40])
    assert sharing.run(40) == [10 * SLOT, 30 * SLOT]


def test_it_can_be_switched_on_and_shares_changed_between_ticks():
    sharing = Sharing(network_of(THREE), "hdf", (1, 1), fair_share=False)
    sharing.submit(0, "a", "b", SLOT, 400)
    sharing.submit(1, "a", "c", HUGE)
    sharing.run(10)
    sharing.engine.reconfigure(sharing.engine.network, fair_share=True)
    assert sharing.error(sharing.run(100)) < 0.05
    sharing.engine.shares[1], sharing.shares = 4, (1, 4)
    assert sharing.error(sharing.run(100)) < 0.1


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_any_schedule_fits_the_model_and_ends(policy):
    for seed in range(25):
        rng = random.Random(seed)
        network = cabled_at_random(rng, random_network(rng)) if seed % 2 else random_network(rng)
        engine = loaded(network, [], policy, fair_share=True)
        checker = Checker.of(network, engine.policy.relays)
        for job in random_jobs(rng, list(network.degrees), 40):
            if servable(engine, job):
                producer = rng.choice([0, 1, 2, MOST_PRODUCERS - 1])
                engine.shares[producer] = rng.choice([0.5, 1, 7])
                engine.submit(
                    replace(arrivals(engine, job), producer=[producer]), 0, [rng.choice([None, producer])]
                )
                checker.submit(job.key, job.src, job.dst, job.size, job.release)
        for tick in range(5000):
            if not checker.left:
                break
            key = rng.choice(sorted(checker.left))
            if tick % 5 == 1:
                engine.reweight(key, rng.choice([0.1, 10]))
            elif tick % 7 == 2:
                engine.cancel(key)
                del checker.left[key]
            checked_tick(
                engine, checker, tick, fails=(lambda _, rng=rng: rng.random() < 0.1) if tick < 20 else None
            )
        assert not checker.left, seed


@pytest.mark.parametrize("policy", FOLLOWERS[:-1])
def test_no_two_free_ports_have_a_transfer_waiting_between_them(policy):
    rng, names = random.Random(0), [f"n{number}" for number in range(9)]
    sharing = Sharing(network_of(dict.fromkeys(names, 2)), policy, (1, 2, 5))
    pairs = [rng.sample(names, 2) for _ in range(20)]
    for src, dst in pairs:
        sharing.submit(rng.randrange(3), src, dst, HUGE + rng.randrange(HUGE))
    for tick in range(60):
        sharing.engine.plan(tick, tick)
        busy = Counter()
        for grant in sharing.engine.grants():
            busy.update(dict.fromkeys((grant.src, grant.dst), grant.granted_bytes / SLOT))
        assert [pair for pair in pairs if max(busy[end] for end in pair) < 2] == []
        sharing.engine.credit()


@pytest.mark.parametrize("policy", ["hdf", "gain", "mesh"])
def test_shares_hold_at_every_node_when_all_are_contested(policy):
    rng, names = random.Random(0), [f"n{number}" for number in range(8)]
    sharing = Sharing(network_of(dict.fromkeys(names, 2)), policy, (1, 2, 3))
    for src, dst in itertools.combinations(names, 2):
        sharing.submit(0, src, dst, rng.randint(SLOT // 2, SLOT), 40)
        for producer in (1, 2):
            sharing.submit(producer, src, dst, HUGE + rng.randrange(HUGE))
    assert max(sharing.error(sharing.run(150, node)) for node in names[:3]) < 0.1
