"""For fair share: how much each producer has had of each node."""

from typing import Final

import cython

from controller.core.arrays.columns import (
    Bytes,
    Floats,
    Ints,
    as_array,
    grow_jointly,
    new_bytes,
    new_floats,
    new_ints,
)
from controller.core.arrays.shelves import HEADS, Shelves

MOST_PRODUCERS: Final[int] = 1000
_MOST_ACCOUNTS: Final[int] = 2**22
_LEAST_PRODUCERS: Final[int] = 40


def most_producers(nodes: int) -> int:
    """So many can have shares of their own. Any with a higher number counts as number 0."""
    return min(MOST_PRODUCERS, max(_LEAST_PRODUCERS, _MOST_ACCOUNTS // max(1, nodes)))


@cython.final
@cython.cclass
class Accounts:
    """A producer's account at a node has the number `node * width + producer`.

    Service is counted in bytes over the producer's share, so that fair producers have equal service.
    """

    def __init__(self, nodes: int, shares: Floats) -> None:
        self.shares: Floats = shares
        """By producer."""
        self.limit: int = most_producers(nodes)
        self.width: int = 0
        self.producers: int = 0
        """One more than the highest that has had a transfer. `width` grows with it."""
        self.service: Floats = new_floats(0)
        self.waiting_bytes: Floats = new_floats(0)
        """It is above 0 exactly if the producer has a transfer in one of the node's lanes."""
        self.last_lane: Ints = new_ints(0)
        """Where it was last repaid, until it has caught up."""
        self.queues: Shelves = Shelves()
        """By account: its queues. Each has the node at its other end, and the rank of its first transfer."""
        self.top: Floats = new_floats(nodes)
        """By node: the highest service."""
        self.floor: Floats = new_floats(nodes)
        """By node: the least service of those that it has served of late. A newcomer begins there."""
        self.is_contested: Bytes = new_bytes(nodes)
        """By node: whether it ran out of room in the last tick. Only then does service count."""

    def open_queue(self, node: int, producer: int, queue: int, peer: int) -> int:
        """Return its place among the account's queues."""
        if producer >= self.producers:
            self.producers = producer + 1
            if producer >= self.width:
                self._widen(min(self.limit, 2 * self.producers))
        account: int = node * self.width + producer
        if not self.waiting_bytes[account]:
            self.service[account] = max(self.service[account], self.floor[node])
        return self.queues.add(account, queue, peer)

    def close_queue(self, account: int, place: int) -> int:
        """Return the queue that has taken its place, or 0."""
        self.queues.remove(account, place)
        if not self.queues.count[account]:
            self.waiting_bytes[account], self.last_lane[account] = 0.0, 0
        return (
            self.queues.item[self.queues.start[account] + place] if place < self.queues.count[account] else 0
        )

    def add_bytes(self, account: int, size_bytes: float) -> None:
        # A sum of huge sizes is rounded, and must not hide a small transfer that outlasts them.
        self.waiting_bytes[account] = max(1.0, self.waiting_bytes[account] + size_bytes)

    def lag_bytes(self, node: int, producer: int) -> float:
        """What the producer would need to draw level with the one that has had the most."""
        return (self.top[node] - self.service[node * self.width + producer]) * self.shares[producer]

    def _widen(self, width: int) -> None:
        """Accounts that lie close together stay in the processor's cache, so there are few spare ones."""
        nodes: int = len(self.top)
        tables: dict[str, object] = dict.fromkeys(("service", "waiting_bytes", "last_lane"), self)
        tables.update(dict.fromkeys(HEADS, self.queues))
        grow_jointly(tables, nodes * width)
        for name, table in tables.items():
            column = as_array(getattr(table, name))
            old = column[: nodes * self.width].reshape(nodes, self.width).copy()
            column.fill(0)
            column.reshape(nodes, width)[:, : self.width] = old
        self.width = width
