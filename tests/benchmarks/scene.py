"""The workload of the speed benchmarks, and the obvious HDF that they are measured against."""

import statistics
import time
from fractions import Fraction

import numpy as np

from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies.catalogue import make_policy
from controller.core.transfers.batches import Arrivals
from tests.support.instances import Job
from tests.support.obvious_hdf import obvious_tick

NODES = [f"n{number:03}" for number in range(1000)]
DEGREE = 8
WAITING = 1_000_000
ARRIVALS = 4000
"""In each tick."""
ENDS = ("uniform", "zipf")
SHAPES = (*ENDS, "one-pair", "one-busy-node", "equal-density")

NETWORK = Network.from_rates(
    dict.fromkeys(NODES, DEGREE),
    link_bits_per_second=Fraction(10**10),
    tick_seconds=Fraction(1),
    reconfig_delay_seconds=Fraction(1, 10),
)

_PARETO_SHAPE, _SMALLEST_SLOTS = 1.2, 0.4
_WEIGHTS = (1.0, 2.0, 4.0, 8.0)


class Scene:
    """A seeded, endless supply of transfers, in one of the `SHAPES`.

    `zipf` picks the n-th node in proportion to 1/n. `equal-density` has uniform ends.
    """

    def __init__(self, shape, seed=1, nodes=None):
        self._rng, self._shape = np.random.default_rng(seed), shape
        nodes = nodes or len(NODES)
        shares = 1 / np.arange(1, nodes + 1) if shape == "zipf" else np.ones(nodes)
        self._shares = shares / shares.sum()
        self._drawn = 0

    def jobs(self, count, release=0.0):
        for batch in self.batches(count, release):
            columns = batch.src, batch.dst, batch.size_bytes, batch.weight, batch.release, batch.arrival
            for key, src, dst, *rest in zip(batch.keys, *(each.tolist() for each in columns), strict=True):
                yield Job(key, NODES[src], NODES[dst], *rest)

    def batches(self, count, release=0.0):
        """The same as `Arrivals`, for an engine whose node ids are the positions in `NODES`."""
        for start in range(0, count, ARRIVALS):
            yield self._batch(min(ARRIVALS, count - start), release)

    def _batch(self, count, release):
        rng = self._rng
        src, dst = rng.choice(len(self._shares), (2, count), p=self._shares)
        if self._shape in ("one-pair", "one-busy-node"):
            src[:] = 0
        if self._shape == "one-pair":
            dst[:] = 1
        while (same := np.flatnonzero(src == dst)).size:
            dst[same] = rng.choice(len(self._shares), same.size, p=self._shares)
        sizes = ((1 + rng.pareto(_PARETO_SHAPE, count)) * _SMALLEST_SLOTS * NETWORK.slot_bytes).astype(
            np.int64
        )
        weights = np.take(_WEIGHTS, rng.choice(len(_WEIGHTS), count))
        if self._shape == "equal-density":
            sizes = (weights * NETWORK.slot_bytes).astype(np.int64)
        first, self._drawn = self._drawn, self._drawn + count
        keys = [f"bench/t{arrival}" for arrival in range(first, self._drawn)]
        return Arrivals(
            src, dst, sizes, weights, np.full(count, release), np.arange(first, self._drawn), keys
        )


def empty_engine(policy="hdf", ageing_seconds=None, **options):
    engine = Engine(NETWORK, make_policy(policy, NETWORK, ageing_seconds), **options)
    engine.node_ids(NODES)
    return engine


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
