"""The transfers that share the capacity of the same circuits, in the order of service."""

from bisect import bisect, bisect_left, insort
from collections import deque
from collections.abc import Iterator, Sequence
from functools import reduce
from heapq import heapify, heappop, heappush
from itertools import chain

from controller.core.transfer import Transfer

_SHORT = 12
"""The most transfers in a tuple, which every change copies."""
_FRONT = 12
"""An insertion cuts the sorted front of a long queue back to this."""


class LongQueue:
    """Sorted only as far as it has been read: a sorted front, and a heap of all that comes after it."""

    __slots__ = ("_back", "_front", "_withdrawn", "remaining_bytes")

    def __init__(self, transfers: Sequence[Transfer]) -> None:
        """Takes them in order."""
        self._front = deque(transfers[:_SHORT])
        """Never empty. Holds every transfer that the open tick has taken."""
        self._back = list(transfers[_SHORT:])
        self._withdrawn = 0
        self.remaining_bytes = sum(transfer.remaining_bytes for transfer in transfers)

    def __iter__(self) -> Iterator[Transfer]:
        return chain(self._front, iter(self._extend, None))

    def __getitem__(self, index: int) -> Transfer:
        return self._front[index]

    def insert(self, transfer: Transfer) -> None:
        front = self._front
        self.remaining_bytes += transfer.remaining_bytes
        if front[-1] < transfer:
            heappush(self._back, transfer)
            return
        insort(front, transfer)
        while len(front) > _FRONT and front[-1].queued:
            heappush(self._back, front.pop())

    def remove(self, transfer: Transfer) -> bool:
        """Return whether any are left. One that is not at the front must be marked as withdrawn."""
        front = self._front
        self.remaining_bytes -= transfer.remaining_bytes
        if front[0] is transfer:
            front.popleft()
        elif transfer <= front[-1]:
            del front[bisect_left(front, transfer)]
        else:
            self._withdrawn += 1
            if 2 * self._withdrawn > len(self._back):
                self._back = [other for other in self._back if not other.withdrawn]
                heapify(self._back)
                self._withdrawn = 0
        return bool(front or self._extend())

    def _extend(self) -> Transfer | None:
        while self._back:
            transfer = heappop(self._back)
            if not transfer.withdrawn:
                self._front.append(transfer)
                return transfer
            self._withdrawn -= 1
        return None


Queue = tuple[Transfer, ...] | LongQueue
"""Most queues of a large backlog are short. A bare tuple is small, and no work for the garbage collector."""


def with_transfer(queue: Queue, transfer: Transfer) -> Queue:
    if isinstance(queue, tuple):
        if len(queue) < _SHORT:
            transfers = [*queue]
            transfers.insert(bisect(queue, transfer), transfer)
            return tuple(transfers)
        queue = LongQueue(queue)
    queue.insert(transfer)
    return queue


def with_transfers(queue: Queue, in_order: list[Transfer]) -> Queue:
    if queue:
        return reduce(with_transfer, in_order, queue)
    return tuple(in_order) if len(in_order) <= _SHORT else LongQueue(in_order)


def without_transfer(queue: Queue, transfer: Transfer) -> Queue:
    if not isinstance(queue, tuple):
        return queue if queue.remove(transfer) else ()
    if queue[0] is transfer:
        return queue[1:]
    return tuple(other for other in queue if other is not transfer)


def remaining_bytes(queue: Queue) -> int:
    if isinstance(queue, tuple):
        return sum([transfer.remaining_bytes for transfer in queue])
    return queue.remaining_bytes
