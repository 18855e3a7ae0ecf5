"""The paper's greedy walk, in each order that we offer."""

from heapq import heapify, heappop, heappush

from controller.core.allocation import Allocation
from controller.core.pair import Pair
from controller.core.policies.ageing import log_rank
from controller.core.policies.base import Policy
from controller.core.transfer import Transfer

_Line = list[tuple[float, Transfer, Pair]]
"""A heap of pairs by their heads. The rank is repeated because floats compare quickest."""


class Walk(Policy):
    """Visits the transfers by rank. Each takes what is left on its pair's circuits, then opens more.

    Only the first unsatisfied transfer of a pair can open a circuit, and a pair with a full end stays shut.
    So it is enough to merge the heads of the shelved pairs with those of the pairs at hand.
    """

    def __init__(self, ageing_seconds: float | None = None) -> None:
        self._ageing_seconds = ageing_seconds

    def allocate(self, allocation: Allocation) -> None:
        free, backlog, open_circuit = allocation.free, allocation.backlog, allocation.open
        line = [(head.rank, head, pair) for pair in backlog.at_hand.values() if (head := pair.head())]

        def serve(pair: Pair) -> None:
            if free[pair.a] and free[pair.b]:
                open_circuit(pair)
                if free[pair.a] and free[pair.b] and (head := pair.head()):
                    heappush(line, (head.rank, head, pair))

        for chunk in backlog.shelved(free):
            line = _still_open(line, free)
            for rank, row, a, b in chunk:
                while line and line[0][0] < rank:
                    serve(heappop(line)[2])
                if free[a] and free[b]:
                    pair = backlog.take(row, a, b)
                    while line and line[0][0] == rank and (head := pair.head()) and line[0][1] < head:
                        serve(heappop(line)[2])
                    serve(pair)
        line = _still_open(line, free)
        while line:
            serve(heappop(line)[2])


def _still_open(line: _Line, free: list[int]) -> _Line:
    line = [entry for entry in line if free[entry[2].a] and free[entry[2].b]]
    heapify(line)
    return line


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
