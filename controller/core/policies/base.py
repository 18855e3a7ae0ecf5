"""What a policy decides."""

from abc import ABC, abstractmethod

import numpy as np

from controller.core.allocation import Allocation
from controller.core.pair import Pair
from controller.core.transfer import Transfer


class Policy(ABC):
    packing = True
    """Whether several transfers may share a circuit in one tick."""

    add_worths: np.ufunc | None = None
    """How worths add up, if the backlog is to offer pairs by falling worth and not by their heads."""

    @abstractmethod
    def rank(self, transfer: Transfer) -> float:
        """The order within a pair, lowest first. Asked again whenever the transfer has run or changed."""

    @abstractmethod
    def allocate(self, allocation: Allocation) -> None:
        """Hand out the tick's free ports."""

    def pair_worth(self, pair: Pair) -> float:
        """What the pair is worth. Unless a policy knows better, that is its bytes."""
        return pair.waiting_bytes()

    def worth(self, transfer: Transfer) -> float:
        """What a new transfer adds at most to the worth of its pair."""
        return transfer.remaining_bytes
