"""The least weight that any scheduler could have waiting, kept up as transfers arrive.

Each transfer's weight is split between its ends, and each node serves its shares alone, densest bytes first,
on all its ports. For every density, that leaves the node no more bytes at least that dense than any real
schedule does. Summed over the densities, it has no more weight left.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from math import fsum, ulp
from operator import mul

from controller.core.network import Network
from controller.core.transfer import Transfer

_EXACT_LEVELS = 1024
_GRID_ULPS = 2.0**42
"""A longer queue rounds densities down by under 0.1%, so that its length no longer follows the backlog."""

_BATCH = 10_000
"""More arrivals than this are filed as they come, which takes a fifth of the memory."""

_ROUNDING_MARGIN = 1 - 1e-9


class _Queue:
    """The bytes that one node has left, by rising density."""

    __slots__ = ("amounts", "densities", "fresh", "peak_weight", "tick_bytes", "weight")

    def __init__(self, tick_bytes: int) -> None:
        self.tick_bytes = float(tick_bytes)
        self.densities, self.amounts = array("d"), array("d")
        self.weight = self.peak_weight = 0.0
        self.fresh: list[tuple[float, int]] = []
        """Densities and amounts not yet filed, and not part of `weight`. Most are served before they are."""

    def serve(self, ticks: int) -> None:
        room, fresh, densities = self.tick_bytes * ticks, self.fresh, self.densities
        if fresh:
            fresh.sort()
            densest_filed = densities[-1] if densities else 0.0
            while fresh:
                density, amount = fresh[-1]
                if amount > room or density < densest_filed:
                    self.file()
                    break
                room -= amount
                del fresh[-1]
        if densities:
            self.take(room, len(densities))

    def file(self) -> None:
        densities, amounts = self.densities, self.amounts
        for density, amount in self.fresh:
            levels = len(densities)
            if levels > _EXACT_LEVELS:
                density -= density % (ulp(density) * _GRID_ULPS)
            place = bisect_left(densities, density)
            if place < levels and densities[place] == density:
                amounts[place] += amount
            else:
                densities.insert(place, density)
                amounts.insert(place, amount)
            self.weight += density * amount
        self.fresh.clear()

    def take(self, room: float, end: int) -> None:
        """Remove `room` bytes from the levels before `end`, densest first."""
        densities, amounts, weight = self.densities, self.amounts, self.weight
        if weight > self.peak_weight:
            self.peak_weight = weight
        kept = end
        while kept:
            amount = amounts[kept - 1]
            if amount > room:
                amounts[kept - 1] = amount - room
                weight -= room * densities[kept - 1]
                break
            kept -= 1
            room -= amount
            weight -= amount * densities[kept]
        if kept < end:
            del densities[kept:end], amounts[kept:end]
        # Once most of the sum has cancelled out, its rounding errors are all that is left of it.
        if weight < self.peak_weight * 1e-3:
            weight = self.peak_weight = fsum(map(mul, densities, amounts))
        self.weight = weight


class LowerBound:
    """Each tick is `add`, then `value`, then `advance`.

    It holds for one network. For another, make a new one and add the transfers that are waiting.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        ports = {name: degree for name, degree in network.degrees.items() if degree}
        self._senders = {name: _Queue(degree * network.slot_bytes) for name, degree in ports.items()}
        self._receivers = self._senders
        if network.duplex:
            self._receivers = {name: _Queue(degree * network.slot_bytes) for name, degree in ports.items()}
        self._stuck = _Queue(0)
        """For the transfers that no circuit can serve."""
        self._busy: dict[_Queue, None] = {}
        self._fresh_weight = 0.0

    @property
    def value(self) -> float:
        """Never above the weight of the added transfers that are unfinished, however they were scheduled."""
        return self.fractional_weight * _ROUNDING_MARGIN

    @property
    def fractional_weight(self) -> float:
        """`value`, without its margin for rounding errors."""
        return self._fresh_weight + sum([queue.weight for queue in self._busy])

    def add(self, transfers: Iterable[Transfer]) -> None:
        """Count what is left of transfers that may run from this tick on."""
        senders, receivers, busy, network = self._senders, self._receivers, self._busy, self._network
        for count, transfer in enumerate(transfers, 1):
            density, amount = transfer.weight / transfer.size_bytes, transfer.remaining_bytes
            self._fresh_weight += density * amount
            sender, receiver = senders.get(transfer.src), receivers.get(transfer.dst)
            if sender and receiver and (not network.reach or network.can_join(transfer.src, transfer.dst)):
                # The end with fewer ports is the likelier bottleneck, so it takes more of the weight.
                density /= sender.tick_bytes + receiver.tick_bytes
                sender.fresh.append((density * receiver.tick_bytes, amount))
                receiver.fresh.append((density * sender.tick_bytes, amount))
                busy[sender] = busy[receiver] = None
            else:
                self._stuck.fresh.append((density, amount))
                busy[self._stuck] = None
            if not count % _BATCH:
                self._file()

    def void(self, transfer: Transfer) -> None:
        """Stop counting a transfer. Call it before a cancel or a reweight, while it has its old weight.

        Another scheduler might still have all of it, and have served less dense bytes in its stead. So its
        whole size goes, from its own density downwards.
        """
        if self._fresh_weight:
            self._file()
        density = transfer.weight / transfer.size_bytes
        sender, receiver = self._senders.get(transfer.src), self._receivers.get(transfer.dst)
        shares = [(self._stuck, density)]
        if sender and receiver and self._network.can_join(transfer.src, transfer.dst):
            density /= sender.tick_bytes + receiver.tick_bytes
            shares = [(sender, density * receiver.tick_bytes), (receiver, density * sender.tick_bytes)]
        for queue, share in shares:
            queue.take(transfer.size_bytes, bisect_right(queue.densities, share))

    def advance(self, ticks: int = 1) -> None:
        for queue in self._busy:
            queue.serve(ticks)
        self._busy = {queue: None for queue in self._busy if queue.amounts}
        self._fresh_weight = 0.0

    def _file(self) -> None:
        for queue in self._busy:
            queue.file()
        self._fresh_weight = 0.0
