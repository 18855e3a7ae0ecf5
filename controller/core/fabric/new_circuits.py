"""The circuits that one tick means to set up on a fabric. Until it does, some can still change switches."""

from typing import Final

import cython

from controller.core.arrays.columns import Bytes, Ints, Longs, grow, new_bytes, new_ints, new_longs, roomy
from controller.core.arrays.containers import Rows
from controller.core.fabric.resources import EMPTY, FREE, SPARE, USABLE, Resources

_LONGEST_CHAIN: Final[int] = 48
_MOST_CHAINS: Final[int] = 8
"""One claim tries no more pairs of switches than this, and moves no more circuits than the number above."""
_WANTED_COST: Final[int] = 3
"""Taking a port from a lit circuit whose pair has work is worse than taking two from idle ones."""


@cython.final
@cython.cclass
class NewCircuits:
    """They are rows, in the order of their claims. One that was released has the pair 0."""

    def __init__(self, resources: Resources) -> None:
        self.count: int = 1
        self.pair: Ints = new_ints(16)
        self.needs: Ints = new_ints(16)
        self.earlier: Ints = new_ints(16)
        """The pair's new circuit before this one, or 0."""
        self._is_movable: Bytes = new_bytes(16)
        self._seen_in: Longs = new_longs(16)
        self._resources: Resources = resources
        self._first_end: Ints = new_ints(resources.banks)
        """By bank: the first end of a movable circuit there. Row `n` has the ends `2n` and `2n + 1`."""
        self._next_end: Ints = new_ints(32)
        self._chain: Rows = Rows()
        self._chains: int = 0

    def add(self, pair: int, needs: int, earlier: int, is_movable: bool) -> int:
        """Claim what it needs. Only a circuit on one switch can be movable."""
        row: int = self.count
        self.count += 1
        if row == len(self.pair):
            grow(self, ["pair", "needs", "earlier", "_is_movable", "_seen_in"], roomy(row))
            grow(self, ["_next_end"], 2 * len(self.pair))
        self.pair[row], self.needs[row], self.earlier[row] = pair, needs, earlier
        self._is_movable[row] = is_movable
        self._enter(row)
        return row

    def release(self, row: int) -> None:
        self._leave(row)
        self._resources.discard(self.needs[row])
        self.pair[row] = 0

    def clear(self) -> None:
        """Their chains have gone to `Ports`."""
        for row in range(1, self.count):
            if self.pair[row]:
                self._first_end[self._bank(2 * row)] = self._first_end[self._bank(2 * row + 1)] = 0
        self.count = 1

    def on_one_switch(self, a: int, b: int) -> int:
        """The chain for a switch on which both nodes have a free port, or 0. It tries to spare lit circuits.

        Of equal switches it takes the first, so that the ports left over gather on the last, where they meet.
        """
        resources: Resources = self._resources
        at_b: int = resources.first_bank[b]
        best_a: int = -1
        best_b: int = -1
        least: int = 2 * _WANTED_COST + 1
        for at_a in range(resources.first_bank[a], resources.first_bank[a + 1]):
            while at_b < resources.first_bank[b + 1] and resources.switch[at_b] < resources.switch[at_a]:
                at_b += 1
            if at_b == resources.first_bank[b + 1] or not least:
                break
            is_shared: bool = resources.switch[at_b] == resources.switch[at_a]
            if is_shared and resources.left(FREE, at_a) > 0 and resources.left(FREE, at_b) > 0:
                cost: int = self._cost(at_a) + self._cost(at_b)
                if cost < least:
                    best_a, best_b, least = at_a, at_b, cost
        return resources.chain(best_a, resources.chain(best_b, 0)) if best_a >= 0 else 0

    def make_room(self, a: int, b: int) -> bool:
        """The two nodes have their free ports on different switches. Try to bring two of them together.

        A new circuit of one node moves from the first switch to the second. At its far end that may push
        another from the second to the first, and so on, as in the proof of König's edge-colouring theorem.
        """
        resources: Resources = self._resources
        tries: int = _MOST_CHAINS
        for at_a in range(resources.first_bank[a], resources.first_bank[a + 1]):
            if resources.left(FREE, at_a) > 0:
                for at_b in range(resources.first_bank[b], resources.first_bank[b + 1]):
                    if tries and resources.left(FREE, at_b) > 0:
                        tries -= 1
                        if self._shift(at_a, at_b) or self._shift(at_b, at_a):
                            return True
        return False

    def _shift(self, stays: int, goes: int) -> bool:
        """Of two banks with a free port, let the node of the second have one on the switch of the first."""
        resources: Resources = self._resources
        both: int = resources.switch[stays] + resources.switch[goes]
        bank: int = resources.bank(resources.node[goes], resources.switch[stays])
        self._chains += 1
        self._chain.clear()
        while bank >= 0 and self._chain.count < _LONGEST_CHAIN:
            end: int = self._first_end[bank]
            while end and self._seen_in[end >> 1] == self._chains:
                end = self._next_end[end]
            if not end:
                break
            self._seen_in[end >> 1] = self._chains
            self._chain.append(end >> 1)
            bank = resources.bank(resources.node[self._bank(end ^ 1)], both - resources.switch[bank])
            if bank >= 0 and resources.left(FREE, bank) > (bank == stays) + (bank == goes):
                for index in range(self._chain.count):
                    self._move(self._chain.items[index], both)
                return True
        return False

    def _move(self, row: int, both: int) -> None:
        resources: Resources = self._resources
        self._leave(row)
        cell: int = self.needs[row]
        while cell:
            bank: int = resources.resource[cell]
            resources.resource[cell] = resources.bank(resources.node[bank], both - resources.switch[bank])
            cell = resources.following[cell]
        self._enter(row)

    def _cost(self, bank: int) -> int:
        level: int = self._resources.level_of(bank)
        return level if level <= SPARE else _WANTED_COST

    def _bank(self, end: int) -> int:
        cell: int = self.needs[end >> 1]
        return self._resources.resource[self._resources.following[cell] if end & 1 else cell]

    def _enter(self, row: int) -> None:
        for level in range(EMPTY, USABLE):
            self._resources.change_all(level, self.needs[row], -1)
        for end in range(2 * row, 2 * row + 2 * self._is_movable[row]):
            self._next_end[end] = self._first_end[self._bank(end)]
            self._first_end[self._bank(end)] = end

    def _leave(self, row: int) -> None:
        for level in range(EMPTY, USABLE):
            self._resources.change_all(level, self.needs[row], 1)
        for end in range(2 * row, 2 * row + 2 * self._is_movable[row]):
            other: int = self._first_end[self._bank(end)]
            if other == end:
                self._first_end[self._bank(end)] = self._next_end[end]
            else:
                while self._next_end[other] != end:
                    other = self._next_end[other]
                self._next_end[other] = self._next_end[end]
