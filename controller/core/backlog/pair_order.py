"""The order in which pairs get their turn at the free ports, or at the links that have room."""

from typing import Final

import cython

from controller.core.arrays.columns import Floats, Ints, Longs, grow, new_floats, new_ints, new_longs, roomy
from controller.core.arrays.containers import Heap, Rows, hash_code
from controller.core.fabric.pairs import Pairs

_SHORT_STRETCH: Final[int] = 8
_LEAST_FRONT: Final[int] = 64


@cython.final
@cython.cclass
class PairOrder:
    """Knows the rank of each pair that has work, and in a round yields those with a free port at both ends.

    Ports run out long before the pairs do. So a round sorts only as far as it is read: it is a quicksort that
    splits the front off first, and drops every pair that it finds with a full end.
    """

    def __init__(self, pairs: Pairs, for_paths: bool) -> None:
        self._for_paths: bool = for_paths
        self.count: int = 0
        self.pair: Ints = new_ints(1)
        self.rank: Floats = new_floats(1)
        """The pairs that have work stand in the spots 1 to `count`, in no order."""
        self.rank_now: float = 0.0
        """Of the pair that `next` returned last."""
        self._ties: Floats = new_floats(1)
        self._last_ties: Longs = new_longs(1)
        self._a: Ints = new_ints(1)
        self._b: Ints = new_ints(1)
        self._pairs: Pairs = pairs

        self._free: Ints = new_ints(0)
        self._line: Ints = new_ints(1)
        """The spots of this round. The part from `_at` to `_sorted_end` is in order."""
        self._at: int = 0
        self._sorted_end: int = 0
        self._stretches: Rows = Rows()
        """The start and end of each unsorted part of the line. The part that comes next is last."""
        self._front: Rows = Rows()
        self._front_size: int = 0
        self._draws: int = 0
        self._again: Heap = Heap()
        self._round: int = 0
        self._skipped_in: Ints = new_ints(1)
        """By spot: the last round in which it had no ordinary turn."""

    def place(self, pair: int, rank: float, tie: float, last_tie: int) -> None:
        """Lower goes first, and no two pairs may be equal. Not during a round."""
        spot: int = self._spot(pair)
        if not spot:
            self.count += 1
            spot = self.count
            self._set_spot(pair, spot)
            if spot == len(self.pair):
                # Every round reads the first three of all pairs, and the others of few.
                grow(self, ["rank", "_a", "_b"], roomy(spot))
                grow(self, ["pair", "_ties", "_last_ties", "_skipped_in"], roomy(spot))
                grow(self, ["_line"], roomy(spot))
            self.pair[spot] = pair
            self._a[spot] = self._pairs.a[pair]
            self._b[spot] = self._pairs.b[pair]
            self._pairs.use(pair)
        self.rank[spot] = rank
        self._ties[spot] = tie
        self._last_ties[spot] = last_tie

    def remove(self, pair: int) -> None:
        spot: int = self._spot(pair)
        if spot:
            last: int = self.count
            self.count -= 1
            self.pair[spot] = self.pair[last]
            self.rank[spot] = self.rank[last]
            self._ties[spot] = self._ties[last]
            self._last_ties[spot] = self._last_ties[last]
            self._a[spot] = self._a[last]
            self._b[spot] = self._b[last]
            self._set_spot(self.pair[spot], spot)
            self._set_spot(pair, 0)
            self._pairs.stop_using(pair)

    def begin_round(self, free: Ints) -> None:
        """`free` counts each node's ports. The caller uses them up as the round goes on."""
        self._free = free
        self._round = self._round % 0x7FFFFFFF + 1
        self._again.clear()
        self._front_size = _LEAST_FRONT
        for node in range(len(free)):
            self._front_size += free[node]
        for index in range(self.count):
            self._line[index] = index + 1
        self._at = self._sorted_end = 0
        self._stretches.clear()
        self._push_stretch(0, self.count)

    def skip(self, pair: int) -> None:
        """In this round, the pair gets only the turns that it asks for `again`."""
        self._skipped_in[self._spot(pair)] = self._round

    def again(self, pair: int, rank: float, tie: float, last_tie: int) -> None:
        """Give the pair a further turn in this round."""
        if self._free[self._pairs.a[pair]] and self._free[self._pairs.b[pair]] and self._may_ask(pair):
            self._again.push(pair, rank, tie, last_tie)

    def next(self) -> int:
        """The pair whose turn it is, or 0 at the end of the round."""
        again: Heap = self._again
        spot: int = self._first_in_line()
        while again.count and (
            not spot or again.precedes(0, self.rank[spot], self._ties[spot], self._last_ties[spot])
        ):
            self.rank_now = again.ranks[0]
            pair: int = again.pop()
            if self._free[self._pairs.a[pair]] and self._free[self._pairs.b[pair]]:
                return pair
        if spot:
            self._at += 1
            self.rank_now = self.rank[spot]
        return self.pair[spot]

    def _spot(self, pair: int) -> int:
        return self._pairs.path_turn[pair] if self._for_paths else self._pairs.turn[pair]

    def _set_spot(self, pair: int, spot: int) -> None:
        if self._for_paths:
            self._pairs.path_turn[pair] = spot
        else:
            self._pairs.turn[pair] = spot

    def _may_ask(self, pair: int) -> bool:
        return self._for_paths or not self._pairs.is_barred[pair]

    def _first_in_line(self) -> int:
        while True:
            while self._at < self._sorted_end:
                spot: int = self._line[self._at]
                if (
                    self._has_ports(spot)
                    and self._skipped_in[spot] != self._round
                    and self._may_ask(self.pair[spot])
                ):
                    return spot
                self._at += 1
            if not self._stretches.count:
                return 0
            end: int = self._stretches.pop()
            start: int = self._stretches.pop()
            if end - start <= _SHORT_STRETCH:
                self._sort(start, end)
            else:
                self._split(start, end)

    def _split(self, start: int, end: int) -> None:
        """Into the spots before a pivot, the pivot, and those after it."""
        front: Rows = self._front
        pivot: int = self._pivot(start, end)
        pivot_rank: float = self.rank[pivot]
        line: Ints = self._line
        ranks: Floats = self.rank
        free: Ints = self._free
        a: Ints = self._a
        b: Ints = self._b
        front.clear()
        back: int = end
        for index in range(end - 1, start - 1, -1):
            spot: int = line[index]
            has_ports: int = (free[a[spot]] > 0) & (free[b[spot]] > 0)
            if ranks[spot] > pivot_rank or self._before(pivot, spot):
                # Without a branch, which the processor could not predict.
                line[back - 1] = spot
                back -= has_ports
            elif has_ports and spot != pivot:
                front.append(spot)
        self._push_stretch(back, end)
        self._line[back - 1] = pivot
        self._push_stretch(back - 1, back)
        for index in range(front.count):
            self._line[back - 2 - index] = front.items[index]
        self._push_stretch(back - 1 - front.count, back - 1)

    def _pivot(self, start: int, end: int) -> int:
        """The first of several, if the stretch is much longer than what the free ports could serve."""
        pivot: int = 0
        for _ in range(1 + (end - start) // (2 * self._front_size)):
            self._draws = (self._draws + 1) & 0x7FFFFFFF
            spot: int = self._line[start + hash_code(self._draws) % (end - start)]
            if not pivot or self._before(spot, pivot):
                pivot = spot
        return pivot

    def _sort(self, start: int, end: int) -> None:
        for index in range(start + 1, end):
            spot: int = self._line[index]
            target: int = index
            while target > start and self._before(spot, self._line[target - 1]):
                self._line[target] = self._line[target - 1]
                target -= 1
            self._line[target] = spot
        self._at, self._sorted_end = start, end

    def _push_stretch(self, start: int, end: int) -> None:
        if start < end:
            self._stretches.append(start)
            self._stretches.append(end)

    def _has_ports(self, spot: int) -> bool:
        return (self._free[self._a[spot]] > 0) & (self._free[self._b[spot]] > 0)

    def _before(self, spot: int, other: int) -> bool:
        if self.rank[spot] != self.rank[other]:
            return self.rank[spot] < self.rank[other]
        if self._ties[spot] != self._ties[other]:
            return self._ties[spot] < self._ties[other]
        return self._last_ties[spot] < self._last_ties[other]
