"""What caps and measured rates add to a forecast."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.arrays.work_queues import WorkQueues
from controller.core.backlog.limits.limits import Scope
from controller.core.backlog.limits.progress_curve import ProgressCurve
from controller.core.engine_view import EngineView
from controller.core.transfers.batches import Batch

_NODE_BITS = 22
_SIMILAR_SIZES = 8

_Numbers = NDArray[Any]


class Lag(NamedTuple):
    """How fast the work on a path goes at present, such as many small files. Larger ones may go faster."""

    bytes_per_second: float
    size_bytes: float


class LimitedForecast:
    """A limit is a queue of its own, which is served at the limit's rate.

    A transfer `is_slow` if it cannot fill one circuit. It keeps one port for long, and leaves the others.
    """

    def __init__(
        self, engine: EngineView, began: float, sample: Batch, size_bytes: _Numbers, lags: Mapping[Scope, Lag]
    ) -> None:
        """The `sample` is in the order of service."""
        self._limits, self._network, self._names = engine.limits, engine.network, engine.node_names
        self._began, self._lags, self._relays = began, lags, engine.policy.relays
        self._curves: dict[object, ProgressCurve] = {}
        places, paths = np.arange(len(sample)), _paths(sample)
        self._path_bytes = WorkQueues(paths, places, size_bytes)
        self._sent_bytes = WorkQueues(sample.src.astype(np.int64), places, size_bytes)
        self._received_bytes = WorkQueues(sample.dst.astype(np.int64), places, size_bytes)

        slot_rate = self._network.slot_bytes / self._network.tick_seconds
        rates, lasts = np.full(len(sample), math.inf), np.full(len(sample), math.inf)
        for (scopes, _), members in self._by_limits(paths).items():
            _, end, rates[members] = self._limits.ceiling(*scopes).span(
                began + self._network.tick_seconds / 2
            )
            lasts[members] = end - began
        self.is_slow: _Numbers = rates < slot_rate
        holds = np.flatnonzero(self.is_slow & (rates > 0))
        held_seconds = np.minimum(
            size_bytes[holds] / rates[holds], lasts[holds] + size_bytes[holds] / slot_rate
        )
        is_first = np.zeros(len(holds))
        is_first[np.unique(paths[holds], return_index=True)[1]] = 1
        ends, places = np.concatenate(self._ends(sample[holds])), np.tile(holds, 2)
        self._held_ticks = WorkQueues(ends, places, np.tile(held_seconds / self._network.tick_seconds, 2))
        self._held_ports = WorkQueues(ends, places, np.tile(is_first, 2))

    def ticks(self, transfers: Batch, places: _Numbers, ticks: _Numbers, own_ticks: _Numbers) -> _Numbers:
        """Until each is done. `ticks` leaves out limits and slow transfers, and holds its `own_ticks`."""
        began, tick_seconds = self._began, self._network.tick_seconds
        paths, own_bytes = _paths(transfers), transfers.remaining_bytes.astype(float)
        waits = self._behind_slow_ones(transfers, places, np.maximum(0, ticks - own_ticks - 1))
        starts = began + tick_seconds * np.where(transfers.granted_bytes > 0, 0, waits)
        starts = np.maximum(starts, transfers.release)
        finishes = np.full(len(transfers), began, float)
        before = (
            self._sent_bytes.ahead(transfers.src.astype(np.int64), places),
            self._received_bytes.ahead(transfers.dst.astype(np.int64), places),
            self._path_bytes.ahead(paths, places),
        )
        for (scopes, most_bytes), members in self._by_limits(paths).items():
            own, now = own_bytes[members], np.full(len(members), began, float)
            found = [self._curve(scopes, most_bytes).finishes(starts[members], own)]
            found.append(self._curve(scopes, most_bytes).finishes(now, before[2][members] + own))
            for src, dst in scopes:
                if not (src and dst):
                    curve = self._curve(((src, dst),), self._network.tick_bytes(src or dst))
                    found.append(curve.finishes(now, before[not src][members] + own))
            finishes[members] = np.max(found, axis=0)
        for path, members in self._by_path(paths) if self._lags else ():
            if lag := self._lags.get(path):
                alike = members[transfers.size_bytes[members] <= _SIMILAR_SIZES * lag.size_bytes]
                seconds = (before[2][alike] + own_bytes[alike]) / lag.bytes_per_second
                finishes[alike] = np.maximum(finishes[alike], began + seconds)
        longest: _Numbers = np.maximum(
            self._behind_slow_ones(transfers, places, ticks), np.round((finishes - began) / tick_seconds, 4)
        )
        return longest

    def _behind_slow_ones(self, transfers: Batch, places: _Numbers, ticks: _Numbers) -> _Numbers:
        """Work that takes `ticks` of all a node's ports waits for the slow ones, or uses the other ports."""
        longest = ticks
        for end in () if self._relays else self._ends(transfers):
            nodes, positions = np.unique(end // 2, return_inverse=True)
            sizes = np.array(
                [self._network.tick_bytes(self._names[node]) or 1 for node in nodes.tolist()], float
            )
            ports = sizes[positions] / float(self._network.slot_bytes)
            others = ports - self._held_ports.ahead(end, places)
            beside = np.divide(ticks * ports, others, out=np.full(len(ticks), math.inf), where=others > 0)
            longest = np.maximum(
                longest, np.minimum(beside, ticks + self._held_ticks.ahead(end, places) / ports)
            )
        return longest

    def _curve(self, scopes: tuple[Scope, ...], most_bytes: int) -> ProgressCurve:
        ceiling = self._limits.ceiling(*scopes)
        rate = min(ceiling.most_bytes_per_second, most_bytes / self._network.tick_seconds)
        if (ceiling := ceiling._replace(most_bytes_per_second=rate)) not in self._curves:
            self._curves[ceiling] = ProgressCurve(ceiling, self._began)
        return self._curves[ceiling]

    def _by_limits(self, paths: _Numbers) -> dict[tuple[tuple[Scope, ...], int], _Numbers]:
        """The positions of those that have limits, by these and by what their nodes could move in a tick."""
        found = defaultdict(list)
        limited = {node for scope in self._limits.all_scopes for node in scope}
        is_limited = np.array([name in limited for name in self._names], bool)
        near = np.flatnonzero(is_limited[paths >> _NODE_BITS] | is_limited[paths % 2**_NODE_BITS])
        for path, members in self._by_path(paths[near]):
            if scopes := self._limits.scopes(*path):
                found[scopes, min(map(self._network.tick_bytes, path))].append(near[members])
        return {key: np.concatenate(parts) for key, parts in found.items()}

    def _by_path(self, paths: _Numbers) -> Iterator[tuple[Scope, _Numbers]]:
        order = np.argsort(paths, kind="stable")
        distinct, firsts = np.unique(paths[order], return_index=True)
        for path, members in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False):
            src, dst = divmod(path, 2**_NODE_BITS)
            yield (self._names[src], self._names[dst]), members

    def _ends(self, transfers: Batch) -> tuple[_Numbers, _Numbers]:
        return 2 * transfers.src.astype(np.int64), 2 * transfers.dst.astype(np.int64) + self._network.duplex


def _paths(transfers: Batch) -> _Numbers:
    paths: _Numbers = transfers.src.astype(np.int64) << _NODE_BITS | transfers.dst
    return paths
