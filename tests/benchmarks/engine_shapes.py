"""Whether cost follows the work in every shape of load: the time for ten times the input."""

import contextlib
import random
import time

from controller.core.lower_bound import LowerBound
from tests.benchmarks.engine_step import on_a_fresh_heap
from tests.benchmarks.scene import NETWORK, NODES, SHAPES, Scene, empty_engine
from tests.benchmarks.table import print_table, verdict

FEW, MANY = 100_000, 1_000_000
_MOST_GROWTH = 15
_ROUNDS = 3


def seconds_by_job(shape, count):
    seconds = {}

    @contextlib.contextmanager
    def timing(job):
        start = time.process_time()
        yield
        seconds[job] = time.process_time() - start

    batches = list(Scene(shape).batches(count))
    for policy in ("gain", "hdf"):
        engine = empty_engine(policy)
        with timing(f"`{policy}`: submits and first plan"):
            for batch in batches:
                engine.submit(batch)
            engine.plan(0)
    with timing("20 steps"):
        for tick in range(1, 21):
            engine.credit()
            engine.plan(tick)
    keys = [key for batch in batches for key in batch.keys if key in engine]
    random.Random(1).shuffle(keys)
    with timing("cancels"):
        for key in keys:
            engine.cancel(key)
    seconds["cancels"] *= count / len(keys)
    with timing("lower bound"):
        bound = LowerBound(NETWORK, NODES)
        for batch in batches:
            bound.add(batch)
        bound.advance(1)
    engine = empty_engine()
    for batch in batches:
        batch.release = 1 + batch.size_bytes % 1000.0
    with timing("future releases"):
        for batch in batches:
            engine.submit(batch, now=0)
        engine.plan(0, 1001)
    return seconds


def run():
    rows = []
    for shape in SHAPES:
        rounds = [[on_a_fresh_heap(seconds_by_job, shape, n) for n in (FEW, MANY)] for _ in range(_ROUNDS)]
        for job in rounds[0][0]:
            few, many = (min(each[size][job] for each in rounds) for size in (0, 1))
            times = f"{few * 1000:,.0f}", f"{many * 1000:,.0f}"
            rows.append((shape, job, *times, f"{many / few:.1f}", verdict(many <= _MOST_GROWTH * few)))
    print_table(("Shape", "Job", f"{FEW:,}, ms", f"{MANY:,}, ms", "Ratio", f"{_MOST_GROWTH} or less"), rows)
