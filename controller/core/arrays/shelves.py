"""Many short lists in one table, each in one piece, so that reading one through is quick."""

import cython

from controller.core.arrays.columns import Floats, Ints, Longs, grow, new_floats, new_ints, new_longs, roomy

HEADS = ("start", "count", "_level")
"""The columns that are by shelf."""


@cython.final
@cython.cclass
class Shelves:
    """The entries of a shelf are those from `start` on, `count` of them, in no order."""

    def __init__(self) -> None:
        self.start: Ints = new_ints(0)
        self.count: Ints = new_ints(0)
        self._level: Ints = new_ints(0)
        """These three are by shelf. One that is not empty has room for 2 to the power of its level."""
        self.item: Ints = new_ints(1)
        self.label: Ints = new_ints(1)
        self.key: Floats = new_floats(1)
        self.tie: Longs = new_longs(1)
        """These four are by entry."""
        self._used: int = 1
        self._spare: Ints = new_ints(32)
        """By level: the start of an unused stretch, whose first item is the start of the next."""

    def make_room(self, shelves: int) -> None:
        grow(self, HEADS, shelves)

    def add(self, shelf: int, item: int, label: int) -> int:
        """Return its place on the shelf, counted from 0."""
        place: int = self.count[shelf]
        if not place:
            self._level[shelf] = 1
            start: int = self._take(1)
            self.start[shelf] = start
        elif place == 1 << self._level[shelf]:
            self._move(shelf, self._level[shelf] + 1)
        self.item[self.start[shelf] + place] = item
        self.label[self.start[shelf] + place] = label
        self.count[shelf] = place + 1
        return place

    def remove(self, shelf: int, place: int) -> None:
        """The last entry takes its place."""
        self.count[shelf] -= 1
        self._copy(self.start[shelf] + self.count[shelf], self.start[shelf] + place)
        if not self.count[shelf]:
            self._give_back(self.start[shelf], self._level[shelf])
        elif 8 * self.count[shelf] <= 1 << self._level[shelf]:
            self._move(shelf, self._level[shelf] - 1)

    def _move(self, shelf: int, level: int) -> None:
        start: int = self._take(level)
        for place in range(self.count[shelf]):
            self._copy(self.start[shelf] + place, start + place)
        self._give_back(self.start[shelf], self._level[shelf])
        self.start[shelf], self._level[shelf] = start, level

    def _copy(self, source: int, target: int) -> None:
        self.item[target] = self.item[source]
        self.label[target] = self.label[source]
        self.key[target] = self.key[source]
        self.tie[target] = self.tie[source]

    def _take(self, level: int) -> int:
        start: int = self._spare[level]
        if start:
            self._spare[level] = self.item[start]
            return start
        start = self._used
        self._used += 1 << level
        if self._used > len(self.item):
            grow(self, ["item", "label", "key", "tie"], roomy(self._used))
        return start

    def _give_back(self, start: int, level: int) -> None:
        self.item[start] = self._spare[level]
        self._spare[level] = start
