"""Sells a tick's ports, one circuit at a time, to the pair for which it is worth the most."""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Bytes, Floats, Ints, grow, new_bytes, new_floats, new_ints
from controller.core.arrays.containers import Rows, hash_code
from controller.core.backlog.pair_order import PairOrder
from controller.core.fabric.claims import Claims
from controller.core.fabric.pairs import Pairs
from controller.core.policies.circuit_value import Appraiser, is_something, log_sum
from controller.core.policies.usable_room import usable_bytes

_SWAP_PAIRS: Final[int] = 512
"""Swaps look at every pair, so they are tried only while no more than this many wait."""
_JITTER: Final[float] = 0.03
"""Equal bids would win in the order of the names, and form closed blocks that are poor to relay over."""


@cython.final
@cython.cclass
class Auction:
    """Claims circuits without filling them, so that a swap can still take one back."""

    def __init__(self, appraiser: Appraiser) -> None:
        self.winners: Rows = Rows()
        self.won: Ints = new_ints(0)
        """By pair: its circuits."""
        self.won_new: Ints = new_ints(0)
        """By pair: those of them that are not lit."""
        self.last_worth: Floats = new_floats(0)
        """By pair: what the last of them is worth."""
        self._has_won: Bytes = new_bytes(0)
        self._runs: int = 0
        """Seeds the jitter. Unlike the tick, it is the same whether or not idle ticks are planned."""
        self._bidders: Rows = Rows()
        self._has_bid: Bytes = new_bytes(0)
        """These two are kept only if the policy relays."""
        self._appraiser: Appraiser = appraiser
        self._free: Ints = new_ints(0)
        """That of the `Allocation`."""
        self._next_worth: dict[int, float] = {}
        """For the pairs that have a circuit, if swaps will be tried. `PairOrder` knows the others' first."""

    def run(self, allocation: Allocation) -> None:
        turns: PairOrder = allocation.backlog.turns
        pairs: Pairs = allocation.pairs
        pair: int
        self._reset(allocation)
        self._runs = (self._runs + 1) % 1024
        turns.begin_round(self._free)
        for index in range(allocation.ports.joined.count):
            turns.skip(allocation.ports.joined.items[index])
            self._bid(allocation, allocation.ports.joined.items[index])
        for index in range(allocation.head_starts.count):
            pair = allocation.head_starts.items[index]
            if not pairs.circuits[pair]:
                turns.skip(pair)
                self._bid(allocation, pair)
        pair = turns.next()
        while pair:
            if allocation.backlog.relays and not self._has_bid[pair]:
                # Its place in the line takes no account of relaying.
                if -turns.rank_now > self._appraiser.least_new_worth():
                    self._bid(allocation, pair)
            elif allocation.claims.drop_blocked(pair):
                self._bid(allocation, pair)
            elif allocation.is_limited(pair) and self._bids_less(allocation, pair, -turns.rank_now):
                pass
            elif self._win(allocation, pair):
                self.last_worth[pair] = -turns.rank_now
                if self._free[pairs.a[pair]] or self._free[pairs.b[pair]]:
                    self._bid(allocation, pair)
            pair = turns.next()
        if turns.count <= _SWAP_PAIRS:
            self._swap(allocation)

    def _reset(self, allocation: Allocation) -> None:
        while self.winners.count:
            pair: int = self.winners.pop()
            self.won[pair] = self.won_new[pair] = self._has_won[pair] = 0
        while self._bidders.count:
            self._has_bid[self._bidders.pop()] = False
        if len(self.won) < allocation.pairs.capacity:
            grow(self, ["won", "won_new", "last_worth", "_has_bid", "_has_won"], allocation.pairs.capacity)
        self._free = allocation.free
        self._next_worth.clear()

    def _win(self, allocation: Allocation, pair: int) -> bool:
        """Return whether the circuit fits."""
        new: int = allocation.pairs.new[pair]
        is_limited: bool = allocation.is_limited(pair)
        given_bytes: float = allocation.given_bytes(pair) if is_limited else 0.0
        if not allocation.claims.try_claim(pair):
            return False
        for lane in range(pair * allocation.backlog.ways, (pair + is_limited) * allocation.backlog.ways):
            is_new: bool = allocation.pairs.new[pair] > new
            room_bytes: float = allocation.ports.first_bytes if is_new else allocation.ports.slot_bytes
            usable_bytes(allocation, lane, given_bytes, room_bytes, True)
        if not self._has_won[pair]:
            self._has_won[pair] = True
            self.winners.append(pair)
        self.won[pair] += 1
        self.won_new[pair] += allocation.pairs.new[pair] - new
        return True

    def _bids_less(self, allocation: Allocation, pair: int, bid: float) -> bool:
        """Its bid may not know of its limits, or of what others have won under them since."""
        worth: float = self._appraiser.next_circuit(allocation, pair, self.won[pair], self.won_new[pair])
        if worth < bid and is_something(worth):
            allocation.backlog.turns.again(pair, -worth, 0.0, allocation.pairs.key(pair))
        return worth < bid

    def _give_up(self, allocation: Allocation, pair: int) -> None:
        allocation.claims.release(pair)
        self.won[pair] -= 1
        self.won_new[pair] = max(0, self.won_new[pair] - 1)

    def _bid(self, allocation: Allocation, pair: int) -> None:
        if allocation.backlog.head(pair):
            worth: float = self._appraiser.next_circuit(allocation, pair, self.won[pair], self.won_new[pair])
            if allocation.backlog.relays and not self._has_bid[pair]:
                self._has_bid[pair] = True
                draw: int = hash_code(allocation.pairs.key(pair) * 1024 + self._runs)
                worth -= _JITTER * (draw & 0xFFFF) / 0x10000
                self._bidders.append(pair)
            if allocation.backlog.turns.count <= _SWAP_PAIRS:
                self._next_worth[pair] = worth
            if is_something(worth):
                allocation.backlog.turns.again(pair, -worth, 0.0, allocation.pairs.key(pair))

    def _swap(self, allocation: Allocation) -> None:
        """Give up a circuit between two full nodes for one from each to a peer that has a free port."""
        pairs: Pairs = allocation.pairs
        options = self._options(allocation)
        if len(options) < 2:
            return
        for index in range(self.winners.count - 1, -1, -1):
            pair: int = self.winners.items[index]
            at_a, at_b = options.get(pairs.a[pair]), options.get(pairs.b[pair])
            if not at_a or not at_b or allocation.is_limited(pair):
                continue
            first = self._best_option(at_a, -1)
            second = self._best_option(at_b, first[3]) if first else None
            if not first or not second or log_sum(-first[0], -second[0]) <= self.last_worth[pair]:
                continue
            if self._try_swap(allocation, pair, first[2], second[2]):
                at_a.remove(first)
                at_b.remove(second)

    def _try_swap(self, allocation: Allocation, pair: int, first: int, second: int) -> bool:
        """On a fabric the two may not fit, or not on the lit circuits that they were appraised for."""
        claims: Claims = allocation.claims
        if allocation.pairs.new[pair] and not self.won_new[pair]:
            # A release would take back the new circuit, which is booked.
            return False
        self._give_up(allocation, pair)
        if not claims.drop_blocked(first) and self._win(allocation, first):
            if not claims.drop_blocked(second) and self._win(allocation, second):
                return True
            self._give_up(allocation, first)
        self._win(allocation, pair)
        return False

    def _best_option(
        self, options: list[tuple[float, int, int, int]], spoken_for: int
    ) -> tuple[float, int, int, int] | None:
        for option in options:
            peer: int = option[3]
            if self._free[peer] > (peer == spoken_for):
                return option
        return None

    def _options(self, allocation: Allocation) -> dict[int, list[tuple[float, int, int, int]]]:
        """For each full node, the circuits that it could have if it had one more port, best first.

        Each is minus its worth, the pair's key, the pair, and the peer.
        """
        turns: PairOrder = allocation.backlog.turns
        pairs: Pairs = allocation.pairs
        options: dict[int, list[tuple[float, int, int, int]]] = {}
        for spot in range(1, turns.count + 1):
            pair: int = turns.pair[spot]
            a, b = pairs.a[pair], pairs.b[pair]
            if (self._free[a] > 0) != (self._free[b] > 0) and not pairs.is_barred[pair]:
                if allocation.backlog.relays and not self._has_bid[pair]:
                    self._next_worth[pair] = self._appraiser.next_circuit(allocation, pair, 0, 0)
                worth: float = self._next_worth.get(pair, -turns.rank[spot])
                if is_something(worth) and not allocation.is_limited(pair):
                    option = (-worth, pairs.key(pair), pair, a if self._free[a] else b)
                    options.setdefault(b if self._free[a] else a, []).append(option)
        for each in options.values():
            each.sort()
        return options
