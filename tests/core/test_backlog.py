"""Whether a pair is at hand or on the shelf must never show in a schedule."""

import random
from unittest import mock

import pytest

from controller.core import backlog, selection, shelf
from controller.core.network import Network
from controller.core.policies import POLICY_NAMES, gain, max_weight
from tests.support.instances import crowd, grants, loaded


def history(policy, duplex, dark_bytes):
    """Every grant and switch command of a run with bursts, cancels and reweights."""
    degrees, jobs = crowd(3, 30, 1200, 25, last_release=4)
    jobs = [job._replace(src="n0", dst="n1") if job.arrival % 20 == 0 else job for job in jobs]
    engine = loaded(Network(degrees, 10, dark_bytes, duplex), jobs, policy)
    rng, ticks = random.Random(0), []
    for tick in range(60):
        plan = engine.plan(tick, tick)
        ticks.append((grants(engine), plan.remove, plan.add))
        cancelled, reweighted = rng.sample(sorted(engine.transfers.released), 2)
        engine.cancel(cancelled)
        engine.reweight(reweighted, rng.choice([0.25, 8.0]))
        engine.credit()
    return ticks


@pytest.mark.parametrize("policy", POLICY_NAMES)
@pytest.mark.parametrize(("duplex", "dark_bytes", "dense_nodes"), [(False, 3, 100), (True, 25, 0)])
def test_the_shelf_changes_no_schedule(policy, duplex, dark_bytes, dense_nodes):
    with mock.patch.object(max_weight, "EXACT_PAIRS", 50), mock.patch.object(gain, "_SWAP_PAIRS", 350):
        with mock.patch.object(backlog, "FEW_PAIRS", 10**9):
            all_at_hand = history(policy, duplex, dark_bytes)
        with (
            mock.patch.multiple(backlog, FEW_PAIRS=8, _BATCH=100),
            mock.patch.multiple(selection, _FEW_ROWS=2, _FIRST_ROWS_A_PORT=1),
            mock.patch.object(shelf, "_MAX_DENSE_NODES", dense_nodes),
        ):
            assert history(policy, duplex, dark_bytes) == all_at_hand
