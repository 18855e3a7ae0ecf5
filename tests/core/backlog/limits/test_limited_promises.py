"""Deadlines and estimates under caps and measured rates."""

import math
import random

import pytest

from controller.core.backlog.limits.limits import ANY, Limits
from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.forecast.forecast import Forecast
from controller.core.policies import POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from tests.support.instances import Job, arrivals, completions, loaded, numbered, promise, submit
from tests.support.limits import cap, slow
from tests.support.sharing import network_of

HOUR = 3600


def engine_with(limits, degrees=None, policy="hdf", **options):
    network = network_of(degrees or dict.fromkeys("abc", 2), **options)
    engine = Engine(network, make_policy(policy, network))
    engine.set_limits(limits)
    return engine


def earliest(engine, job, now=0):
    return engine.earliest(arrivals(engine, job), now)


@pytest.mark.parametrize(
    ("limits", "seconds"),
    [
        (Limits(), 50),
        (Limits({"a": cap(100)}), 1000),
        (Limits({"b": cap(100), "a": cap(500)}), 1000),
        (Limits({"a": cap(1500)}), 67),
        (Limits({"c": cap(100)}), 50),
        (Limits({"a": cap(0, "00:00-08:00")}), 8 * HOUR + 50),
        (Limits({"a": cap(0, "00:00:20-08:00")}), 8 * HOUR + 30),
        (Limits({"a": cap(100, "00:00-00:10")}), 620),
        (Limits({"a": cap(0, "00:00-12:00"), "b": cap(0, "12:00-24:00")}), None),
        (Limits({"a": cap(0)}), None),
        (Limits(measured={("a", "b"): slow(100)}), math.ceil(1000 / 0.85)),
        (Limits(measured={("b", "a"): slow(100), ("b", ANY): slow(100)}), 50),
    ],
)
def test_the_earliest_deadline_knows_of_limits_and_of_hours_to_come(limits, seconds):
    assert earliest(engine_with(limits), Job("x", "a", "b", 100_000)) == seconds


def test_promises_to_different_peers_share_a_cap():
    engine = engine_with(Limits({"a": cap(100)}))
    assert promise(engine, 100, Job("1", "a", "b", 6000))
    assert not promise(engine, 100, Job("2", "a", "c", 6000))
    assert promise(engine, 100, Job("3", "c", "a", 6000))


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_every_promise_under_caps_is_kept_against_a_flood(policy):
    kept = 0
    for seed in range(6):
        rng = random.Random(seed)
        names = list("abcd")
        caps = {"a": cap(rng.choice([150, 1300])), "b": cap(rng.choice([0, 200]), "00:00:10-00:00:35")}
        limits = Limits(caps, {("c", "d"): slow(300)})
        engine = engine_with(
            limits, dict.fromkeys(names, 2), policy, delay=rng.choice([0, 0.4, 2]), duplex=seed % 2 == 0
        )
        submit(engine, *(Job(a + b, a, b, 10**7, 1e6) for a in names for b in names if a != b), now=0)
        due = {}
        for tick in range(100):
            job = Job(f"p{tick}", *rng.sample(names, 2), rng.randint(1, 4000), 1.0, tick, tick + 1)
            if tick < 40 and promise(engine, deadline := tick + rng.randint(3, 55), job, now=tick):
                due[job.key] = deadline
            engine.plan(tick, tick)
            for key in engine.credit().completed.keys:
                assert tick + 1 <= due.pop(key)
                kept += 1
        assert not due
        assert not engine.late()
    assert kept > 100


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        (Limits({"b": cap(100)}), "the cap of b leaves less room than was booked"),
        (Limits(measured={("a", "b"): slow(100)}), "the path from a to b carries less than was booked"),
    ],
)
def test_a_new_limit_breaks_at_once_the_promises_that_no_longer_fit(limits, cause):
    engine = engine_with(Limits())
    assert promise(engine, 500, Job("large", "a", "b", 100_000, 9.0))
    assert promise(engine, 400, Job("small", "a", "b", 10_000, arrival=1))
    engine.set_limits(limits)
    engine.plan(0, 0)
    (late,) = engine.late()
    assert (late.key, late.cause[: len(cause)]) == ("large", cause)
    assert 1000 < late.estimate < 1700
    engine.credit()
    assert completions(engine, 1)["small"] <= 400


def test_promises_stay_when_a_limit_rises_or_ends_and_go_when_it_falls():
    engine = engine_with(Limits({"a": cap(100)}))
    assert promise(engine, 100, Job("x", "a", "b", 9000))
    for tick, limits in enumerate(
        [Limits({"a": cap(200)}), Limits(), Limits({"a": cap(100)}), Limits({"a": cap(50)})]
    ):
        engine.set_limits(limits)
        engine.plan(tick, tick)
        engine.credit()
        assert [late.key for late in engine.late()] == ["x"] * (tick == 3)


def test_a_lost_port_voids_a_limited_booking_too():
    engine = engine_with(Limits({"a": cap(100)}), {"a": 1, "b": 1})
    assert promise(engine, 100, Job("x", "a", "b", 9000))
    engine.set_dead_ports({("a", 0)})
    engine.plan(0, 0)
    assert [late.key for late in engine.late()] == ["x"]


@pytest.mark.parametrize("policy", ["hdf", "gain", "mesh"])
@pytest.mark.parametrize(
    ("degree", "limits"),
    [
        (1, Limits({"a": cap(100)})),
        (2, Limits({"a": cap(100, "00:00:10-00:03")})),
        (2, Limits({"a": cap(0, "00:00-00:03")})),
        (2, Limits({"b": cap(0, "00:00-00:03")})),
        (2, Limits(measured={("a", ANY): slow(100)})),
        (2, Limits(measured={("a", "b"): slow(100)})),
    ],
)
def test_estimates_under_limits_are_within_a_third(policy, degree, limits):
    check_estimates(policy, degree, limits)


def test_the_estimate_of_one_that_waits_for_the_only_port_counts_the_slow_one():
    check_estimates("hdf", 1, Limits(measured={("a", "b"): slow(100)}))


def check_estimates(policy, degree, limits):
    jobs = Job("1", "a", "b", 20_000, 50.0), Job("2", "a", "b", 30_000, 50.0), Job("3", "a", "c", 200_000)
    engine = loaded(Network(dict.fromkeys("abc", degree), 1000), numbered(*jobs), policy)
    engine.set_limits(limits)
    engine.plan(0, 0)
    everything = engine.unfinished()
    estimates = dict(zip(everything.keys, Forecast(engine, 0).finishes(everything).tolist(), strict=True))
    engine.credit()
    assert estimates == pytest.approx(completions(engine, 1), rel=1 / 3)


def test_there_is_no_estimate_under_a_cap_that_never_opens():
    engine = loaded(network_of(dict.fromkeys("ab", 1)), [Job("x", "a", "b", 10)])
    engine.set_limits(Limits({"a": cap(0, "00:00-12:00"), "b": cap(0, "12:00-24:00")}))
    engine.plan(0, 0)
    assert Forecast(engine, 0).finishes(engine.unfinished()).tolist() == [math.inf]
