"""Random fabrics under the independent checker."""

import random
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

from controller.core.fabric.cabling import Fabric, OutOfUse
from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES
from tests.support.checker import Checker, checked_tick
from tests.support.fabrics import cabled_at_random, random_outage
from tests.support.instances import (
    Job,
    grants,
    loaded,
    promise,
    random_jobs,
    random_network,
    released,
    submit,
)
from tests.support.obvious_hdf import by_density

SEEDS = 12


def seeds(policy):
    """Each policy meets other networks."""
    return range(first := SEEDS * POLICY_NAMES.index(policy), first + SEEDS)


def servable(engine, job):
    network = engine.network
    has_link = job.dst in network.fixed_peers.get(job.src, ())
    has_ports = network.degrees[job.src] and network.degrees[job.dst]
    can_send = network.tick_bytes(job.src) and network.tick_bytes(job.dst)
    return (
        can_send and (engine.policy.relays or has_link or has_ports) and not engine.obstacle(job.src, job.dst)
    )


def start(rng, policy, jobs=25):
    network = cabled_at_random(rng, random_network(rng))
    engine = loaded(network, [], policy)
    checker = Checker.of(network, engine.policy.relays)
    for job in random_jobs(rng, list(network.degrees), jobs):
        if servable(engine, job):
            submit(engine, job, now=0)
            checker.submit(job.key, job.src, job.dst, job.size, job.release)
    return engine, checker


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_every_tick_fits_the_fabric_through_outages_and_all_that_was_accepted_ends(policy):
    for seed in seeds(policy):
        rng = random.Random(seed)
        engine, checker = start(rng, policy)
        for tick in range(5000):
            if tick % 5 == 2 and tick < 30:
                parts = random_outage(rng, engine.network.fabric) if tick < 25 else OutOfUse()
                engine.set_out_of_use(parts)
                checker.cabling.take_out_of_use(parts)
            if tick == 14:
                engine.reconfigure(replace(engine.network))
            fails = (lambda _, rng=rng: rng.random() < 0.1) if tick < 30 else None
            checked_tick(engine, checker, tick, fails=fails)
            assert {
                (c.a, c.a_port, c.b, c.b_port): r for c, r in engine.routes().items()
            } == checker.cabling.routes
            if not len(engine):
                break
        assert not checker.left, seed


@pytest.mark.parametrize("policy", ["hdf", "gain", "max-weight", "rotor", "static", "mesh"])
def test_every_admitted_deadline_is_met(policy):
    admitted = 0
    for seed in seeds(policy):
        rng = random.Random(seed)
        (engine, checker), deadlines = start(rng, policy, 40), {}
        for tick in range(60):
            for number in range(2 if tick < 25 else 0):
                ends = rng.sample(sorted(engine.network.degrees), 2)
                job = Job(f"d{tick}-{number}", *ends, rng.randint(1, 60), 0.01, tick, 100 + 2 * tick + number)
                if promise(engine, due := tick + rng.randint(2, 25), job, now=tick):
                    deadlines[job.key] = due
                    checker.submit(job.key, *ends, job.size, tick)
            checked_tick(engine, checker, tick)
        assert not engine.late(), seed
        assert all(checker.completed_in[key] < due for key, due in deadlines.items()), seed
        admitted += len(deadlines)
    assert admitted > 10 * SEEDS


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_a_fabric_of_one_switch_gives_the_schedule_of_none(policy):
    for seed in range(5):
        rng = random.Random(seed)
        network = random_network(rng)
        jobs = random_jobs(rng, list(network.degrees), 40)
        plain = loaded(network, jobs, policy)
        cabled = loaded(replace(network, fabric=Fabric.parallel(network.degrees, 1)), jobs, policy)
        for tick in range(25):
            one, other = (engine.plan(tick, tick) for engine in (plain, cabled))
            assert (one.remove, one.add, grants(plain)) == (other.remove, other.add, grants(cabled))
            plain.credit(), cabled.credit()


def all_routes(cabling, via, end):
    if via[-1] == end:
        km = sum(cabling.fibres[frozenset(hop)][1] for hop in pairwise(via))
        if cabling.max_km is None or round(km, 6) <= cabling.max_km:
            yield [frozenset(hop) for hop in pairwise(via)]
        return
    for fibre in cabling.fibres:
        if via[-1] in fibre and not fibre <= set(via):
            yield from all_routes(cabling, [*via, *fibre - {via[-1]}], end)


def can_be_built(cabling, src, dst, circuits):
    """Tries every route and channel beside these circuits."""
    ports = Counter(node for a, _, b, _ in circuits for node in (a, b))
    if any(ports[node] >= len(cabling.port_switches[node]) for node in (src, dst)):
        return False
    free = {fibre: set(range(channels)) for fibre, (channels, _) in cabling.fibres.items()}
    for via, channels in map(cabling.routes.get, circuits):
        for hop, channel in zip(pairwise(via), channels, strict=True):
            free[frozenset(hop)].remove(channel)
    fits = (lambda sets: set.intersection(*sets)) if cabling.wavelengths else all
    return any(fits([free[fibre] for fibre in route]) for route in all_routes(cabling, [src], dst))


def test_hdf_leaves_a_transfer_waiting_only_if_denser_ones_leave_it_no_circuit():
    short_of_channels = 0
    for seed in range(2 * SEEDS):
        rng = random.Random(seed)
        network = cabled_at_random(rng, Network({f"n{i}": rng.randint(1, 4) for i in range(7)}), "wan")
        jobs = [job._replace(size=job.size % 4 + 1) for job in random_jobs(rng, list(network.degrees), 40)]
        engine, checker = loaded(network, jobs), Checker.of(network)
        for tick in range(15):
            plan = engine.plan(tick, tick)
            checker.switch(tick, plan.remove, plan.add, plan.routes)
            served = set()
            for each in sorted(released(engine), key=lambda each: by_density(jobs[each.arrival])):
                if each.granted_bytes:
                    served.add(frozenset((each.src, each.dst)))
                if each.granted_bytes < each.remaining_bytes:
                    taken = [circuit for circuit in checker.circuits if frozenset(circuit[::2]) in served]
                    assert not can_be_built(checker.cabling, each.src, each.dst, taken), seed
                    reason = engine.situation(each.key, {}, None).reason or ""
                    short_of_channels += reason.startswith("no free channel between")
            engine.credit()
    assert short_of_channels > 100
