from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.core.fabric.network import Network
from tests.support.instances import completions, crowd, grants, instances, loaded, released
from tests.support.obvious_hdf import by_density, by_release, obvious_completions, obvious_packed_tick

ORDERS = {"hdf": by_density, "hdf-slot": by_density, "fifo": by_release}
ON_DEMAND = [*ORDERS, "srpt", "max-weight", "gain"]


@given(instances(), st.sampled_from(list(ORDERS)), st.sampled_from([1, 1000]))
def test_whole_slots_complete_as_in_the_paper(instance, policy, slot_bytes):
    degrees, jobs = instance
    in_bytes = [job._replace(size=job.size * slot_bytes, weight=job.weight * slot_bytes) for job in jobs]
    engine = loaded(Network(degrees, slot_bytes), in_bytes, policy)
    assert completions(engine) == obvious_completions(jobs, degrees, ORDERS[policy])


@pytest.mark.parametrize("policy", ["hdf", "fifo"])
@pytest.mark.parametrize(("max_size", "last_release"), [(1, 0), (1, 3), (5, 3)])
def test_thousands_of_pairs_and_ties_complete_as_in_the_paper(policy, max_size, last_release):
    degrees, jobs = crowd(1, 70, 3000, max_size, last_release)
    engine = loaded(Network(degrees), jobs, policy)
    assert completions(engine) == obvious_completions(jobs, degrees, ORDERS[policy])


@given(instances(max_size=30) | st.builds(crowd, st.integers(0, 9), *map(st.just, (25, 300, 30))), st.data())
def test_packing_follows_the_obvious_walk_through_cancels_and_reweights(instance, data):
    degrees, jobs = instance
    duplex, rng = data.draw(st.booleans()), data.draw(st.randoms(use_true_random=True))
    engine = loaded(Network(degrees, 10, duplex=duplex), jobs)
    jobs, left = {job.key: job for job in jobs}, {job.key: job.size for job in jobs}
    tick = 0
    while jobs:
        waiting = [job for job in jobs.values() if job.release <= tick]
        moved = obvious_packed_tick(waiting, degrees, left, by_density, 10, duplex)
        engine.plan(tick, tick)
        assert grants(engine) == moved
        for key in rng.sample(sorted(jobs), min(len(jobs), rng.randint(0, 3))):
            if rng.random() < 0.4:
                engine.cancel(key)
                del jobs[key]
            else:
                jobs[key] = jobs[key]._replace(weight=rng.choice([0.25, 1.0, 8.0]))
                engine.reweight(key, jobs[key].weight)
        engine.credit()
        left = {key: left[key] - moved.get(key, 0) for key in jobs}
        jobs = {key: job for key, job in jobs.items() if left[key]}
        due = [job for job in jobs.values() if job.release <= tick]
        assert engine.totals().remaining_bytes == sum(left[job.key] for job in due)
        assert engine.totals().weight == sum(job.weight for job in due)
        tick += 1
    assert len(engine) == 0


def pair_of(thing):
    return frozenset((thing.a, thing.b) if hasattr(thing, "a") else (thing.src, thing.dst))


@pytest.mark.parametrize("policy", [*ON_DEMAND, "rotor"])
@given(instances(max_size=40), st.sampled_from([0, 3, 10, 25]), st.booleans())
def test_every_tick_is_one_that_a_switch_could_carry_out(policy, instance, dark_bytes, duplex):
    degrees, jobs = instance
    engine = loaded(Network(degrees, 10, dark_bytes, duplex), jobs, policy)
    born, delivered = {}, Counter()
    for tick in range(2000):
        plan = engine.plan(tick, tick)
        for circuit in plan.remove:
            del born[circuit]
        born |= dict.fromkeys(plan.add, tick)
        ports = [port for circuit in born for port in circuit.ports]
        assert len(ports) == len(set(ports))
        assert all(0 <= index < degrees[node] for node, index in ports)

        capacity, carried = Counter(), Counter()
        for circuit, since in born.items():
            capacity[pair_of(circuit)] += max(0, min(10, 10 * (tick - since + 1) - dark_bytes))
        for transfer in engine.grants():
            assert transfer.release <= tick
            carried[pair_of(transfer), duplex and transfer.src] += transfer.granted_bytes
            delivered[transfer.key] += transfer.granted_bytes
        assert all(moved <= capacity[pair] for (pair, _), moved in carried.items())
        assert engine.credit().delivered_bytes == carried.total()
        if not len(engine):
            break
    assert delivered == {job.key: job.size for job in jobs}


@given(instances(), st.sampled_from(ON_DEMAND))
def test_no_transfer_waits_while_both_ends_have_a_free_port(instance, policy):
    degrees, jobs = instance
    engine = loaded(Network(degrees), jobs, policy)
    tick = 0
    while len(engine):
        engine.plan(tick, tick)
        free = Counter(degrees)
        for transfer in engine.grants():
            free.subtract(dict.fromkeys(pair_of(transfer), transfer.granted_bytes))
        for transfer in released(engine):
            assert transfer.granted_bytes == transfer.remaining_bytes or 0 in (
                free[transfer.src],
                free[transfer.dst],
            )
        engine.credit()
        tick += 1


@given(
    instances() | st.builds(crowd, st.integers(0, 99), *map(st.just, (8, 30, 2, 25))),
    st.sampled_from(ON_DEMAND),
)
def test_no_switch_command_is_needless(instance, policy):
    degrees, jobs = instance
    engine = loaded(Network(degrees), jobs, policy)
    lit = set()
    for tick in range(30):
        plan = engine.plan(tick, tick)
        lit = (lit - set(plan.remove)) | set(plan.add)
        used = Counter(node for circuit in lit for node in pair_of(circuit))
        assert not set(map(pair_of, plan.remove)) & set(map(pair_of, plan.add))
        for circuit in plan.remove:
            assert any(used[node] == degrees[node] for node in pair_of(circuit)), "it could have stayed"
        for pair in map(pair_of, plan.add):
            slots = sum(transfer.granted_bytes for transfer in engine.grants() if pair_of(transfer) == pair)
            assert slots == sum(pair_of(circuit) == pair for circuit in lit), "an added circuit is idle"
        engine.credit()
