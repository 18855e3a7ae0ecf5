"""The least weight that any scheduler could have waiting, kept up as transfers arrive.

Each transfer's weight is split between its ends, and each node serves its shares alone, densest bytes first,
on all its links. For every density, that leaves the node no more bytes at least that dense than any real
schedule does. Summed over the densities, it has no more weight left.
"""

from collections.abc import Sequence
from typing import Any, Final

import cython
import numpy as np

from controller.core.columns import (
    Floats,
    Ints,
    Longs,
    as_array,
    as_floats,
    as_ints,
    as_longs,
    grow,
    new_floats,
    new_ints,
    roomy,
)
from controller.core.containers import Rows
from controller.core.network import Network

if not cython.compiled:
    from math import exp2, floor, log2
else:
    from cython.cimports.libc.math import exp2, floor, log2  # type: ignore[no-redef]

_EXACT_LEVELS: Final[int] = 1024
"""A longer queue rounds densities down by under 0.1%, so that its length no longer follows the backlog."""
_ROUNDING_MARGIN: Final[float] = 1 - 1e-9


@cython.final
@cython.cclass
class _Queue:
    """The bytes that one node has left, in levels of rising density."""

    def __init__(self, tick_bytes: float) -> None:
        self.tick_bytes: float = tick_bytes
        self.weight: float = 0.0
        self.levels: int = 0
        self._peak_weight: float = 0.0
        self._densities: Floats = new_floats(8)
        self._amounts: Floats = new_floats(8)

    def merge(self, densities: Floats, amounts: Floats, start: int, end: int) -> None:
        """Add these bytes, which rise in density. The two columns are used as scratch space."""
        fresh: int = start
        for index in range(start, end):
            density: float = densities[index]
            if self.levels + fresh - start > _EXACT_LEVELS:
                grid: float = exp2(floor(log2(density)) - 10)
                density = max(floor(density / grid) * grid, densities[fresh - 1] if fresh > start else 0.0)
            self.weight += density * amounts[index]
            level: int = self.levels_up_to(density)
            if level and self._densities[level - 1] == density:
                self._amounts[level - 1] += amounts[index]
            elif fresh > start and densities[fresh - 1] == density:
                amounts[fresh - 1] += amounts[index]
            else:
                densities[fresh], amounts[fresh] = density, amounts[index]
                fresh += 1
        old: int = self.levels
        self.levels += fresh - start
        if self.levels > len(self._densities):
            grow(self, ["_densities", "_amounts"], roomy(self.levels))
        while fresh > start:
            fresh -= 1
            shift: int = fresh - start + 1
            while old and self._densities[old - 1] > densities[fresh]:
                old -= 1
                self._densities[old + shift] = self._densities[old]
                self._amounts[old + shift] = self._amounts[old]
            self._densities[old + shift - 1] = densities[fresh]
            self._amounts[old + shift - 1] = amounts[fresh]

    def levels_up_to(self, density: float) -> int:
        low: int = 0
        high: int = self.levels
        while low < high:
            middle: int = (low + high) >> 1
            if self._densities[middle] > density:
                high = middle
            else:
                low = middle + 1
        return low

    def take(self, room_bytes: float, end: int) -> None:
        """Remove bytes from the levels before `end`, densest first."""
        self._peak_weight = max(self._peak_weight, self.weight)
        kept: int = end
        while kept:
            amount: float = self._amounts[kept - 1]
            if amount > room_bytes:
                self._amounts[kept - 1] = amount - room_bytes
                self.weight -= room_bytes * self._densities[kept - 1]
                break
            kept -= 1
            room_bytes -= amount
            self.weight -= amount * self._densities[kept]
        if kept < end:
            for level in range(end, self.levels):
                self._densities[level - end + kept] = self._densities[level]
                self._amounts[level - end + kept] = self._amounts[level]
            self.levels -= end - kept
        # Once most of the sum has cancelled out, its rounding errors are all that is left of it.
        if self.weight < self._peak_weight * 1e-3:
            self.weight = 0.0
            for level in range(self.levels):
                self.weight += self._densities[level] * self._amounts[level]
            self._peak_weight = self.weight


