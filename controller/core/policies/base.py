"""What a policy decides."""

from abc import ABC, abstractmethod

from controller.core.allocation import Allocation
from controller.core.transfer import Transfer


class Policy(ABC):
    packing = True
    """Whether several transfers may share a circuit in one tick."""

    @abstractmethod
    def rank(self, transfer: Transfer) -> float:
        """The order within a pair, lowest first. Asked again whenever the transfer has run or changed."""

    @abstractmethod
    def allocate(self, allocation: Allocation) -> None:
        """Hand out the tick's free ports."""
