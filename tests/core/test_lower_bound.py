import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.core.fabric.network import Network
from controller.core.lower_bound import LowerBound
from controller.core.transfers.batches import Arrivals
from tests.support.instances import instances, loaded, released

NAMES = ["a", "b", "c", "missing", "drained", "far"]


def transfer(src, dst, size, weight=1.0, remaining=None):
    return NAMES.index(src), NAMES.index(dst), size, weight, remaining or size


def bound_of(degrees, *transfers, **settings):
    bound = LowerBound(Network(degrees, **settings), NAMES)
    *columns, remaining = zip(*transfers, strict=True)
    bound.add(Arrivals(*columns, release=(), arrival=(), remaining_bytes=remaining))
    return bound


def values(bound, ticks):
    seen = []
    for _ in range(ticks):
        seen.append(bound.value())
        bound.advance(1)
    return pytest.approx(seen)


def test_each_node_serves_its_share_densest_first():
    bound = bound_of({"a": 1, "b": 3, "c": 1}, transfer("a", "b", 3, 12), transfer("c", "a", 1, 8))
    assert values(bound, 5) == [20, 9, 6, 3, 0]


def test_duplex_serves_each_direction_on_its_own():
    both_ways = transfer("a", "b", 1), transfer("b", "a", 1)
    assert values(bound_of({"a": 1, "b": 1}, *both_ways), 3) == [2, 1, 0]
    assert values(bound_of({"a": 1, "b": 1}, *both_ways, duplex=True), 3) == [2, 0, 0]


def test_a_resumed_transfer_counts_what_is_left_and_ticks_may_be_skipped():
    bound = bound_of({"a": 1, "b": 1}, transfer("a", "b", 100, 10, remaining=50), slot_bytes=10)
    assert bound.value() == pytest.approx(5)
    bound.advance(3)
    assert values(bound, 3) == [2, 1, 0]


@pytest.mark.parametrize("dst", ["missing", "drained", "far"])
def test_a_transfer_that_cannot_run_waits_until_it_is_voided(dst):
    stuck = transfer("a", dst, 5, 2)
    bound = bound_of({"a": 1, "drained": 0, "far": 1}, stuck, reach={"far": frozenset()})
    assert values(bound, 9) == [2] * 9
    bound.void(*stuck[:4])
    assert bound.value() == 0


def test_a_void_costs_the_bound_no_more_than_that_transfer():
    transfers = [transfer("a", "b", 10, weight) for weight in (1, 2, 4)]
    bound = bound_of({"a": 1, "b": 1}, *transfers)
    bound.void(*transfers[1][:4])
    assert bound.value() == pytest.approx(5)


def test_a_huge_weight_leaves_no_rounding_error_behind():
    bound = bound_of({"a": 1, "b": 1}, transfer("a", "b", 3, 1e100), transfer("a", "b", 2, 3))
    for _ in range(3):
        bound.advance(1)
    assert values(bound, 3) == [3, 1.5, 0]


@pytest.mark.parametrize("seed", range(3))
def test_a_long_queue_pools_its_densities_and_stays_just_below_the_exact_weight(seed):
    rng, waiting, shares = random.Random(seed), [], []
    bound = LowerBound(Network({"a": 1, "b": 1}), NAMES)
    for _ in range(100):
        weights = [rng.lognormvariate(0, 1) for _ in range(200)]
        bound.add(Arrivals([0] * 200, [1] * 200, [1] * 200, weights, release=(), arrival=()))
        bound.advance(ticks := rng.randrange(1, 150))
        waiting = sorted(waiting + weights)[:-ticks]
        shares.append(bound.value() / sum(waiting))
    assert 0.998 < min(shares) < 1 - 1e-6
    assert max(shares) < 1


@given(instances(max_size=20), st.sampled_from(["hdf", "fifo", "srpt"]), st.booleans(), st.integers(0, 999))
def test_no_policy_has_less_waiting_through_cancels_and_reweights(instance, policy, duplex, seed):
    degrees, jobs = instance
    network, rng = Network(degrees, 3, duplex=duplex), random.Random(seed)
    # The bound follows one engine, and must hold for the other too.
    followed, rival = loaded(network, jobs, keep_bound=True), loaded(network, jobs, policy)
    tick = 0
    while len(followed):
        followed.plan(tick, tick)
        rival.plan(tick, tick)
        if released(followed) and rng.random() < 0.4:
            key, weight = rng.choice(released(followed)).key, rng.choice([0, 0.1, 9])
            for engine in (followed, rival):
                if key in engine:
                    engine.reweight(key, weight) if weight else engine.cancel(key)
        for _ in ("during the tick", "after it"):
            least = followed.weight_lower_bound()
            for engine in (followed, rival):
                waiting = released(engine)
                assert least <= sum(each.weight * each.remaining_bytes / each.size_bytes for each in waiting)
                if engine.is_planned:
                    engine.credit()
        tick += 1
    assert followed.weight_lower_bound() == 0
