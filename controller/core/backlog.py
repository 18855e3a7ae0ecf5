"""The transfers that may run, kept in order per pair as they come and go."""

from array import array
from collections.abc import Iterable, MutableMapping, Sequence
from itertools import pairwise
from typing import Protocol, cast

import numpy as np

from controller.core import table
from controller.core.lineup import Lineup
from controller.core.network import Network
from controller.core.queues import Queue, with_transfer, with_transfers, without_transfer
from controller.core.table import Place
from controller.core.transfer import Transfer

_MANY = 8192
"""More new transfers than this are added lane by lane."""


class Order(Protocol):
    """The part of a policy that the backlog asks. `Policy` explains it."""

    heads_decide: bool

    def rank(self, transfer: Transfer) -> float: ...
    def place(self, key: int, queues: Sequence[Queue]) -> Place: ...


class Backlog:
    """A pair's transfers wait in one lane, which has the pair's key.

    On duplex circuits, those from `b` to `a` have a lane of their own: `b * nodes + a`.
    """

    def __init__(self, network: Network, order: Order) -> None:
        self._network, self._order, self._duplex = network, order, network.duplex
        self._number, self._nodes = network.node_numbers, len(network.degrees)
        self._lineup = Lineup(self._nodes)
        self._stale: set[int] = set()
        """The pairs whose place may have changed."""
        self.queues = _empty_queues(self._nodes)
        """By lane."""

    def lanes(self, key: int) -> tuple[int, ...]:
        return (key, key % self._nodes * self._nodes + key // self._nodes) if self._duplex else (key,)

    def queues_of(self, key: int) -> Sequence[Queue]:
        """Those of the pair that are not empty."""
        if self._duplex:
            return [queue for lane in self.lanes(key) if (queue := self.queues[lane])]
        return (queue,) if (queue := self.queues[key]) else ()

    def lineup(self) -> Lineup:
        """The pairs that have work, as they stood before the open tick took any of it."""
        if self._stale:
            self._lineup.refresh(self._stale, self._place)
            self._stale.clear()
        return self._lineup

    def add(self, transfers: Iterable[Transfer]) -> list[Transfer]:
        """Return those whose ends the network cannot join, which are left out."""
        number, nodes, rank, duplex = self._number, self._nodes, self._order.rank, self._duplex
        can_join = self._network.can_join if self._network.reach else None
        admitted, lanes, refused = [], array("q"), []
        for transfer in transfers:
            src, dst = number.get(transfer.src), number.get(transfer.dst)
            if src is None or dst is None or (can_join and not can_join(transfer.src, transfer.dst)):
                refused.append(transfer)
                continue
            transfer.rank = rank(transfer)
            transfer.queued = True
            admitted.append(transfer)
            lanes.append(src * nodes + dst if src < dst or duplex else dst * nodes + src)
        (self._insert_by_lane if len(admitted) > _MANY else self._insert)(admitted, lanes)
        return refused

    def withdraw(self, transfer: Transfer) -> None:
        """Take a queued transfer out for good."""
        src, dst = self._number[transfer.src], self._number[transfer.dst]
        key = min(src, dst) * self._nodes + max(src, dst)
        lane = src * self._nodes + dst if self._duplex else key
        transfer.withdrawn = True
        self.queues[lane] = without_transfer(self.queues[lane], transfer)
        self._stale.add(key)

    def advance(self, lane: int, transfer: Transfer, moved_bytes: int) -> None:
        """Hand back a transfer that the tick had taken. It leaves if it is done or was cancelled."""
        queue = self.queues[lane]
        if not transfer.withdrawn and moved_bytes < transfer.remaining_bytes:
            transfer.remaining_bytes -= moved_bytes
            if not isinstance(queue, tuple):
                queue.remaining_bytes -= moved_bytes
            rank = self._order.rank(transfer)
            if rank != transfer.rank:
                if rank < transfer.rank and queue[0] is transfer:
                    transfer.rank = rank
                else:
                    queue = without_transfer(queue, transfer)
                    transfer.rank = rank
                    self.queues[lane] = with_transfer(queue, transfer)
            transfer.queued = True
        else:
            self.queues[lane] = without_transfer(queue, transfer)
            transfer.remaining_bytes -= moved_bytes

    def settle(self, lanes: Iterable[int]) -> None:
        """Note that these lanes have changed."""
        self._stale.update((min(self.lanes(lane)) for lane in lanes) if self._duplex else lanes)

    def _insert(self, transfers: list[Transfer], lanes: Sequence[int]) -> None:
        queues, heads_decide, changed = self.queues, self._order.heads_decide, []
        for transfer, lane in zip(transfers, lanes, strict=True):
            queue = queues[lane]
            queue = queues[lane] = with_transfer(queue, transfer) if queue else (transfer,)
            if queue[0] is transfer or not heads_decide:
                changed.append(lane)
        self.settle(changed)

    def _insert_by_lane(self, transfers: list[Transfer], lanes: Sequence[int]) -> None:
        """Page by page, so that each queue is built and placed while it is in the processor's cache."""
        queues, order = self.queues, np.argsort(lanes)
        unordered = np.fromiter(transfers, object, len(transfers))
        for rows in np.array_split(order, 1 + 2 * len(order) // _MANY):
            page = unordered.take(rows).tolist()
            changed, starts = np.unique(np.take(lanes, rows), return_index=True)
            for lane, (start, end) in zip(changed.data, pairwise([*starts.data, len(page)]), strict=True):
                queues[lane] = with_transfers(queues[lane], sorted(page[start:end]))
            self.settle(changed.data)
            self.lineup()

    def _place(self, key: int) -> Place | None:
        queues = self.queues_of(key)
        return self._order.place(key, queues) if queues else None


class _SparseQueues(dict[int, Queue]):
    def __missing__(self, lane: int) -> Queue:
        return ()

    def __setitem__(self, lane: int, queue: Queue) -> None:
        if queue:
            super().__setitem__(lane, queue)
        else:
            del self[lane]


def _empty_queues(nodes: int) -> MutableMapping[int, Queue]:
    if nodes > table.MAX_DENSE_NODES:
        return _SparseQueues()
    # Far smaller than a dict, and unlike a list it is hidden from the garbage collector.
    queues = np.empty(nodes**2, object)
    queues.fill(())
    return cast(MutableMapping[int, Queue], queues)
