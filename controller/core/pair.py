"""The transfers that wait for circuits between two nodes."""

from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from itertools import chain

from msgspec import Struct

from controller.core.transfer import Transfer

_SORTED_AT_ONCE = 32


class Lane(Struct, eq=False, gc=False):
    """Transfers that share the capacity of the same circuits."""

    queue: list[Transfer]
    """A heap, whose top is never withdrawn."""
    queued_bytes: int = 0
    withdrawn: int = 0

    current: Transfer | None = None
    """In the walk: the transfer that has left the queue and wants `wanted_bytes` more."""
    wanted_bytes: int = 0

    def in_order(self) -> Iterable[Transfer]:
        """Those that want more than they have, without taking any out. Only what is read is sorted."""
        queue = self.queue
        if len(queue) > _SORTED_AT_ONCE or self.withdrawn:
            queued: Iterable[Transfer] = _ascending(queue)
        else:
            queue.sort()  # A sorted list is still a heap.
            queued = queue
        return queued if self.current is None else chain((self.current,), queued)

    def drop_withdrawn(self) -> None:
        """Restore the top of the heap, and rebuild it once it is mostly dead weight."""
        queue = self.queue
        if 2 * self.withdrawn > len(queue):
            queue[:] = [transfer for transfer in queue if not transfer.withdrawn]
            heapify(queue)
            self.withdrawn = 0
        while queue and queue[0].withdrawn:
            heappop(queue)
            self.withdrawn -= 1


class Pair(Lane, eq=False, gc=False):
    """Is itself the lane of both directions. On duplex circuits, traffic from `b` to `a` has its own."""

    a: int = 0
    b: int = 0
    """Node numbers, `a < b`."""
    key: int = 0
    reverse: Lane | None = None
    served: bool = False
    """Whether the open tick has taken transfers out of it."""
    worth: float | None = None
    """A policy may note it here. Any change to the queues wipes it."""

    def lane_of(self, transfer: Transfer) -> Lane:
        return self if self.reverse is None or transfer.src < transfer.dst else self.reverse

    def push(self, transfer: Transfer) -> None:
        lane = self if self.reverse is None else self.lane_of(transfer)
        heappush(lane.queue, transfer)
        lane.queued_bytes += transfer.remaining_bytes
        self.worth = None

    def head(self) -> Transfer | None:
        """The first transfer that wants more than it has."""
        head = self.current or (self.queue[0] if self.queue else None)
        reverse = self.reverse
        if reverse is not None:
            other = reverse.current or (reverse.queue[0] if reverse.queue else None)
            if head is None or (other is not None and other < head):
                return other
        return head

    def waiting_bytes(self) -> int:
        """What no circuit of the open tick has room for yet."""
        waiting = self.queued_bytes + self.wanted_bytes
        reverse = self.reverse
        return waiting if reverse is None else waiting + reverse.queued_bytes + reverse.wanted_bytes


def make_pair(a: int, b: int, key: int, duplex: bool, transfers: tuple[Transfer, ...] = ()) -> Pair:
    if duplex:
        pair = Pair([], 0, 0, None, 0, a, b, key, Lane([]))
        for transfer in transfers:
            pair.push(transfer)
        return pair
    queued_bytes = 0
    for transfer in transfers:
        queued_bytes += transfer.remaining_bytes
    return Pair(sorted(transfers), queued_bytes, 0, None, 0, a, b, key)


def _ascending(heap: list[Transfer]) -> Iterator[Transfer]:
    frontier = [(heap[0], 0)] if heap else []
    while frontier:
        transfer, index = heappop(frontier)
        if not transfer.withdrawn:
            yield transfer
        for child in range(2 * index + 1, min(2 * index + 3, len(heap))):
            heappush(frontier, (heap[child], child))
