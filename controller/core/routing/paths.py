"""The parts of the open tick's grants that take more than one link."""

import cython

from controller.core.arrays.columns import Ints, Longs, grow, new_ints, new_longs, roomy
from controller.core.arrays.containers import Rows
from controller.core.fabric.links import Links
from controller.core.routing.shortest_path import PathSearch
from controller.core.transfers.table import Transfers


@cython.final
@cython.cclass
class Paths:
    """Parts are numbered from 0, in the order in which they were granted. The rest of a grant goes direct."""

    def __init__(self) -> None:
        self.count: int = 0
        self.row: Ints = new_ints(0)
        self.size_bytes: Longs = new_longs(0)
        self.hops: Ints = new_ints(0)
        self.start: Ints = new_ints(0)
        """Where the part's nodes begin in `nodes`. They run from the transfer's source to its destination."""
        self.nodes: Rows = Rows()

    def add(self, row: int, size_bytes: int, path: PathSearch, is_reversed: bool) -> None:
        if self.count == len(self.row):
            grow(self, ["row", "size_bytes", "hops", "start"], roomy(self.count))
        part: int = self.count
        self.count += 1
        self.row[part], self.size_bytes[part] = row, size_bytes
        self.hops[part], self.start[part] = path.hops, self.nodes.count
        for index in range(path.hops + 1):
            self.nodes.append(path.nodes[path.hops - index if is_reversed else index])

    def clear(self) -> None:
        self.count = 0
        self.nodes.clear()

    def live_bytes(self, part: int, table: Transfers) -> int:
        """0 if the transfer has lost its grant since."""
        return self.size_bytes[part] if table.granted_bytes[self.row[part]] else 0

    def arc(self, part: int, hop: int, links: Links) -> int:
        """0 if that link is gone."""
        at: int = self.start[part] + hop
        return links.between(self.nodes.items[at], self.nodes.items[at + 1])

    def relayed(self, table: Transfers) -> tuple[float, float]:
        """The bytes of all parts, and the same with each byte counted once for every relay that it passes."""
        once: float = 0.0
        each_time: float = 0.0
        for part in range(self.count):
            once += float(self.live_bytes(part, table))
            each_time += float(self.live_bytes(part, table)) * (self.hops[part] - 1)
        return once, each_time

    def of_transfer(self, row: int, table: Transfers) -> list[tuple[list[int], int]]:
        """The nodes and the bytes of each of its parts."""
        found = []
        for part in range(self.count):
            if self.row[part] == row and self.live_bytes(part, table):
                found.append((self._nodes(part), self.size_bytes[part]))
        return found

    def by_transfer(self, table: Transfers) -> dict[int, list[tuple[list[int], int]]]:
        found: dict[int, list[tuple[list[int], int]]] = {}
        for part in range(self.count):
            if self.live_bytes(part, table):
                found.setdefault(self.row[part], []).append((self._nodes(part), self.size_bytes[part]))
        return found

    def _nodes(self, part: int) -> list[int]:
        nodes = []
        for index in range(self.start[part], self.start[part] + self.hops[part] + 1):
            nodes.append(self.nodes.items[index])
        return nodes
