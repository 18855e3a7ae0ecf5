"""The paper's greedy walk, in each order that we offer."""

from heapq import heappop, heappush

from controller.core.allocation import Allocation
from controller.core.pair import Pair
from controller.core.policies.base import Policy
from controller.core.transfer import Transfer


class Walk(Policy):
    """Visits the transfers by rank. Each takes what is left on its pair's circuits, then opens more.

    Only the first unsatisfied transfer of a pair can open a circuit, and a pair with a full end stays shut.
    So it is enough to merge the pairs' heads with the transfers that come next in the pairs just served.
    """

    def allocate(self, allocation: Allocation) -> None:
        free = allocation.free
        again: list[tuple[Transfer, Pair]] = []

        def serve(pair: Pair) -> None:
            if free[pair.a] and free[pair.b]:
                allocation.open(pair)
                if (head := pair.head()) is not None:
                    heappush(again, (head, pair))

        for pair in allocation.served:
            if (head := pair.head()) is not None:
                heappush(again, (head, pair))
        for pair in allocation.backlog.in_order(free):
            while again and (head := pair.head()) is not None and again[0][0] < head:
                serve(heappop(again)[1])
            serve(pair)
        while again:
            serve(heappop(again)[1])


class Hdf(Walk):
    """Highest density first. Density is weight over the original size."""

    def rank(self, transfer: Transfer) -> float:
        return -transfer.weight / transfer.size_bytes


class HdfSlot(Hdf):
    """The paper to the letter: one transfer a circuit a tick."""

    packing = False


class Fifo(Walk):
    def rank(self, transfer: Transfer) -> float:
        return transfer.release


class Srpt(Walk):
    """Fewest bytes left first."""

    def rank(self, transfer: Transfer) -> float:
        return transfer.remaining_bytes
