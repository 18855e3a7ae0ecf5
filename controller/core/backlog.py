"""The transfers that may run, kept in order per pair as they come and go."""

from array import array
from collections.abc import Iterable, Iterator, MutableMapping, Sequence, Set
from itertools import pairwise
from typing import Protocol, cast

import numpy as np

from controller.core import table
from controller.core.lineup import Lineup
from controller.core.network import Network
from controller.core.queues import Queue, with_transfer, with_transfers, without_transfer
from controller.core.table import Place
from controller.core.transfer import Transfer

PIECE = 8192
"""As many transfers as are sorted in without a pause."""


class Order(Protocol):
    """The part of a policy that the backlog asks. `Policy` explains it."""

    heads_decide: bool

    def rank(self, transfer: Transfer) -> float: ...
    def place(self, key: int, queues: Sequence[Queue]) -> Place: ...


class Backlog:
    """A pair's transfers wait in one lane, which has the pair's key.

    On duplex circuits, those from `b` to `a` have a lane of their own: `b * nodes + a`.
    """

    def __init__(self, network: Network, order: Order, held: Set[str] = frozenset()) -> None:
        self._held = held
        self._network, self._order, self._duplex = network, order, network.duplex
        self._number, self._nodes = network.node_numbers, len(network.degrees)
        self._lineup = Lineup(self._nodes)
        self._stale: set[int] = set()
        """The pairs whose place may have changed."""
        self.queues = _empty_queues(self._nodes)
        """By lane."""
        self.parked: dict[str, Transfer] = {}
        """Those that are held, or whose ends the network cannot join."""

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

    def add(self, transfers: Sequence[Transfer]) -> None:
        queues, heads_decide, changed = self.queues, self._order.heads_decide, []
        for transfer, lane in zip(*self._admit(transfers), strict=True):
            queue = queues[lane]
            queue = queues[lane] = with_transfer(queue, transfer) if queue else (transfer,)
            if queue[0] is transfer or not heads_decide:
                changed.append(lane)
        self.settle(changed)

    def add_in_pieces(self, transfers: Sequence[Transfer]) -> Iterator[None]:
        """For very many. It goes lane by lane, so that each queue is built and placed once."""
        admitted, lanes = np.empty(len(transfers), object), array("q")
        for start in range(0, len(transfers), PIECE):
            piece, piece_lanes = self._admit(transfers[start : start + PIECE])
            admitted[len(lanes) : len(lanes) + len(piece)] = np.fromiter(piece, object, len(piece))
            lanes.extend(piece_lanes)
            yield
        order = np.argsort(lanes)
        for start in range(0, len(order), PIECE):
            rows = order[start : start + PIECE]
            piece = admitted.take(rows).tolist()
            changed, firsts = np.unique(np.take(lanes, rows), return_index=True)
            for lane, (first, end) in zip(changed.data, pairwise([*firsts.data, len(piece)]), strict=True):
                self.queues[lane] = with_transfers(self.queues[lane], sorted(piece[first:end]))
            self.settle(changed.data)
            self.lineup()
            yield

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

    def _admit(self, transfers: Sequence[Transfer]) -> tuple[list[Transfer], list[int]]:
        """Rank those whose ends the network can join, and return them with their lanes. Park the others."""
        number, nodes, rank, duplex = self._number, self._nodes, self._order.rank, self._duplex
        can_join = self._network.can_join if self._network.reach else None
        admitted, lanes, held = [], [], self._held
        for transfer in transfers:
            src, dst = number.get(transfer.src), number.get(transfer.dst)
            barred = (held and transfer.key in held) or (
                can_join and not can_join(transfer.src, transfer.dst)
            )
            if src is None or dst is None or barred:
                self.parked[transfer.key] = transfer
                continue
            transfer.rank = rank(transfer)
            transfer.queued = True
            admitted.append(transfer)
            lanes.append(src * nodes + dst if src < dst or duplex else dst * nodes + src)
        return admitted, lanes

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
