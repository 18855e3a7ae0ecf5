"""The paper's greedy walk, in each order that we offer."""

import cython

from controller.core.allocation import Allocation
from controller.core.backlog.pair_order import PairOrder
from controller.core.policies.ageing import log_rank
from controller.core.policies.base import Policy
from controller.core.transfers.table import Transfers


@cython.cclass
class Walk(Policy):
    """Visits the transfers by rank. Each takes what is left on its pair's circuits, then opens more.

    Only the first unsatisfied transfer of a pair can open a circuit, and where none fits, none will later.
    So it is enough to merge the pairs' heads with the transfers that come next in the pairs just served.
    """

    def allocate(self, allocation: Allocation) -> None:
        turns: PairOrder = allocation.backlog.turns
        turns.begin_round(allocation.free)
        for index in range(allocation.head_starts.count):
            turns.skip(allocation.head_starts.items[index])
            _ask_again(allocation, allocation.head_starts.items[index])
        pair: int = turns.next()
        while pair:
            if not allocation.is_held_back(pair) and (
                _is_too_early(allocation, pair)
                or allocation.falls_back_on_dark(pair)
                or allocation.open(pair)
            ):
                _ask_again(allocation, pair)
            pair = turns.next()


def _is_too_early(allocation: Allocation, pair: int) -> bool:
    """This turn's transfer may have reached a limit. One that goes the other way has a later turn."""
    if not allocation.is_limited(pair):
        return False
    return allocation.backlog.transfers.rank[allocation.wanting(pair)] > allocation.backlog.turns.rank_now


def _ask_again(allocation: Allocation, pair: int) -> None:
    table: Transfers = allocation.backlog.transfers
    row: int = allocation.wanting(pair)
    if row:
        allocation.backlog.turns.again(pair, table.rank[row], table.release[row], table.arrival[row])


@cython.cclass
class Hdf(Walk):
    """Highest density first. Density is weight over the original size."""

    def rank(self, weight: float, size_bytes: float, remaining_bytes: float, release: float) -> float:
        if self.ageing_seconds:
            return log_rank(weight, size_bytes, release, self.ageing_seconds)
        return -weight / size_bytes


@cython.cclass
class HdfSlot(Hdf):
    """The paper to the letter: one transfer a circuit a tick."""

    def __init__(self, ageing_seconds: float | None = None) -> None:
        super().__init__(ageing_seconds)
        self.packing = False


@cython.cclass
class Fifo(Walk):
    def rank(self, weight: float, size_bytes: float, remaining_bytes: float, release: float) -> float:
        return release


@cython.cclass
class Srpt(Walk):
    """Fewest bytes left first."""

    def rank(self, weight: float, size_bytes: float, remaining_bytes: float, release: float) -> float:
        if self.ageing_seconds:
            return log_rank(1.0, remaining_bytes, release, self.ageing_seconds)
        return remaining_bytes
