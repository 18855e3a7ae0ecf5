"""Gives each circuit to the pair where it serves the most weight for the time it takes."""

import cython

from controller.core.allocation import Allocation
from controller.core.backlog.backlog import Backlog
from controller.core.fabric.network import Network
from controller.core.policies.ageing import log_rank
from controller.core.policies.auction import Auction
from controller.core.policies.base import Policy
from controller.core.policies.circuit_value import Appraiser


@cython.cclass
class Gain(Policy):
    """The most valuable circuit is set up first. Then one is swapped for two that are worth more together."""

    def __init__(self, network: Network, ageing_seconds: float | None = None) -> None:
        super().__init__(ageing_seconds)
        self.ranks_pairs = True
        self.timing: tuple[int, int] = _timing(network)
        self.appraiser: Appraiser = Appraiser(network)
        self.auction: Auction = Auction(self.appraiser)

    def rank(self, weight: float, size_bytes: float, remaining_bytes: float, release: float) -> float:
        return log_rank(weight, remaining_bytes, release, self.ageing_seconds)

    def rank_pair(self, backlog: Backlog, pair: int) -> float:
        return -self.appraiser.first_circuit(backlog, pair)

    def on(self, network: Network) -> Policy:
        return self if _timing(network) == self.timing else Gain(network, self.ageing_seconds)

    def allocate(self, allocation: Allocation) -> None:
        self.auction.run(allocation)
        for index in range(self.auction.winners.count):
            pair: int = self.auction.winners.items[index]
            new: int = self.auction.won_new[pair]
            allocation.fill_circuits(pair, self.auction.won[pair] - new, new)


def _timing(network: Network) -> tuple[int, int]:
    return network.slot_bytes, network.dark_bytes
