import pytest

from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies import AGEING_POLICY_NAMES, POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from tests.support.instances import Job, completions, crowd, grants, loaded, submit

YEAR_SECONDS = 365 * 86_400


def first_run_of_a_large_transfer(policy, ageing_seconds, start):
    """It is 5 times the size of those that arrive at its node, one in every tick."""
    network = Network(dict.fromkeys("abc", 1) | ({"hub": 3} if policy == "static" else {}))
    engine = Engine(network, make_policy(policy, network, ageing_seconds))
    submit(engine, Job("large", "a", "b", 5, 1.0, start, 0))
    for tick in range(100):
        submit(engine, Job(f"small{tick}", "a", "c", 1, 1.0, start + tick, tick + 1))
        engine.plan(tick, start + tick)
        if "large" in grants(engine):
            return tick
        engine.credit()
    return None


@pytest.mark.parametrize("policy", AGEING_POLICY_NAMES)
@pytest.mark.parametrize("start", [0.0, 1.8e9, 1.8e9 + 30 * YEAR_SECONDS])
def test_a_starved_transfer_runs_once_its_weight_has_doubled_often_enough(policy, start):
    assert first_run_of_a_large_transfer(policy, None, start) is None
    assert first_run_of_a_large_transfer(policy, 10.0, start) == 24  # 2 ** 2.3 < 5 < 2 ** 2.4


@pytest.mark.parametrize("policy", AGEING_POLICY_NAMES)
def test_ages_of_thousands_of_doublings_put_the_oldest_first(policy):
    degrees, jobs = crowd(2, 2, 40, 1)
    jobs = [job._replace(release=job.arrival * 86_400.0, weight=1.0 + job.arrival) for job in jobs]
    engine = loaded(Network(dict.fromkeys(degrees, 1)), jobs, policy, ageing_seconds=0.001)
    order = []
    for tick in range(len(jobs)):
        engine.plan(tick)
        order += [transfer.key for transfer in engine.credit().completed]
    assert order == [job.key for job in jobs]


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_ageing_changes_exactly_the_policies_that_are_said_to_take_it(policy):
    degrees, jobs = crowd(4, 6, 80, 9, last_release=20)
    plain, aged = (completions(loaded(Network(degrees), jobs, policy, ageing)) for ageing in (None, 2.0))
    assert (plain != aged) == (policy in AGEING_POLICY_NAMES)
