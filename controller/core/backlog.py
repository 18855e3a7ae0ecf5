"""The transfers that may run, kept in order per pair as they come and go."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappush
from typing import cast

from controller.core.heads import HeadTable
from controller.core.network import Network
from controller.core.pair import Lane, Pair
from controller.core.transfer import Transfer

_FEW_PAIRS = 100
"""Up to here, sorting in Python beats calling NumPy."""

_head = cast(Callable[[Pair], Transfer], Pair.head)


class Backlog:
    def __init__(self, network: Network, rank: Callable[[Transfer], float]) -> None:
        self._network, self._number = network, network.node_numbers
        self._duplex = network.duplex
        self._rank = rank
        self._heads = HeadTable()
        self._by_row: list[Pair | None] = []
        self.pairs: dict[int, Pair] = {}
        """The pairs that have work, by `Network.pair_key`."""

    def add(self, transfers: Iterable[Transfer]) -> None:
        number, nodes, pairs, rank = self._number, len(self._number), self.pairs, self._rank
        for transfer in transfers:
            src, dst = number[transfer.src], number[transfer.dst]
            key = src * nodes + dst if src < dst else dst * nodes + src
            pair = pairs.get(key) or self._new_pair(key)
            lane = pair if pair.reverse is None or src < dst else pair.reverse
            transfer.rank = rank(transfer)
            transfer.queued = True
            heappush(lane.queue, transfer)
            lane.queued_bytes += transfer.remaining_bytes
            if not pair.served and lane.queue[0] is transfer:
                self._heads.set(pair.row, transfer if pair.reverse is None else _head(pair))

    def withdraw(self, transfer: Transfer) -> None:
        """Take a queued transfer out for good."""
        src, dst = self._number[transfer.src], self._number[transfer.dst]
        pair = self.pairs[self._network.pair_key(transfer.src, transfer.dst)]
        lane = pair if pair.reverse is None or src < dst else pair.reverse
        transfer.withdrawn = True
        lane.withdrawn += 1
        lane.queued_bytes -= transfer.remaining_bytes
        lane.drop_withdrawn()
        if not pair.served:
            self.settle([pair])

    def settle(self, pairs: Iterable[Pair]) -> None:
        """Note the new heads of pairs that were served, and forget those that ran empty."""
        for pair in pairs:
            pair.served = False
            pair.current, pair.wanted_bytes = None, 0
            if pair.reverse is not None:
                pair.reverse.current, pair.reverse.wanted_bytes = None, 0
            head = pair.head()
            if head is not None:
                self._heads.set(pair.row, head)
            else:
                self._heads.remove(pair.row)
                self._by_row[pair.row] = None
                del self.pairs[pair.key]

    def in_order(self, free: Sequence[int]) -> Iterator[Pair]:
        """Yield the pairs not yet served, by their heads, if both ends still have a `free` port by then."""
        if len(self.pairs) <= _FEW_PAIRS:
            for pair in sorted((pair for pair in self.pairs.values() if not pair.served), key=_head):
                if free[pair.a] and free[pair.b]:
                    yield pair
            return
        by_row = self._by_row
        for chunk in self._heads.in_order(free):
            for row, a, b in chunk:
                if free[a] and free[b] and (found := by_row[row]) is not None and not found.served:
                    yield found

    def _new_pair(self, key: int) -> Pair:
        a, b = divmod(key, len(self._number))
        row = self._heads.add(a, b)
        pair = self.pairs[key] = Pair(
            [], a=a, b=b, key=key, row=row, reverse=Lane([]) if self._duplex else None
        )
        self._by_row[row : row + 1] = (pair,)
        return pair
