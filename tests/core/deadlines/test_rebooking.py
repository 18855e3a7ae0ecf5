import random

import pytest

from controller.core.deadlines import rebooking
from controller.core.fabric.network import Network
from tests.support.checker import Checker, checked_tick
from tests.support.fabrics import cabled_at_random
from tests.support.instances import Job, arrivals, completions, loaded, promise, submit

SEEDS = 12
SLOW = Network(dict.fromkeys("abc", 1), 10, 20)


def after(ticks, engine):
    for tick in range(ticks):
        engine.plan(tick, tick)
        engine.credit()
    return engine


def test_a_lit_circuit_is_not_charged_its_dark_time_again():
    engine = after(3, loaded(SLOW, [Job("first", "a", "b", 10)]))
    job = Job("t", "a", "b", 20, 1.0, 3, 1)
    assert engine.earliest(arrivals(engine, job), 3) == 5
    assert engine.earliest(arrivals(engine, job._replace(dst="c")), 3) == 7
    assert promise(engine, 5, job, now=3)
    submit(engine, Job("flood", "a", "c", 100, 1e9, 3, 2))
    assert completions(engine, 3)["t"] == 5


def test_a_booking_moves_aside_for_one_that_can_go_nowhere_else():
    engine = loaded(SLOW, [])
    assert promise(engine, 8, Job("loose", "a", "b", 20))
    assert promise(engine, 4, Job("tight", "a", "c", 20, 1.0, 0, 1))
    assert not promise(engine, 8, Job("third", "a", "c", 1, 1.0, 0, 2))
    assert completions(engine) == {"tight": 4, "loose": 8}


@pytest.mark.parametrize(("now", "release"), [(0, 0), (0, 3), (3, 3)])
def test_a_booking_too_crowded_to_move_still_grows(now, release):
    engine = after(
        now, loaded(Network(dict.fromkeys("ab", 1), 100, 200), [Job("first", "a", "b", 1)] if now else [])
    )
    room = 300 if not now else 500
    jobs = [Job(f"t{number}", "a", "b", 1, 1.0, release, number + 1) for number in range(room + 1)]
    assert [promise(engine, release + 5, job, now=now) for job in jobs] == [True] * room + [False]
    assert max(completions(engine, now).values()) == release + 5


def test_promises_with_different_deadlines_share_one_circuit_and_a_cancel_delays_none():
    engine = loaded(SLOW, [Job("flood", "a", "c", 100, 1e9, 0, 9)])
    for number, deadline in enumerate((3, 4, 5)):
        assert promise(engine, deadline, Job(f"t{number}", "a", "b", 10, 1.0, 0, number))
    engine.cancel("t2")
    done = completions(engine)
    assert (done["t0"], done["t1"]) == (3, 4)


def test_the_first_of_a_shared_circuit_is_announced_late_though_the_last_has_time():
    engine = loaded(SLOW, [])
    assert promise(engine, 3, Job("soon", "a", "b", 10))
    assert promise(engine, 12, Job("later", "a", "b", 10, 1.0, 0, 1))
    for tick in range(4):
        engine.plan(tick, tick)
        engine.revoke_grants()
        engine.credit()
    assert [late.key for late in engine.late()] == ["soon"]


@pytest.mark.parametrize("has_faults", [False, True])
@pytest.mark.parametrize("policy", ["hdf", "mesh"])
def test_crowded_promises_are_kept_or_after_a_fault_announced_late_in_time(policy, has_faults, monkeypatch):
    admitted = 0
    for seed in range(SEEDS):
        rng = random.Random(f"{policy} {has_faults} {seed}")
        # Where only some bookings may move, the others are lengthened.
        monkeypatch.setattr(rebooking, "_MOST_BOOKINGS", rng.choice([1, 2, 3, 12]))
        degrees = {f"n{number}": rng.randint(1, 3) for number in range(rng.randint(2, 4))}
        network = Network(degrees, 10, rng.choice([10, 17, 20, 34]), rng.random() < 0.4)
        network = cabled_at_random(rng, network) if rng.random() < 0.5 else network
        engine = loaded(network, [], policy, margin_ticks=rng.choice([0, 0, 1]))
        checker, deadlines, told = Checker.of(network, policy == "mesh"), {}, {}
        for tick in range(45):
            for number in range(3 * tick, 3 * tick + 3) if tick < 20 else ():
                ends, release = rng.sample(sorted(degrees), 2), tick + rng.choice([0, 0, 0, 2])
                job = Job(f"t{number}", *ends, rng.randint(1, rng.choice([10, 70])), 1.0, release, number)
                if rng.random() < 0.15:
                    submit(engine, job := job._replace(size=100, weight=1e9), now=tick)
                elif promise(engine, due := release + rng.randint(1, 16), job, now=tick - rng.random()):
                    deadlines[job.key] = due
                else:
                    continue
                checker.submit(*job[:4], release)
            if checker.left and rng.random() < 0.3:
                engine.cancel(key := rng.choice(sorted(checker.left)))
                del checker.left[key]
                deadlines.pop(key, None)
            checked_tick(engine, checker, tick, fails=lambda _, r=rng: has_faults and r.random() < 0.05)
            told |= {late.key: tick for late in engine.late()}
        assert has_faults or not told, seed
        for key, due in deadlines.items():
            assert checker.completed_in.get(key, due) < due or told[key] <= due, seed
        admitted += len(deadlines)
    assert admitted > 5 * SEEDS
