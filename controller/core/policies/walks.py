"""The paper's greedy walk, in each order that we offer."""

from heapq import heappush

from controller.core.allocation import Allocation
from controller.core.policies.ageing import log_rank
from controller.core.policies.base import Policy
from controller.core.table import Place
from controller.core.transfer import Transfer


class Walk(Policy):
    """Visits the transfers by rank. Each takes what is left on its pair's circuits, then opens more.

    Only the first unsatisfied transfer of a pair can open a circuit, and a pair with a full end stays shut.
    So it is enough to merge the pairs' heads with the transfers that come next in the pairs just served.
    """

    def __init__(self, ageing_seconds: float | None = None) -> None:
        self._ageing_seconds = ageing_seconds

    def allocate(self, allocation: Allocation) -> None:
        again: list[Place] = []
        for key in allocation.pinned:
            if head := allocation.head(key):
                heappush(again, (head.rank, head.release, head.arrival, key))
        for _, _, _, key in allocation.lineup.in_order(allocation.free, again, allocation.pinned):
            if head := allocation.open(key):
                heappush(again, (head.rank, head.release, head.arrival, key))


class Hdf(Walk):
    """Highest density first. Density is weight over the original size."""

    def rank(self, transfer: Transfer) -> float:
        if self._ageing_seconds is None:
            return -transfer.weight / transfer.size_bytes
        return log_rank(transfer.weight, transfer.size_bytes, transfer.release, self._ageing_seconds)


class HdfSlot(Hdf):
    """The paper to the letter: one transfer a circuit a tick."""

    packing = False


class Fifo(Walk):
    def rank(self, transfer: Transfer) -> float:
        return transfer.release


class Srpt(Walk):
    """Fewest bytes left first."""

    def rank(self, transfer: Transfer) -> float:
        if self._ageing_seconds is None:
            return transfer.remaining_bytes
        return log_rank(1.0, transfer.remaining_bytes, transfer.release, self._ageing_seconds)
