"""Small random instances with deadlines: how many the engine admits, and how many anybody could meet."""

import math
import random
from collections import defaultdict

from controller.analysis.bounds.solver import Program
from controller.core.fabric.network import Network
from tests.support.instances import Job, loaded, promise

SLOT_BYTES = 10


def instance(seed, dark_bytes):
    """16 requests on 4 to 6 nodes, each with one to three times the time that one circuit needs for it."""
    rng = random.Random(seed)
    network = Network({f"n{i}": rng.randint(1, 2) for i in range(rng.randint(4, 6))}, SLOT_BYTES, dark_bytes)
    requests = []
    for number, release in enumerate(sorted(rng.randint(0, 12) for _ in range(16))):
        job = Job(
            f"t{number}", *rng.sample(sorted(network.degrees), 2), rng.randint(1, 40), 1.0, release, number
        )
        ticks = math.ceil((job.size + dark_bytes) / SLOT_BYTES * rng.uniform(1, 3))
        requests.append((job, release + ticks))
    return network, requests


def admitted(network, requests, policy="hdf"):
    """Each request is decided at its release, with no knowledge of the later ones."""
    engine, count = loaded(network, [], policy), 0
    for tick in range(requests[-1][0].release + 1):
        count += sum(promise(engine, due, job, now=tick) for job, due in requests if job.release == tick)
        engine.plan(tick, tick)
        engine.credit()
    return count


def optimum(network, requests):
    """It knows all requests from the start, so it may also light a circuit before a release."""
    program, horizon = Program(), max(due for _, due in requests)
    loads, ports = defaultdict(list), defaultdict(list)
    for job, due in requests:
        is_met = program.variable(0, 1, cost=-1, whole=True)
        moved = {tick: program.variable(0, job.size) for tick in range(job.release, due)}
        program.at_most([(is_met, job.size), *((each, -1) for each in moved.values())], 0)
        for tick, each in moved.items():
            loads[min(job.src, job.dst), max(job.src, job.dst), tick].append((each, 1))
    circuits = {}
    for a, b in sorted({key[:2] for key in loads}):
        for tick in range(horizon):
            circuits[a, b, tick] = program.variable(
                0, min(network.degrees[a], network.degrees[b]), whole=True
            )
            for node in (a, b):
                ports[node, tick].append((circuits[a, b, tick], 1))
    for (node, _), terms in ports.items():
        program.at_most(terms, network.degrees[node])
    dark_ticks, rest_bytes = divmod(network.dark_bytes, network.slot_bytes)
    for (a, b, tick), terms in loads.items():
        for age, room_bytes in ((dark_ticks, network.slot_bytes - rest_bytes), (dark_ticks + 1, rest_bytes)):
            if room_bytes and tick >= age:
                old_enough = program.variable(0, math.inf)
                terms.append((old_enough, -room_bytes))
                for earlier in range(tick - age, tick + 1):
                    program.at_most([(old_enough, 1), (circuits[a, b, earlier], -1)], 0)
        program.at_most(terms, 0)
    solution = program.minimise(120)
    assert solution.optimal
    return round(-solution.cost)
