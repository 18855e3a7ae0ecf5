import random
from dataclasses import replace

import pytest

from controller.core.deadlines import promises
from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES, RELAYING_POLICY_NAMES
from controller.core.transfers.holds import Cause
from tests.support import admission
from tests.support.checker import Checker, checked_tick
from tests.support.instances import (
    Job,
    arrivals,
    completions,
    grants,
    loaded,
    promise,
    random_jobs,
    random_network,
    submit,
)

STAR = Network(dict.fromkeys("abc", 1), 10)
FLOOD = Job("flood", "a", "c", 10**6, 1e18)


def run(engine, ticks, **trouble):
    """Return the completions by key, and each `late` with its tick."""
    done, late = {}, []
    for tick in ticks:
        engine.plan(tick, tick, **trouble)
        late += [(tick, each) for each in engine.late()]
        done |= dict.fromkeys(engine.credit().completed.keys, tick + 1)
    return done, late


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_every_admitted_deadline_is_met_under_a_flood(policy):
    admitted = refused = 0
    for seed in range(first := 20 * POLICY_NAMES.index(policy), first + 20):
        rng = random.Random(seed)
        network = random_network(rng, most_nodes=6)
        nodes, engine = list(network.degrees), loaded(network, [], policy, margin_ticks=seed % 3 // 2)
        checker, deadlines = Checker.of(network, policy in RELAYING_POLICY_NAMES), {}
        jobs = random_jobs(rng, nodes, 50, last_release=25)
        told_in = [max(0, job.release - rng.choice([0, 0, 4])) for job in jobs]
        for tick in range(60):
            for job in (job for job, told in zip(jobs, told_in, strict=True) if told == tick):
                if rng.random() < 0.3:
                    job = job._replace(size=10 * job.size, weight=1e9)
                    submit(engine, job, now=tick)
                elif promise(engine, deadline := job.release + rng.uniform(0, 30), job, now=tick):
                    deadlines[job.key] = deadline
                else:
                    refused += 1
                    deadline = engine.earliest(arrivals(engine, job), tick)
                    if deadline is None or deadline > 60:
                        continue
                    assert not promise(engine, deadline - 1, job, now=tick)
                    assert promise(engine, deadline, job, now=tick)
                    deadlines[job.key] = deadline
                checker.submit(job.key, job.src, job.dst, job.size, job.release)
            if tick % 7 == 6 and checker.left:
                engine.cancel(key := rng.choice(sorted(checker.left)))
                del checker.left[key]
                deadlines.pop(key, None)
                engine.reconfigure(replace(network, max_hops=network.max_hops))
            checked_tick(engine, checker, tick)
            assert not engine.late(), seed
        assert all(checker.completed_in[key] + 1 <= deadline for key, deadline in deadlines.items()), seed
        admitted += len(deadlines)
    assert admitted > 250
    assert refused > 80


@pytest.mark.parametrize("policy", ["hdf", "mesh"])
def test_under_faults_a_promise_is_kept_or_announced_late_in_time_and_still_ends(policy):
    kept = broken = 0
    for seed in range(60):
        rng = random.Random(seed)
        network = random_network(rng, most_nodes=5)
        nodes, engine = list(network.degrees), loaded(network, [], policy)
        checker, deadlines, told = Checker.of(network, policy == "mesh"), {}, {}
        for job in random_jobs(rng, nodes, 25):
            if promise(engine, deadline := job.release + rng.randint(1, 25), job):
                deadlines[job.key] = deadline
                checker.submit(job.key, job.src, job.dst, job.size, job.release)
        submit(engine, flood := Job("flood", *nodes[:2], 10**9, 1e18, 0, 99))
        checker.submit(*flood[:4])
        for tick in range(1500):
            if checker.left.keys() == {"flood"}:
                break
            faults = {
                "closed": set(rng.sample(nodes, rng.random() < 0.3)),
                "fails": lambda _, r=rng: r.random() < 0.1,
            }
            checked_tick(engine, checker, tick, **faults if tick < 25 else {})
            for late in engine.late():
                assert told.setdefault(late.key, tick) == tick
        for key, deadline in deadlines.items():
            assert checker.completed_in[key] < deadline or told[key] <= deadline
        kept, broken = kept + len(deadlines) - len(told), broken + len(told)
    assert kept > broken > 20


def test_a_booking_counts_the_dark_time_and_leaves_the_rest_to_others():
    engine = loaded(replace(STAR, dark_bytes=15), [FLOOD])
    job = Job("t", "a", "b", 25, arrival=1)
    assert engine.earliest(arrivals(engine, job), 0) == 4
    assert promise(engine, 44, job)
    running = []
    for tick in range(44):
        engine.plan(tick, tick)
        running.append(grants(engine))
        engine.credit()
    assert [each.get("t") for each in running if "t" in each] == [5, 10, 10]
    assert running[2:30] == [{"flood": 10}] * 28


def test_progress_and_cancels_free_what_was_booked():
    engine = loaded(STAR, [])
    assert promise(engine, 10, Job("t", "a", "b", 100))
    other = Job("u", "a", "c", 10, arrival=1)
    assert not promise(engine, 10, other)
    engine.cancel("t")
    assert promise(engine, 100, Job("early", "a", "b", 500, arrival=2))
    run(engine, range(40))
    assert promise(engine, 100, other._replace(size=500), now=40)


def test_many_small_transfers_share_one_booking_whole_or_not_at_all():
    engine = loaded(Network(dict.fromkeys("abc", 1), 1000, 2000), [FLOOD])
    files = [Job(f"f{i}", "a", "b", 1, arrival=i + 1) for i in range(3000)]
    assert not promise(engine, 4, *files)
    assert len(engine) == 1
    assert engine.earliest(arrivals(engine, *files), 0) == 5
    for job in files:
        assert promise(engine, 5, job)
    assert len(run(engine, range(5))[0]) == 3000


def test_a_drained_node_makes_its_promises_late_at_once_and_they_run_when_it_is_back():
    engine = loaded(STAR, [FLOOD])
    assert promise(engine, 1000, Job("t", "a", "b", 20, arrival=1))
    engine.reconfigure(replace(STAR, degrees={"a": 1, "b": 0, "c": 1}))
    assert run(engine, range(3))[1] == [(0, ("t", "node b is drained, or missing from the config", None))]
    engine.reconfigure(STAR)
    assert run(engine, range(3, 9)) == ({"t": 5}, [])


def test_lost_time_is_made_up_if_it_can_be_and_else_announced_with_an_estimate():
    engine = loaded(STAR, [FLOOD], margin_ticks=2)
    assert promise(engine, 12, Job("t", "a", "b", 100, arrival=1))
    assert run(engine, [0, 1, 4, 5]) == ({}, [])
    done, [(tick, late)] = run(engine, range(7, 20))
    assert (tick, late.estimate, done) == (7, 13, {"t": 13})


def test_a_paused_promise_takes_no_port_and_is_late_for_that_reason():
    engine = loaded(STAR, [FLOOD])
    assert promise(engine, 3, Job("t", "a", "b", 30, arrival=1))
    engine.hold("t", Cause.PAUSED)
    _, [(_, late)] = run(engine, range(5))
    assert "paused" in late.cause
    assert engine.transfer("flood").remaining_bytes == FLOOD.size - 50
    engine.release("t", Cause.PAUSED)
    assert run(engine, range(5, 9))[0] == {"t": 8}


def test_bookings_hold_when_the_ticks_turn_out_to_begin_elsewhere():
    engine = loaded(replace(STAR, tick_seconds=0.1), [FLOOD], margin_ticks=1)
    start = 1.8e9 + 0.037
    job = Job("t", "a", "b", 50, release=start, arrival=1)
    assert promise(engine, deadline := engine.earliest(arrivals(engine, job), start), job, now=start)
    for tick in range(9):
        engine.plan(tick, start + 0.02 + tick * 0.1)
        if len(engine.credit().completed):
            break
    assert start + 0.02 + (tick + 1) * 0.1 <= deadline
    assert not engine.late()


def test_the_number_of_promises_and_their_horizon_are_limited(monkeypatch):
    monkeypatch.setattr(promises, "MOST_PROMISES", 2)
    engine = loaded(STAR, [])
    assert engine.earliest(arrivals(engine, Job("huge", "a", "b", 10**15)), 0) is None
    assert not promise(engine, 1e300, Job("huge", "a", "b", 10**15))
    assert [promise(engine, 99, Job(f"t{i}", "a", "b", 1, arrival=i)) for i in range(3)] == [
        True,
        True,
        False,
    ]
    assert len(completions(engine)) == 2
    assert promise(engine, 99, Job("t", "a", "b", 1, arrival=3))


def test_most_of_what_the_offline_optimum_admits_is_admitted():
    instances = [admission.instance(seed, 0) for seed in range(10)]
    ours, best = (
        sum(count(*each) for each in instances) for count in (admission.admitted, admission.optimum)
    )
    assert 0.85 * best <= ours <= best < 16 * len(instances)
