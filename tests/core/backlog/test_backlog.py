"""How the backlog is stored must never show in a schedule."""

import gc
import random
import tracemalloc
from unittest import mock

import pytest

from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES
from controller.core.policies.gain import Gain
from tests.support.instances import Job, crowd, grants, loaded, released, submit


def history(policy, duplex, dark_bytes):
    """Every grant and switch command of a run with bursts, cancels and reweights."""
    degrees, jobs = crowd(3, 30, 1200, 25, last_release=4)
    jobs = [job._replace(src="n0", dst="n1") if job.arrival % 20 == 0 else job for job in jobs]
    engine = loaded(Network(degrees, 10, dark_bytes, duplex), jobs, policy)
    rng, ticks = random.Random(0), []

    def some_keys(count):
        return rng.sample(sorted(each.key for each in released(engine)), count)

    for tick in range(36):
        plan = engine.plan(tick, tick)
        ticks.append((grants(engine), plan.remove, plan.add))
        cancelled, reweighted = some_keys(2)
        engine.cancel(cancelled)
        engine.reweight(reweighted, rng.choice([0.25, 8.0]))
        reports = {key: rng.randint(0, 25) for key in some_keys(40)}
        engine.credit(reports | dict.fromkeys(list(grants(engine))[::2], 9) if tick % 3 == 0 else None)
    return ticks


@pytest.mark.parametrize("policy", POLICY_NAMES)
@pytest.mark.parametrize(("duplex", "dark_bytes"), [(False, 3), (True, 25)])
def test_catching_up_in_pieces_changes_no_schedule(policy, duplex, dark_bytes):
    whole = history(policy, duplex, dark_bytes)
    with mock.patch("controller.core.engine.PIECE", 70):
        assert history(policy, duplex, dark_bytes) == whole


def test_an_ordinary_tick_ranks_only_what_changed():
    calls = []

    class Counting(Gain):
        def rank(self, *transfer):
            calls.append("transfer")
            return Gain.rank(self, *transfer)

        def rank_pair(self, backlog, pair):
            calls.append("pair")
            return Gain.rank_pair(self, backlog, pair)

    degrees, jobs = crowd(1, 100, 20_000, 30, last_release=0)
    network = Network(dict.fromkeys(degrees, 1), 10, 3)
    engine = Engine(network, Counting(network, 5.0))
    submit(engine, *jobs)
    engine.plan(0)
    engine.credit()
    calls.clear()
    submit(engine, Job("new", "n0", "n1", 5, 1.0, 1.0, len(jobs)))
    engine.plan(1)
    engine.credit()
    assert 0 < calls.count("transfer") <= 51
    assert 0 < calls.count("pair") <= 51


@pytest.fixture
def traced_bytes():
    gc.disable()
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    gc.enable()


@pytest.mark.parametrize("policy", ["hdf", "gain"])
def test_a_backlog_is_freed_without_the_garbage_collector(policy, traced_bytes):
    """The daemon collects seldom, so a cycle would keep the columns of a million transfers for long."""
    degrees, jobs = crowd(1, 60, 3000, 5, last_release=0)
    before = traced_bytes()
    engine = loaded(Network(degrees), jobs, policy, keep_bound=True)
    engine.plan(0)
    held = traced_bytes() - before
    del engine
    assert traced_bytes() - before < held / 10


def test_memory_follows_the_backlog_and_not_its_history(traced_bytes):
    """Ever new keys, on ever new pairs."""
    rng, names = random.Random(0), [f"n{number}" for number in range(300)]
    engine = loaded(Network(dict.fromkeys(names, 1)), [], keep_bound=True)
    used = []
    for tick in range(120):
        numbers = range(50 * tick, 50 * tick + 50)
        submit(engine, *(Job(f"{n:050}", *rng.sample(names, 2), 1, 1.0, tick, n) for n in numbers))
        engine.cancel(f"{numbers[0]:050}")
        engine.plan(tick, tick)
        engine.credit()
        used.append(traced_bytes())
    assert max(used[80:]) - max(used[:40]) < 4000 * 8
