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

_ROUNDING_MARGIN = 1 - 1e-9


class _Queue:
    """The bytes that one node has left, by rising density."""

    __slots__ = ("amounts", "densities", "peak_weight", "tick_bytes", "weight")

    def __init__(self, tick_bytes: int) -> None:
        self.tick_bytes = float(tick_bytes)
        self.densities, self.amounts = array("d"), array("d")
        self.weight = self.peak_weight = 0.0

    def put(self, density: float, amount: int) -> None:
        densities = self.densities
        levels = len(densities)
        if levels > _EXACT_LEVELS:
            density -= density % (ulp(density) * _GRID_ULPS)
        place = bisect_left(densities, density)
        if place < levels and densities[place] == density:
            self.amounts[place] += amount
        else:
            densities.insert(place, density)
            self.amounts.insert(place, amount)
        self.weight += density * amount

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

    @property
    def value(self) -> float:
        """Never above the weight of the added transfers that are unfinished, however they were scheduled."""
        return sum([queue.weight for queue in self._busy]) * _ROUNDING_MARGIN

    def add(self, transfers: Iterable[Transfer]) -> None:
        """Count what is left of transfers that may run from this tick on."""
        busy = self._busy
        for transfer in transfers:
            for queue, density in self._shares(transfer):
                queue.put(density, transfer.remaining_bytes)
                busy[queue] = None

    def void(self, transfer: Transfer) -> None:
        """Stop counting a transfer. Call it before a cancel or a reweight, while it has its old weight.

        Another scheduler might still have all of it, and have served less dense bytes in its stead. So its
        whole size goes, from its own density downwards.
        """
        for queue, density in self._shares(transfer):
            queue.take(transfer.size_bytes, bisect_right(queue.densities, density))

    def advance(self, ticks: int = 1) -> None:
        emptied = []
        for queue in self._busy:
            queue.take(queue.tick_bytes * ticks, len(queue.amounts))
            if not queue.amounts:
                emptied.append(queue)
        for queue in emptied:
            del self._busy[queue]

    def _shares(self, transfer: Transfer) -> tuple[tuple[_Queue, float], ...]:
        """The end with fewer ports is the likelier bottleneck, so it takes more of the weight."""
        src, dst, density = transfer.src, transfer.dst, transfer.weight / transfer.size_bytes
        sender, receiver = self._senders.get(src), self._receivers.get(dst)
        if (
            sender is None
            or receiver is None
            or (self._network.reach and not self._network.can_join(src, dst))
        ):
            return ((self._stuck, density),)
        both = sender.tick_bytes + receiver.tick_bytes
        return (sender, density * (receiver.tick_bytes / both)), (
            receiver,
            density * (sender.tick_bytes / both),
        )
