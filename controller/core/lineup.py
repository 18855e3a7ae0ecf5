"""The order in which pairs ask for their first circuit."""

from array import array
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from heapq import heapify, heappop

from controller.core.table import Place, PlaceTable

FEW_PAIRS = 512
"""Up to here, sorting all pairs in Python beats calling NumPy. From twice as many on, they go in a table."""


class Lineup:
    """Remembers the place of each pair that has work. Using a table or not never changes the order."""

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes
        self._table: PlaceTable | None = None
        self.few: dict[int, Place] = {}
        """By key. Holds every pair, if there are no more than `FEW_PAIRS`."""

    def __len__(self) -> int:
        return len(self.few if self._table is None else self._table)

    def refresh(self, keys: Collection[int], place_of: Callable[[int], Place | None]) -> None:
        """Ask for the places of these pairs again. One that has none has no work left."""
        if self._table is None and len(keys) <= 4 * FEW_PAIRS:
            few = self.few
            for key in keys:
                if place := place_of(key):
                    few[key] = place
                else:
                    few.pop(key, None)
            if len(few) > 2 * FEW_PAIRS:
                self._tabulate()
            return
        table = self._tabulate() if self._table is None else self._table
        places, gone = array("d"), []
        for key in keys:
            if place := place_of(key):
                places.extend(place)
            else:
                gone.append(key)
        table.remove(gone)
        table.set(places)
        if len(table) <= FEW_PAIRS:
            self._table = None
            self.refresh(table.keys(), place_of)

    def in_order(self, free: Sequence[int], again: list[Place], skipped: Container[int]) -> Iterator[Place]:
        """Yield the place of each pair that has a `free` port at both ends when its turn comes.

        The caller uses up ports on the way, and may push pairs on the heap `again` for a further turn.
        The `skipped` pairs get only such turns.
        """
        nodes = self._nodes
        for chunk in [sorted(self.few.values())] if self._table is None else self._table.chunks(free):
            if again:
                again[:] = [place for place in again if free[place[3] // nodes] and free[place[3] % nodes]]
                heapify(again)
            for place in chunk:
                key = place[3]
                if free[key // nodes] and free[key % nodes] and key not in skipped:
                    while again and again[0] < place:
                        other = heappop(again)
                        if free[other[3] // nodes] and free[other[3] % nodes]:
                            yield other
                            if not (free[key // nodes] and free[key % nodes]):
                                break
                    else:
                        yield place
        while again:
            other = heappop(again)
            if free[other[3] // nodes] and free[other[3] % nodes]:
                yield other

    def _tabulate(self) -> PlaceTable:
        self._table = PlaceTable(self._nodes)
        self._table.set([number for place in self.few.values() for number in place])
        self.few = {}
        return self._table
