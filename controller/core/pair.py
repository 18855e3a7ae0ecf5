"""The transfers that wait for circuits between two nodes."""

from heapq import heapify, heappop

from msgspec import Struct

from controller.core.transfer import Transfer


class Lane(Struct, eq=False, gc=False):
    """Transfers that share the capacity of the same circuits."""

    queue: list[Transfer]
    """A heap, whose top is never withdrawn."""
    queued_bytes: int = 0
    withdrawn: int = 0

    current: Transfer | None = None
    """In the walk: the transfer that has left the queue and wants `wanted_bytes` more."""
    wanted_bytes: int = 0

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
    row: int = 0
    """Its place in the table of heads."""
    reverse: Lane | None = None
    served: bool = False
    """Whether the open tick has taken transfers out of it."""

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
