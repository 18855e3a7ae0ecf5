"""Gives each circuit to the pair where it serves the most weight for the time it takes."""

from heapq import heapify, heappop, heappush
from itertools import chain

import numpy as np

from controller.core.allocation import Allocation
from controller.core.backlog import FEW_PAIRS
from controller.core.network import Network
from controller.core.pair import Pair
from controller.core.policies.ageing import log_rank
from controller.core.policies.appraisal import NOTHING, Appraiser, log_sum
from controller.core.policies.base import Policy
from controller.core.transfer import Transfer

_SWAP_PAIRS = FEW_PAIRS
"""Swaps look at every pair, so they are tried only while no more than this many wait."""

_Bid = tuple[float, int, Pair]
"""Minus the worth of a pair's next circuit, then its key."""


class Gain(Policy):
    """A greedy pass by falling worth, then swaps of one circuit for two that are worth more together."""

    add_worths = np.logaddexp2

    def __init__(self, network: Network, ageing_seconds: float | None = None) -> None:
        self._appraiser = Appraiser(network)
        self._ageing_seconds = ageing_seconds

    def rank(self, transfer: Transfer) -> float:
        return log_rank(transfer.weight, transfer.remaining_bytes, transfer.release, self._ageing_seconds)

    def worth(self, transfer: Transfer) -> float:
        return self._appraiser.at_most(transfer)

    def pair_worth(self, pair: Pair) -> float:
        return self._appraiser.first_circuit(pair)

    def allocate(self, allocation: Allocation) -> None:
        backlog = allocation.backlog
        may_swap = backlog.pair_count() <= _SWAP_PAIRS
        if may_swap:
            backlog.take_all()
        auction = _Auction(allocation, self._appraiser)
        auction.run()
        if may_swap:
            auction.swap()
        for key, count in auction.won.items():
            for _ in range(count):
                allocation.open(backlog.at_hand[key])


class _Auction:
    """Counts circuits without opening them, so that a swap can still take one back."""

    def __init__(self, allocation: Allocation, appraiser: Appraiser) -> None:
        self._allocation, self._appraiser = allocation, appraiser
        self._free = list(allocation.free)
        self._lost: list[_Bid] = []
        self._last_worth: dict[int, float] = {}
        self.won: dict[int, int] = {}
        """Circuits by pair."""

    def run(self) -> None:
        backlog, free = self._allocation.backlog, self._free
        # The shelf knows what a new circuit is worth to a pair. One that it has already is worth more.
        backlog.fetch(self._allocation.bundles)
        bids = [bid for pair in backlog.at_hand.values() if (bid := self._bid(pair))]
        heapify(bids)
        for at_best, row, a, b in chain.from_iterable(backlog.shelved(free)):
            while bids and bids[0] < (at_best, a * len(free) + b):
                self._settle_best(bids)
            if free[a] and free[b] and (bid := self._bid(backlog.take(row, a, b))):
                heappush(bids, bid)
        while bids:
            self._settle_best(bids)

    def swap(self) -> None:
        """Give up a circuit between two full nodes for one from each to a peer that has a free port."""
        free = self._free
        options: dict[int, list[tuple[float, int, Pair]]] = {}
        for cost, _, pair in sorted(bid for bid in self._lost if free[bid[2].a] or free[bid[2].b]):
            full, peer = (pair.b, pair.a) if free[pair.a] else (pair.a, pair.b)
            options.setdefault(full, []).append((-cost, peer, pair))
        if len(options) < 2:
            return
        for key, worth in reversed(self._last_worth.items()):
            a, b = divmod(key, len(free))
            if a not in options or b not in options:
                continue
            first = next((each for each in options[a] if free[each[1]]), None)
            second = first and next(
                (each for each in options[b] if free[each[1]] > (each[1] == first[1])), None
            )
            if first and second and log_sum(first[0], second[0]) > worth:
                self.won[key] -= 1
                for node, option in ((a, first), (b, second)):
                    options[node].remove(option)
                    free[option[1]] -= 1
                    self.won[option[2].key] = self.won.get(option[2].key, 0) + 1

    def _settle_best(self, bids: list[_Bid]) -> None:
        cost, key, pair = bid = heappop(bids)
        free = self._free
        if not (free[pair.a] and free[pair.b]):
            self._lost.append(bid)
            return
        free[pair.a] -= 1
        free[pair.b] -= 1
        self.won[key] = self.won.get(key, 0) + 1
        self._last_worth[key] = -cost
        if (free[pair.a] or free[pair.b]) and (again := self._bid(pair)):
            heappush(bids, again)

    def _bid(self, pair: Pair) -> _Bid | None:
        key, allocation = pair.key, self._allocation
        if key in allocation.bundles or key in self.won:
            pinned = allocation.pinned.get(key, 0)
            lit = len(allocation.bundles.get(key, ())) - pinned
            worth = self._appraiser.next_circuit(pair, lit, pinned, self.won.get(key, 0))
        else:
            worth = self._appraiser.first_circuit(pair)
        return None if worth == NOTHING else (-worth, key, pair)
