"""Estimates when a transfer will finish, from the work that goes before it at its two ends."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.core.batches import Batch
from controller.core.engine import Engine
from controller.core.states import ARRIVED, PARKED, SCHEDULED

SAMPLE_ROWS = 50_000


class Forecast:
    """Of one moment. A large backlog is sampled, so that the time to make one is bounded."""

    def __init__(self, engine: Engine, tick_began: float) -> None:
        self._engine, self._began = engine, tick_began
        everything = engine.unfinished()
        stride = -(-len(everything) // SAMPLE_ROWS) or 1
        sample = everything[::stride]
        sample = sample[_can_run(sample) & (column(sample, "state") != SCHEDULED)]
        rank, arrival = self._ranks(sample), sample.arrival
        order = np.lexsort((arrival, rank))
        sample, self._rank, self._arrival = sample[order], rank[order], arrival[order]
        self._span = len(sample) + 1
        keys = np.concatenate([end * self._span + np.arange(len(sample)) for end in self._ends(sample)])
        order = np.argsort(keys)
        self._keys = keys[order]
        self._work = np.append(0.0, np.tile(sample.remaining_bytes * float(stride), 2)[order].cumsum())

    def finishes(self, transfers: Batch) -> NDArray[np.float64]:
        """On the timeline. It is infinite for a transfer that cannot run."""
        network, places = self._engine.network, self._places(transfers)
        start = np.ceil(np.maximum(transfers.release - self._began, 0) / network.tick_seconds)
        ticks = np.zeros(len(transfers))
        for end in self._ends(transfers):
            first = end * self._span
            ahead = (
                self._work[self._keys.searchsorted(first + places)]
                - self._work[self._keys.searchsorted(first)]
            )
            nodes, positions = np.unique(end // 2, return_inverse=True)
            rate = np.array(
                [network.tick_bytes(transfers.node_names[node]) for node in nodes.tolist()], float
            )[positions]
            own = np.where(rate > 0, transfers.remaining_bytes / np.maximum(rate, 1), np.inf)
            ticks = np.maximum(ticks, np.maximum(start, ahead / np.maximum(rate, 1)) + own)
        return np.where(_can_run(transfers), self._began + np.ceil(ticks) * network.tick_seconds, np.inf)

    def _places(self, transfers: Batch) -> NDArray[Any]:
        """How many of the sample go before each."""
        rank, arrival = self._ranks(transfers), transfers.arrival
        low, high = self._rank.searchsorted(rank, "left"), self._rank.searchsorted(rank, "right")
        while (is_open := low < high).any():
            middle = (low + high) // 2
            goes_before = self._arrival[np.where(is_open, middle, 0)] < arrival
            low = np.where(is_open & goes_before, middle + 1, low)
            high = np.where(is_open & ~goes_before, middle, high)
        return low

    def _ends(self, transfers: Batch) -> tuple[NDArray[Any], NDArray[Any]]:
        """On duplex links, what a node sends and what it receives do not compete."""
        return 2 * transfers.src.astype(np.int64), 2 * transfers.dst.astype(
            np.int64
        ) + self._engine.network.duplex

    def _ranks(self, transfers: Batch) -> NDArray[Any]:
        """The engine ranks a transfer only when it enters the backlog."""
        ranks = column(transfers, "rank")
        if (is_new := column(transfers, "state") <= ARRIVED).any():
            new = transfers[is_new]
            facts = new.weight, new.size_bytes.astype(float), new.remaining_bytes.astype(float), new.release
            ranks[is_new] = list(map(self._engine.policy.rank, *(each.tolist() for each in facts)))
        return ranks


def column(transfers: Batch, name: str) -> NDArray[Any]:
    values: NDArray[Any] = transfers.table.arrays[name][transfers.rows]
    return values


def _can_run(transfers: Batch) -> NDArray[np.bool_]:
    can_run: NDArray[np.bool_] = (column(transfers, "held") == 0) & (column(transfers, "state") != PARKED)
    return can_run
