"""Small scheduling instances, and an engine loaded with them."""

import math
import random
from typing import NamedTuple

from hypothesis import strategies as st

from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies.catalogue import make_policy
from controller.core.transfers.batches import Arrivals


class Job(NamedTuple):
    key: str
    src: str
    dst: str
    size: int
    weight: float = 1.0
    release: float = 0
    arrival: int = 0


def numbered(*jobs):
    return [job._replace(arrival=arrival) for arrival, job in enumerate(jobs)]


@st.composite
def instances(draw, max_size=6):
    """Degrees and jobs."""
    degrees = {f"n{i}": d for i, d in enumerate(draw(st.lists(st.integers(1, 3), min_size=2, max_size=6)))}
    ends = st.permutations(list(degrees)).map(lambda nodes: nodes[:2])
    rows = st.tuples(ends, st.integers(1, max_size), st.sampled_from([0.5, 1.0, 2.0, 3.0]), st.integers(0, 8))
    drawn = draw(st.lists(rows, min_size=1, max_size=25))
    return degrees, [Job(f"t{i}", *pair, *rest, i) for i, (pair, *rest) in enumerate(drawn)]


def crowd(seed, nodes, jobs, max_size, last_release=3):
    """An instance with many pairs."""
    rng = random.Random(seed)
    degrees = {f"n{i}": rng.randint(1, 4) for i in range(nodes)}
    names = list(degrees)
    return degrees, [
        Job(f"t{i}", *rng.sample(names, 2), rng.randint(1, max_size), 1.0, rng.randint(0, last_release), i)
        for i in range(jobs)
    ]


def submit(engine, *jobs, now=math.inf):
    if jobs:
        engine.submit(arrivals(engine, *jobs), now)


def loaded(network, jobs, policy="hdf", ageing_seconds=None, **options):
    engine = Engine(network, make_policy(policy, network, ageing_seconds), **options)
    submit(engine, *jobs, now=0)
    return engine


def released(engine):
    return list(engine.oldest(len(engine)))


def completions(engine, first_tick=0):
    """Run to the end."""
    done = {}
    for tick in range(first_tick, 100_000):
        if not len(engine):
            return done
        engine.plan(tick, tick)
        done |= {transfer.key: tick + 1 for transfer in engine.credit().completed}
    raise AssertionError("some transfers never finish")


def grants(engine):
    return {transfer.key: transfer.granted_bytes for transfer in engine.grants()}


def random_network(rng, most_nodes=9):
    """With any mix of delay, duplex, reach, fixed links, nodes without ports and nodes that do not relay."""
    names = [f"n{i}" for i in range(rng.randint(2, most_nodes))]
    low, high = rng.choice([(1, 1), (2, 2), (1, 3), (0, 3), (3, 4)])

    def some(share):
        return [name for name in names if rng.random() < share]

    ends = [tuple(sorted(rng.sample(names, 2))) for _ in range(rng.choice([0, 0, 2, len(names)]))]
    return Network(
        {name: rng.randint(low, high) for name in names},
        slot_bytes=10,
        dark_bytes=rng.choice([0, 3, 10, 27]),
        duplex=rng.random() < 0.4,
        reach={name: frozenset(some(0.6)) for name in some(rng.choice([0, 0, 0.6]))},
        fixed_bytes={pair: rng.randint(1, 15) for pair in ends},
        max_hops=rng.choice([1, 2, 3, 8, 8]),
        no_relay=frozenset(some(rng.choice([0, 0, 0.4]))),
    )


def random_jobs(rng, nodes, count, last_release=10):
    sizes = [rng.randint(1, rng.choice([3, 12, 90])) for _ in range(count)]
    return [
        Job(
            f"t{i}", *rng.sample(nodes, 2), size, rng.choice([1.0, 1.0, 4.0]), rng.randint(0, last_release), i
        )
        for i, size in enumerate(sizes)
    ]


def arrivals(engine, *jobs):
    keys, src, dst, *numbers = zip(*jobs, strict=True)
    return Arrivals(engine.node_ids(src), engine.node_ids(dst), *numbers, keys=keys)


def promise(engine, deadline, *jobs, now=0):
    batch, deadlines = arrivals(engine, *jobs), [deadline] * len(jobs)
    if admitted := engine.can_promise(batch, deadlines, now):
        engine.submit(batch, now, deadlines=deadlines)
    return admitted
