"""The scene of the speed benchmarks, and the obvious HDF that they are measured against."""

import statistics
import time
from fractions import Fraction

import numpy as np

from controller.core.network import Network
from tests.support.instances import Job
from tests.support.obvious_hdf import obvious_tick

NODES = [f"n{number:03}" for number in range(1000)]
DEGREE = 8
WAITING = 1_000_000
ARRIVALS = 4000
"""In each tick."""
ENDS = ("uniform", "zipf")

NETWORK = Network.from_rates(
    dict.fromkeys(NODES, DEGREE),
    link_bits_per_second=Fraction(10**10),
    tick_seconds=Fraction(1),
    reconfig_delay_seconds=Fraction(1, 10),
)

_PARETO_SHAPE, _SMALLEST_SLOTS = 1.2, 0.4
_WEIGHTS = (1.0, 2.0, 4.0, 8.0)


class Scene:
    """A seeded, endless supply of transfers. `zipf` picks the n-th node in proportion to 1/n."""

    def __init__(self, ends, seed=1):
        self._rng = np.random.default_rng(seed)
        shares = {"uniform": np.ones(len(NODES)), "zipf": 1 / np.arange(1, len(NODES) + 1)}[ends]
        self._shares = shares / shares.sum()
        self._drawn = 0

    def jobs(self, count, release=0.0):
        """Yield the next transfers. `engine.submit(*job)` takes one."""
        for start in range(0, count, ARRIVALS):
            yield from self._batch(min(ARRIVALS, count - start), release)

    def _batch(self, count, release):
        rng = self._rng
        src, dst = rng.choice(len(NODES), (2, count), p=self._shares)
        while (same := np.flatnonzero(src == dst)).size:
            dst[same] = rng.choice(len(NODES), same.size, p=self._shares)
        sizes = (1 + rng.pareto(_PARETO_SHAPE, count)) * _SMALLEST_SLOTS * NETWORK.slot_bytes
        columns = src, dst, sizes.astype(np.int64), rng.choice(len(_WEIGHTS), count)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        first, self._drawn = self._drawn, self._drawn + count
        return [
            Job(f"bench/t{arrival}", NODES[a], NODES[b], size, _WEIGHTS[weight], release, arrival)
            for arrival, (a, b, size, weight) in enumerate(rows, first)
        ]


def baseline_seconds(ends, waiting=WAITING, repeats=3):
    """The median CPU time in which the obvious HDF sorts the backlog and walks it.

    That is selection alone, in whole slots: it pays nothing for arrivals, packing, ports or progress.
    """
    jobs = list(Scene(ends).jobs(waiting))
    slots_left = {job.key: -(-job.size // NETWORK.slot_bytes) for job in jobs}
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        obvious_tick(jobs, NETWORK.degrees, slots_left, _density)
        seconds.append(time.process_time() - start)
    return statistics.median(seconds)


def _density(job):
    """The jobs are in order of arrival, so a stable sort settles ties. Tuples would take far longer."""
    return -job.weight / job.size