@cython.final
@cython.cclass
class LowerBound:
    """Each tick is `add`, then `value`, then `advance`.

    It holds for one network. For another, make a new one and add the transfers that are waiting.
    Nodes are given as positions in `node_names`, a list that may grow.
    """

    def __init__(self, network: Network, node_names: Sequence[str]) -> None:
        self._network = network
        self._node_names = node_names
        self._has_reach: bool = bool(network.reach)
        self._ways: int = 2 if network.duplex else 1
        self._tick_bytes: Floats = new_floats(0)
        """By node."""
        self._queues: list[_Queue | None] = [_Queue(0.0)]
        """First the one for transfers that nothing can serve, and then `_ways` for each node."""
        self._busy: Rows = Rows()
        self._is_busy: Ints = new_ints(1)
        self._counts: Ints = new_ints(1)
        self._touched: Rows = Rows()

    def value(self) -> float:
        """Never above the weight of the added transfers that are unfinished, however they were scheduled."""
        return self.fractional_weight() * _ROUNDING_MARGIN

    def fractional_weight(self) -> float:
        """`value`, without its margin for rounding errors."""
        weight: float = 0.0
        for index in range(self._busy.count):
            weight += self._queue(self._busy.items[index]).weight
        return weight

    def add(self, transfers: Any) -> None:
        """Count what is left of a batch of transfers that may run from this tick on."""
        src: Ints = as_ints(transfers.src)
        dst: Ints = as_ints(transfers.dst)
        size_bytes: Longs = as_longs(transfers.size_bytes)
        left = transfers.remaining_bytes
        remaining_bytes: Longs = size_bytes if left is None else as_longs(left)
        weight: Floats = as_floats(transfers.weight)
        self._learn_new_nodes()
        queues: Ints = new_ints(2 * len(src))
        densities: Floats = new_floats(2 * len(src))
        amounts: Floats = new_floats(2 * len(src))
        for share in range(2 * len(src)):
            index: int = share >> 1
            queues[share] = self._queue_number(src[index], dst[index], share & 1)
            density: float = weight[index] / float(size_bytes[index])
            densities[share] = self._share(density, src[index], dst[index], share & 1, queues[share])
            amounts[share] = float(remaining_bytes[index])
        self._distribute(queues, densities, amounts)

    def void(self, src: int, dst: int, size_bytes: int, weight: float) -> None:
        """Stop counting a transfer. Call it before a cancel or a reweight, with the old weight.

        Another scheduler might still have all of it, and have served less dense bytes in its stead. So its
        whole size goes, from its own density downwards.
        """
        self._learn_new_nodes()
        for end in range(2):
            number: int = self._queue_number(src, dst, end)
            queue: _Queue = self._queue(number)
            density: float = self._share(weight / float(size_bytes), src, dst, end, number)
            queue.take(float(size_bytes), queue.levels_up_to(density))

    def advance(self, ticks: int) -> None:
        kept: int = 0
        for index in range(self._busy.count):
            number: int = self._busy.items[index]
            queue: _Queue = self._queue(number)
            queue.take(queue.tick_bytes * ticks, queue.levels)
            self._is_busy[number] = queue.levels > 0
            if queue.levels:
                self._busy.items[kept] = number
                kept += 1
        self._busy.count = kept

    def _distribute(self, queues: Ints, densities: Floats, amounts: Floats) -> None:
        """Sort the shares by queue and density, and merge each queue's into it."""
        touched: Rows = self._touched
        touched.clear()
        for share in range(len(queues)):
            if not self._counts[queues[share]]:
                touched.append(queues[share])
            self._counts[queues[share]] += 1
        end: int = 0
        for index in range(touched.count):
            count: int = self._counts[touched.items[index]]
            self._counts[touched.items[index]] = end
            end += count
        by_density: Longs = as_longs(np.argsort(as_array(densities)))
        sorted_densities: Floats = new_floats(len(queues))
        sorted_amounts: Floats = new_floats(len(queues))
        for index in range(len(queues)):
            share = by_density[index]
            spot: int = self._counts[queues[share]]
            self._counts[queues[share]] += 1
            sorted_densities[spot], sorted_amounts[spot] = densities[share], amounts[share]
        start: int = 0
        for index in range(touched.count):
            number: int = touched.items[index]
            end, self._counts[number] = self._counts[number], 0
            self._queue(number).merge(sorted_densities, sorted_amounts, start, end)
            start = end
            if not self._is_busy[number]:
                self._is_busy[number] = True
                self._busy.append(number)

    def _queue_number(self, src: int, dst: int, end: int) -> int:
        """For the sending end 0, or the receiving end 1."""
        if not (self._tick_bytes[src] and self._tick_bytes[dst]):
            return 0
        if self._has_reach and not self._network.can_join(self._node_names[src], self._node_names[dst]):
            return 0
        return 1 + (dst * self._ways + self._ways - 1 if end else src * self._ways)

    def _share(self, density: float, src: int, dst: int, end: int, queue: int) -> float:
        """The end with less capacity is the likelier bottleneck, so it takes more of the weight."""
        if not queue:
            return density / 2
        return (
            density / (self._tick_bytes[src] + self._tick_bytes[dst]) * self._tick_bytes[src if end else dst]
        )

    def _queue(self, number: int) -> _Queue:
        queue = self._queues[number]
        if queue is None:
            queue = self._queues[number] = _Queue(self._tick_bytes[(number - 1) // self._ways])
        return queue

    def _learn_new_nodes(self) -> None:
        known: int = len(self._tick_bytes)
        nodes: int = len(self._node_names)
        if nodes > known:
            grow(self, ["_tick_bytes"], nodes)
            grow(self, ["_is_busy", "_counts"], 1 + nodes * self._ways)
            self._queues += [None] * ((nodes - known) * self._ways)
            for node in range(known, nodes):
                self._tick_bytes[node] = float(self._network.tick_bytes(self._node_names[node]))
