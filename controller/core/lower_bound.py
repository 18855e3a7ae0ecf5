"""The least weight that any scheduler could have waiting, kept up as transfers arrive.

Each transfer's weight is split between its ends, and each node serves its shares alone, densest bytes first,
on all its links. For every density, that leaves the node no more bytes at least that dense than any real
schedule does. Summed over the densities, it has no more weight left.
"""

from collections.abc import Sequence
from typing import Any, Final

import cython

from controller.core.arrays.columns import (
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
    new_longs,
)
from controller.core.arrays.containers import Rows
from controller.core.fabric.network import Network

_EXACT_LEVELS: Final[int] = 64
_LEVEL_WIDTH: Final[float] = 1.02
"""In a longer queue, densities this close share a level, so that its length no longer follows the backlog."""
_ROUNDING_MARGIN: Final[float] = 1 - 1e-9


@cython.final
@cython.cclass
class _Queue:
    """The bytes that one node has left, in levels of rising density. The levels' ranges do not overlap."""

    def __init__(self, tick_bytes: float) -> None:
        self.tick_bytes: float = tick_bytes
        self.weight: float = 0.0
        self.levels: int = 0
        self._peak_weight: float = 0.0
        self._lowest: Floats = new_floats(8)
        self._highest: Floats = new_floats(8)
        self._amounts: Floats = new_floats(8)
        self._surplus: Floats = new_floats(8)
        """The weight that a level has beyond what its bytes would weigh at its lowest density."""

    def add(self, density: float, amount: float) -> None:
        level: int = self._level_for(density)
        if density < self._lowest[level]:
            self._surplus[level] += (self._lowest[level] - density) * self._amounts[level]
            self._lowest[level] = density
        self._highest[level] = max(self._highest[level], density)
        self._surplus[level] += (density - self._lowest[level]) * amount
        self._amounts[level] += amount
        self.weight += density * amount

    def levels_up_to(self, density: float) -> int:
        low: int = 0
        count: int = self.levels
        while count > 1:
            half: int = count >> 1
            # Without a branch, which the processor could not predict.
            low += half * (self._lowest[low + half] <= density)
            count -= half
        return low + (count == 1 and self._lowest[low] <= density)

    def take(self, room_bytes: float, end: int) -> None:
        """Remove bytes from the levels before `end`, densest first."""
        self._peak_weight = max(self._peak_weight, self.weight)
        kept: int = end
        while kept and self._amounts[kept - 1] <= room_bytes:
            kept -= 1
            room_bytes -= self._amounts[kept]
            self.weight -= self._weight_of(kept)
        if kept:
            self._take_part(kept - 1, room_bytes)
        if kept < end:
            self._shift(end, kept - end)
        # Once most of the sum has cancelled out, its rounding errors are all that is left of it.
        if self.weight < self._peak_weight * 1e-3:
            self.weight = 0.0
            for level in range(self.levels):
                self.weight += self._weight_of(level)
            self._peak_weight = self.weight

    def _take_part(self, level: int, amount: float) -> None:
        """As if these bytes had the level's highest density, so that what is left is never overrated."""
        surplus: float = min(self._surplus[level], amount * (self._highest[level] - self._lowest[level]))
        self._amounts[level] -= amount
        self._surplus[level] -= surplus
        self.weight -= amount * self._lowest[level] + surplus

    def _level_for(self, density: float) -> int:
        above: int = self.levels_up_to(density)
        if above and density <= self._highest[above - 1]:
            return above - 1
        if self.levels >= _EXACT_LEVELS:
            if above and density <= self._lowest[above - 1] * _LEVEL_WIDTH:
                return above - 1
            if above < self.levels and self._highest[above] <= density * _LEVEL_WIDTH:
                return above
        if self.levels == len(self._lowest):
            length: int = min(8 * self.levels, self.levels + 5 * _EXACT_LEVELS)
            grow(self, ["_lowest"], length)
            grow(self, ["_highest", "_amounts", "_surplus"], length)
        self._shift(above, 1)
        self._lowest[above] = self._highest[above] = density
        self._amounts[above] = self._surplus[above] = 0.0
        return above

    def _weight_of(self, level: int) -> float:
        return self._amounts[level] * self._lowest[level] + self._surplus[level]

    def _shift(self, start: int, places: int) -> None:
        """Move the levels from `start` on, to open a gap or to close one."""
        lowest: Floats = self._lowest
        highest: Floats = self._highest
        amounts: Floats = self._amounts
        surplus: Floats = self._surplus
        for step in range(self.levels - start):
            old: int = self.levels - 1 - step if places > 0 else start + step
            lowest[old + places] = lowest[old]
            highest[old + places] = highest[old]
            amounts[old + places] = amounts[old]
            surplus[old + places] = surplus[old]
        self.levels += places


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
        self._has_reach: bool = bool(network.reach) and not network.relays
        self._ways: int = 2 if network.duplex else 1
        self._tick_bytes: Floats = new_floats(0)
        """By node."""
        self._queues: list[_Queue | None] = [_Queue(0.0)]
        """First the one for transfers that nothing can serve, and then `_ways` for each node."""
        self._busy: Rows = Rows()
        self._is_busy: Ints = new_ints(1)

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
        shares: int = 2 * len(src)
        order: Longs = new_longs(shares)
        densities: Floats = new_floats(shares)
        for share in range(shares):
            index: int = share >> 1
            number: int = self._queue_number(src[index], dst[index], share & 1)
            density: float = weight[index] / float(size_bytes[index])
            densities[share] = self._share(density, src[index], dst[index], share & 1, number)
            order[share] = number << 32 | share
        # One queue after the other, so that each is fetched from memory once.
        as_array(order).sort()
        for index in range(shares):
            number, share = order[index] >> 32, order[index] & 0x7FFFFFFF
            self._queue(number).add(densities[share], float(remaining_bytes[share >> 1]))
            if not self._is_busy[number]:
                self._is_busy[number] = True
                self._busy.append(number)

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

    def _queue_number(self, src: int, dst: int, end: int) -> int:
        """For the sending end 0, or the receiving end 1."""
        if not (self._tick_bytes[src] and self._tick_bytes[dst]):
            return 0
        if self._has_reach and not self._network.can_link(self._node_names[src], self._node_names[dst]):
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
            grow(self, ["_is_busy"], 1 + nodes * self._ways)
            self._queues += [None] * ((nodes - known) * self._ways)
            for node in range(known, nodes):
                self._tick_bytes[node] = float(self._network.tick_bytes(self._node_names[node]))
