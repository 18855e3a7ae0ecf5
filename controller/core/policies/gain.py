"""Gives each circuit to the pair where it serves the most weight for the time it takes."""

from collections.abc import Sequence
from heapq import heappush

from msgspec import Struct

from controller.core.allocation import Allocation
from controller.core.lineup import FEW_PAIRS
from controller.core.network import Network
from controller.core.policies.ageing import log_rank
from controller.core.policies.appraisal import NOTHING, Appraiser, log_sum
from controller.core.policies.base import Policy
from controller.core.queues import Queue
from controller.core.table import Place
from controller.core.transfer import Transfer

_SWAP_PAIRS = FEW_PAIRS
"""Swaps look at every pair, so they are tried only while no more than this many wait."""


class Gain(Policy):
    """A greedy pass by falling worth, then swaps of one circuit for two that are worth more together."""

    heads_decide = False

    def __init__(self, network: Network, ageing_seconds: float | None = None) -> None:
        self._appraiser = Appraiser(network)
        self._ageing_seconds = ageing_seconds

    def rank(self, transfer: Transfer) -> float:
        return log_rank(transfer.weight, transfer.remaining_bytes, transfer.release, self._ageing_seconds)

    def place(self, key: int, queues: Sequence[Queue]) -> Place:
        return -self._appraiser.first_circuit(queues), key, 0, key

    def allocate(self, allocation: Allocation) -> None:
        auction = _Auction(allocation, self._appraiser)
        auction.run()
        if len(allocation.lineup) <= _SWAP_PAIRS:
            auction.swap()
        for key, count in auction.won.items():
            for _ in range(count):
                allocation.open(key)


class _Option(Struct, order=True, gc=False):
    cost: float
    """Minus its worth."""
    key: int
    peer: int


class _Auction:
    """Counts circuits without opening them, so that a swap can still take one back."""

    def __init__(self, allocation: Allocation, appraiser: Appraiser) -> None:
        self._allocation, self._appraiser = allocation, appraiser
        self._free = list(allocation.free)
        self._bids: list[Place] = []
        self._next_worth: dict[int, float] = {}
        """For the pairs that have a circuit. The lineup knows the worth of the others' first."""
        self._last_worth: dict[int, float] = {}
        self.won: dict[int, int] = {}
        """Circuits by pair."""

    def run(self) -> None:
        allocation, free, won, nodes = self._allocation, self._free, self.won, len(self._free)
        for key in allocation.bundles:
            self._bid(key)
        for cost, _, _, key in allocation.lineup.in_order(free, self._bids, allocation.bundles):
            free[key // nodes] -= 1
            free[key % nodes] -= 1
            won[key] = won.get(key, 0) + 1
            self._last_worth[key] = -cost
            if free[key // nodes] or free[key % nodes]:
                self._bid(key)

    def swap(self) -> None:
        """Give up a circuit between two full nodes for one from each to a peer that has a free port."""
        free, options = self._free, self._options()
        if len(options) < 2:
            return
        for key, worth in reversed(self._last_worth.items()):
            a, b = divmod(key, len(free))
            if a not in options or b not in options:
                continue
            first = next((each for each in options[a] if free[each.peer]), None)
            if first is None:
                continue
            second = next((each for each in options[b] if free[each.peer] > (each.peer == first.peer)), None)
            if second is not None and log_sum(-first.cost, -second.cost) > worth:
                self.won[key] -= 1
                for node, option in ((a, first), (b, second)):
                    options[node].remove(option)
                    free[option.peer] -= 1
                    self.won[option.key] = self.won.get(option.key, 0) + 1

    def _options(self) -> dict[int, list[_Option]]:
        """For each full node, the circuits that it could have if it had one more port. Best first."""
        free, nodes = self._free, len(self._free)
        options: dict[int, list[_Option]] = {}
        for cost, _, _, key in self._allocation.lineup.few.values():
            a, b = key // nodes, key % nodes
            if (free[a] or free[b]) and (worth := self._next_worth.get(key, -cost)) != NOTHING:
                full, peer = (b, a) if free[a] else (a, b)
                options.setdefault(full, []).append(_Option(-worth, key, peer))
        for each in options.values():
            each.sort()
        return options

    def _bid(self, key: int) -> None:
        allocation = self._allocation
        if queues := allocation.backlog.queues_of(key):
            pinned = allocation.pinned.get(key, 0)
            lit = len(allocation.bundles.get(key, ())) - pinned
            given_bytes = allocation.given_bytes(key) if pinned else 0
            worth = self._appraiser.next_circuit(queues, given_bytes, lit, pinned, self.won.get(key, 0))
            self._next_worth[key] = worth
            if worth != NOTHING:
                heappush(self._bids, (-worth, key, 0, key))
