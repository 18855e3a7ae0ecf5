"""How the backlog is stored must never show in a schedule."""

import gc
import random
import weakref
from unittest import mock

import pytest

from controller.core import backlog, lineup, queues, selection, table
from controller.core.network import Network
from controller.core.policies import POLICY_NAMES, gain, max_weight
from tests.support.instances import crowd, grants, loaded


def history(policy, duplex, dark_bytes):
    """Every grant and switch command of a run with bursts, cancels and reweights."""
    degrees, jobs = crowd(3, 30, 1200, 25, last_release=4)
    jobs = [job._replace(src="n0", dst="n1") if job.arrival % 20 == 0 else job for job in jobs]
    engine = loaded(Network(degrees, 10, dark_bytes, duplex), jobs, policy)
    rng, ticks = random.Random(0), []

    def some_keys(count):
        return rng.sample(sorted(each.key for each in engine.transfers.released), count)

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
@pytest.mark.parametrize(("duplex", "dark_bytes", "dense_nodes"), [(False, 3, 100), (True, 25, 0)])
def test_tables_and_long_queues_change_no_schedule(policy, duplex, dark_bytes, dense_nodes):
    with mock.patch.object(max_weight, "EXACT_PAIRS", 50), mock.patch.object(gain, "_SWAP_PAIRS", 8):
        with mock.patch.object(lineup, "FEW_PAIRS", 10**9), mock.patch.object(queues, "_SHORT", 10**9):
            plain = history(policy, duplex, dark_bytes)
        with (
            mock.patch.object(lineup, "FEW_PAIRS", 8),
            mock.patch.object(backlog, "PIECE", 70),
            mock.patch("controller.core.engine.PIECE", 70),
            mock.patch.object(table, "MAX_DENSE_NODES", dense_nodes),
            mock.patch.multiple(queues, _SHORT=2, _FRONT=2),
            mock.patch.multiple(selection, _FEW_ROWS=2, _FIRST_ROWS_A_PORT=1),
        ):
            assert history(policy, duplex, dark_bytes) == plain


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_an_ordinary_tick_ranks_and_places_only_what_changed(policy):
    degrees, jobs = crowd(1, 100, 20_000, 30, last_release=0)
    engine = loaded(Network(dict.fromkeys(degrees, 1), 10, 3), jobs, policy, ageing_seconds=5.0)
    engine.plan(0)
    engine.credit()
    kind = type(engine.policy)
    with (
        mock.patch.object(kind, "rank", autospec=True, side_effect=kind.rank) as rank,
        mock.patch.object(kind, "place", autospec=True, side_effect=kind.place) as place,
    ):
        engine.submit("new", "n0", "n1", 5, 1.0, 1.0, len(jobs))
        engine.plan(1)
        engine.credit()
    assert 0 < rank.call_count < 200
    assert 0 < place.call_count <= 51


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_a_backlog_is_freed_without_the_garbage_collector(policy):
    """The daemon freezes its heap, so a cycle would keep a million transfers for ever."""
    degrees, jobs = crowd(1, 60, 3000, 5, last_release=0)
    engine = loaded(Network(degrees), jobs, policy)
    gc.disable()
    try:
        engine.plan(0)
        dropped = weakref.ref(engine.allocation.backlog)
        del engine
        assert dropped() is None
    finally:
        gc.enable()
