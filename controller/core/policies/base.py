"""What a policy decides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from controller.core.allocation import Allocation
from controller.core.queues import Queue
from controller.core.table import Place
from controller.core.transfer import Transfer


class Policy(ABC):
    packing = True
    """Whether several transfers may share a circuit in one tick."""

    heads_decide = True
    """Whether a pair's place depends on nothing but the first transfer of each queue."""

    @abstractmethod
    def rank(self, transfer: Transfer) -> float:
        """The order within a pair, lowest first. Asked again whenever the transfer has run or changed."""

    def place(self, key: int, queues: Sequence[Queue]) -> Place:
        """The order among pairs. Asked again whenever the pair's queues have changed."""
        head = queues[0][0] if len(queues) == 1 else min(queue[0] for queue in queues)
        return head.rank, head.release, head.arrival, key

    @abstractmethod
    def allocate(self, allocation: Allocation) -> None:
        """Hand out the tick's free ports."""
