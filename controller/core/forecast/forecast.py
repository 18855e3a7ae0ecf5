"""Estimates when a transfer will finish, from the work that goes before it at its two ends.

It knows nothing of transfers that have yet to arrive, so under a growing load it is optimistic.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.core.arrays.work_queues import MOST_PLACES, WorkQueues
from controller.core.backlog.limits.limits import Scope
from controller.core.backlog.share_forecast import ShareForecast
from controller.core.engine_view import EngineView
from controller.core.forecast.limited import Lag, LimitedForecast
from controller.core.transfers.batches import Batch
from controller.core.transfers.states import ARRIVED, PARKED, SCHEDULED

SAMPLE_ROWS = MOST_PLACES

_Numbers = NDArray[Any]


class Forecast:
    """Of one moment. A large backlog is sampled, so that the time to make one is bounded."""

    def __init__(
        self, engine: EngineView, tick_began: float, lags: Mapping[Scope, Lag] | None = None
    ) -> None:
        self._engine, self._network, self._began = engine, engine.network, tick_began
        stride = -(-len(engine) // SAMPLE_ROWS) or 1
        sample = engine.unfinished(stride)[:SAMPLE_ROWS]
        sample = sample[_can_run(sample) & (column(sample, "state") != SCHEDULED)]
        rank, arrival = self._ranks(sample), sample.arrival
        order = np.lexsort((arrival, rank))
        sample, self._rank, self._arrival = sample[order], rank[order], arrival[order]
        places, lanes, size_bytes = (
            np.arange(len(sample)),
            self._lanes(sample),
            sample.remaining_bytes * float(stride),
        )
        self._limited = None
        if engine.limits or lags:
            self._limited = LimitedForecast(engine, tick_began, sample, size_bytes, lags or {})
            size_bytes = np.where(self._limited.is_slow, 0.0, size_bytes)
        self._lane_bytes = WorkQueues(lanes, places, size_bytes)
        self._all_bytes = np.append(0.0, size_bytes.cumsum())
        self._pairs_per_sampled = _pairs_per_sampled(lanes, stride)
        self._lit_lanes = np.append(np.unique(lanes[sample.granted_bytes > 0]), 2**62)
        before, dark_bytes = self._lane_bytes.ahead(lanes, places), self._dark_bytes(lanes)
        slots = self._slots(before + size_bytes, dark_bytes) - self._slots(before, dark_bytes)
        ends, places = np.concatenate(self._ends(sample)), np.tile(places, 2)
        self._end_slots = WorkQueues(ends, places, np.tile(slots, 2))
        self._end_bytes = WorkQueues(ends, places, np.tile(size_bytes, 2))
        self._shared: ShareForecast | None = None
        if engine.fair_share and engine.policy.follows_demand:
            producers = np.tile(sample.producer, 2)
            self._shared = ShareForecast(
                np.array(engine.shares), ends, producers, places, np.tile(size_bytes, 2)
            )

    def finishes(self, transfers: Batch) -> NDArray[np.float64]:
        """On the timeline. It is infinite for a transfer that cannot run."""
        network, places, ends = self._network, self._places(transfers), self._ends(transfers)
        rates = [self._tick_bytes(end // 2) for end in ends]
        can_run = _can_run(transfers) & (np.minimum(*rates) > 0)
        rates = [np.maximum(rate, 1) for rate in rates]
        own_bytes = transfers.remaining_bytes.astype(float)
        ticks = self._on_circuits(transfers, places, ends, rates)
        if self._shared is not None:
            shared = (self._shared.bytes_until(end, transfers.producer, places, own_bytes) for end in ends)
            ticks = np.maximum(*(size_bytes / rate for size_bytes, rate in zip(shared, rates, strict=True)))
        elif self._engine.policy.relays:
            at_ends = [
                (self._end_bytes.ahead(end, places) + own_bytes) / rate
                for end, rate in zip(ends, rates, strict=True)
            ]
            ticks = np.maximum(np.maximum(*at_ends), np.minimum(ticks, self._over_relays(places)))
        start = np.ceil(np.maximum(transfers.release - self._began, 0) / network.tick_seconds)
        start = np.where(transfers.granted_bytes > 0, 1, start)
        own_ticks = (own_bytes - transfers.granted_bytes) / np.minimum(*rates)
        ticks = np.maximum(ticks, start + own_ticks)
        if self._limited:
            ticks = self._limited.ticks(transfers, places, ticks, own_ticks)
        return np.where(can_run, self._began + np.ceil(ticks) * network.tick_seconds, np.inf)

    def _on_circuits(
        self, transfers: Batch, places: _Numbers, ends: tuple[_Numbers, _Numbers], rates: list[_Numbers]
    ) -> _Numbers:
        """A pair holds a port for whole ticks. The transfer that opens the last of them sets its turn."""
        lanes, slot_bytes = self._lanes(transfers), float(self._network.slot_bytes)
        dark_bytes = self._dark_bytes(lanes)
        last_slot = self._slots(self._lane_bytes.ahead(lanes, places) + transfers.remaining_bytes, dark_bytes)
        before_last = np.maximum(0, (last_slot - self._pairs_per_sampled) * slot_bytes - dark_bytes)
        turns = np.minimum(places, self._lane_bytes.place_beyond(lanes, before_last))
        own = last_slot - self._slots(self._lane_bytes.ahead(lanes, turns), dark_bytes)
        at_ends = [
            (self._end_slots.ahead(end, turns) + own) * slot_bytes / rate
            for end, rate in zip(ends, rates, strict=True)
        ]
        ticks: _Numbers = np.maximum(*at_ends)
        return ticks

    def _over_relays(self, places: _Numbers) -> _Numbers:
        """A relayed byte takes room on every link of its path, so all transfers compete."""
        network = self._network
        links = sum(network.degrees.values()) / 2 + len(network.fixed_bytes)
        link_bytes = sum(network.degrees.values()) / 2 * network.slot_bytes + sum(
            network.fixed_bytes.values()
        )
        nodes = len(network.degrees)
        hops = min(network.max_hops, max(1, math.log(nodes) / math.log(max(1.2, 2 * links / nodes - 1))))
        ticks: _Numbers = self._all_bytes[places] * hops / max(1, link_bytes * (1 + network.duplex))
        return ticks

    def _dark_bytes(self, lanes: _Numbers) -> _Numbers:
        """A pair that is moving bytes has its reconfiguration delay behind it."""
        is_lit = self._lit_lanes[self._lit_lanes.searchsorted(lanes)] == lanes
        return np.where(is_lit, 0.0, float(self._network.dark_bytes))

    def _slots(self, size_bytes: _Numbers, dark_bytes: _Numbers) -> _Numbers:
        """The ticks of one port that a pair needs for so many bytes."""
        slots = np.ceil((size_bytes + dark_bytes) / float(self._network.slot_bytes))
        return np.where(size_bytes > 0, np.maximum(slots, self._pairs_per_sampled), 0)

    def _places(self, transfers: Batch) -> _Numbers:
        """How many of the sample go before each."""
        rank, arrival = self._ranks(transfers), transfers.arrival
        low, high = self._rank.searchsorted(rank, "left"), self._rank.searchsorted(rank, "right")
        while (is_open := low < high).any():
            middle = (low + high) // 2
            goes_before = self._arrival[np.where(is_open, middle, 0)] < arrival
            low = np.where(is_open & goes_before, middle + 1, low)
            high = np.where(is_open & ~goes_before, middle, high)
        return low

    def _ends(self, transfers: Batch) -> tuple[_Numbers, _Numbers]:
        """On duplex links, what a node sends and what it receives do not compete."""
        return 2 * transfers.src.astype(np.int64), 2 * transfers.dst.astype(np.int64) + self._network.duplex

    def _lanes(self, transfers: Batch) -> _Numbers:
        ends = self._ends(transfers)
        lanes: _Numbers = np.minimum(*ends) << 22 | np.maximum(*ends)
        return lanes

    def _tick_bytes(self, nodes: _Numbers) -> _Numbers:
        distinct, positions = np.unique(nodes, return_inverse=True)
        names = self._engine.node_names
        return np.array([self._network.tick_bytes(names[node]) for node in distinct.tolist()], float)[
            positions
        ]

    def _ranks(self, transfers: Batch) -> _Numbers:
        """The engine ranks a transfer only when it enters the backlog."""
        ranks = column(transfers, "rank")
        if (is_new := column(transfers, "state") <= ARRIVED).any():
            new = transfers[is_new]
            facts = new.weight, new.size_bytes.astype(float), new.remaining_bytes.astype(float), new.release
            ends = (map(new.node_names.__getitem__, end.tolist()) for end in (new.src, new.dst))
            ranks[is_new] = list(
                map(self._engine.policy.rank_between, *ends, *(each.tolist() for each in facts))
            )
        return ranks


def column(transfers: Batch, name: str) -> _Numbers:
    values: _Numbers = transfers.table.arrays[name][transfers.rows]
    return values


def _can_run(transfers: Batch) -> NDArray[np.bool_]:
    can_run: NDArray[np.bool_] = (column(transfers, "held") == 0) & (column(transfers, "state") != PARKED)
    return can_run


def _pairs_per_sampled(lanes: _Numbers, stride: int) -> float:
    """A sample misses pairs. The share of its transfers that are alone on theirs tells how many."""
    if stride == 1 or not len(lanes):
        return 1.0
    alone = np.count_nonzero(np.unique(lanes, return_counts=True)[1] == 1) / len(lanes)
    return float(sum(alone**power for power in range(stride)))
