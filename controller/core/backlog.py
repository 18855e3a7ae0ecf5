"""The transfers that may run, kept in order per pair as they come and go."""

from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Protocol, cast

import numpy as np

from controller.core.network import Network
from controller.core.pair import Pair, make_pair
from controller.core.shelf import Place, Shelf
from controller.core.transfer import Transfer

FEW_PAIRS = 512
"""Up to here, looking at every pair in Python beats calling NumPy."""
_BATCH = 32_768
"""Bounds the scratch memory of adding a whole backlog."""


class Order(Protocol):
    """The part of a policy that the backlog asks. `Policy` explains it."""

    add_worths: np.ufunc | None

    def rank(self, transfer: Transfer) -> float: ...
    def worth(self, transfer: Transfer) -> float: ...
    def pair_worth(self, pair: Pair) -> float: ...


class Backlog:
    """A pair that has work is either `at_hand` or on the shelf. Which of the two never changes a schedule.

    A small backlog is all at hand. Of a large one, a tick takes from the shelf only what it may serve.
    """

    def __init__(self, network: Network, order: Order) -> None:
        self._network, self._order = network, order
        self._number = network.node_numbers
        self._shelf = Shelf(network, order.add_worths)
        self.at_hand: dict[int, Pair] = {}
        """By `Network.pair_key`."""

    def pair_count(self) -> int:
        return len(self.at_hand) + self._shelf.size

    def find(self, key: int) -> Pair | None:
        """The pair, if it has work. It is at hand afterwards."""
        pair = self.at_hand.get(key)
        if pair is None and self._shelf.size and (pair := self._shelf.find(key)) is not None:
            self.at_hand[key] = pair
        return pair

    def fetch(self, keys: Collection[int]) -> None:
        """Bring to hand those of these pairs that have work."""
        if self._shelf.size:
            self.at_hand.update((pair.key, pair) for pair in self._shelf.find_all(keys))

    def add(self, transfers: Sequence[Transfer]) -> None:
        """The network must be able to join their ends."""
        if len(transfers) > FEW_PAIRS:
            for start in range(0, len(transfers), _BATCH):
                self._add_many(transfers[start : start + _BATCH])
            return
        number, nodes, at_hand, rank = self._number, len(self._number), self.at_hand, self._order.rank
        for transfer in transfers:
            src, dst = number[transfer.src], number[transfer.dst]
            key = src * nodes + dst if src < dst else dst * nodes + src
            transfer.rank = rank(transfer)
            transfer.queued = True
            (at_hand.get(key) or self.find(key) or self._new_pair(key)).push(transfer)

    def _add_many(self, transfers: Sequence[Transfer]) -> None:
        number, nodes, at_hand, rank = self._number, len(self._number), self.at_hand, self._order.rank
        worth = self._order.worth if self._order.add_worths else None
        keys, places, shelved = array("q"), array("d"), []
        for transfer in transfers:
            src, dst = number[transfer.src], number[transfer.dst]
            key = src * nodes + dst if src < dst else dst * nodes + src
            transfer.rank = rank(transfer)
            transfer.queued = True
            if key in at_hand:
                at_hand[key].push(transfer)
            else:
                keys.append(key)
                if worth is None:
                    places.extend((transfer.rank, transfer.release, transfer.arrival))
                else:
                    places.extend((-worth(transfer), key, 0))
                shelved.append(transfer)
        if shelved:
            self._shelf.add(np.asarray(keys), shelved, np.reshape(places, (-1, 3)).T)

    def withdraw(self, transfer: Transfer) -> None:
        """Take a queued transfer out for good."""
        pair = cast(Pair, self.find(self._network.pair_key(transfer.src, transfer.dst)))
        lane = pair.lane_of(transfer)
        transfer.withdrawn = True
        lane.withdrawn += 1
        lane.queued_bytes -= transfer.remaining_bytes
        lane.drop_withdrawn()
        pair.worth = None
        if not pair.served and pair.head() is None:
            del self.at_hand[pair.key]

    def settle(self, served: Iterable[Pair]) -> None:
        """End a tick: forget the pairs that ran empty, and keep the number at hand small."""
        at_hand = self.at_hand
        for pair in served:
            pair.served, pair.worth = False, None
            pair.current, pair.wanted_bytes = None, 0
            reverse = pair.reverse
            if reverse is not None:
                reverse.current, reverse.wanted_bytes = None, 0
            if not pair.queue and (reverse is None or not reverse.queue):
                del at_hand[pair.key]
        if len(at_hand) > FEW_PAIRS:
            self._shelve()
        elif self._shelf.size and 2 * self.pair_count() <= FEW_PAIRS:
            self.take_all()

    def take_all(self) -> None:
        if self._shelf.size:
            self.at_hand.update((pair.key, pair) for pair in self._shelf.take_all())

    def shelved(self, free: Sequence[int]) -> Iterable[Iterator[tuple[float, int, int, int]]]:
        """Chunks of `(place, row, a, b)` in order, leaving out most pairs that have no `free` ports by then.

        The place is the rank of the pair's head, or minus its worth. Do not call `find` on the way.
        """
        return self._shelf.chunks(free) if self._shelf.size else ()

    def take(self, row: int, a: int, b: int) -> Pair:
        """Bring one of the `shelved` pairs to hand."""
        pair = self._shelf.take(row, a, b)
        self.at_hand[pair.key] = pair
        return pair

    def _new_pair(self, key: int) -> Pair:
        a, b = divmod(key, len(self._number))
        pair = self.at_hand[key] = make_pair(a, b, key, self._network.duplex)
        return pair

    def _shelve(self) -> None:
        at_hand = self.at_hand
        # One at a time, so that each pair is let go while it is still in the processor's cache.
        pairs = (at_hand.popitem()[1] for _ in range(len(at_hand)))
        self._shelf.put(pairs, self._place_by_worth if self._order.add_worths else _place_by_head)
        at_hand.clear()

    def _place_by_worth(self, pair: Pair) -> Place:
        return -self._order.pair_worth(pair), pair.key, 0


def _place_by_head(pair: Pair) -> Place:
    head = pair.head()
    assert head is not None
    return head.rank, head.release, head.arrival
