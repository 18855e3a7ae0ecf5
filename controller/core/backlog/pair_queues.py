"""Lanes: queues of transfers in their order of service."""

from typing import Any

import cython
from numpy.typing import NDArray

from controller.core.arrays.columns import Floats, Ints, grow, new_floats, new_ints
from controller.core.arrays.containers import Rows, hash_code
from controller.core.transfers.table import Transfers, TreeLinks


@cython.final
@cython.cclass
class PairQueues:
    """Each lane is a treap: a search tree that a scrambled row number keeps balanced.

    So joining a lane takes logarithmic time, and leaving it or reading on takes constant time on average,
    however long it is. A transfer is in one lane at most, and its rank must not change while it is.
    """

    def __init__(self, transfers: Transfers, links: TreeLinks) -> None:
        self.first: Ints = new_ints(1)
        """By lane: the transfer that goes first, or 0."""
        self.remaining_bytes: Floats = new_floats(1)
        """By lane. The `Backlog` keeps it up."""
        self.count: Ints = new_ints(1)
        self.rising: Ints = new_ints(1)
        """By lane: its transfers, and those of them whose source has the lower id. The same keeps them up."""
        self.served: Ints = new_ints(1)
        """By lane: its entry in `Grants`, if it was given room in the open tick."""
        self.sharers: Ints = new_ints(1)
        """By lane: how many `ProducerQueues` it has."""
        self.roots: Ints = new_ints(1)
        self._transfers: Transfers = transfers
        self._links: TreeLinks = links

    def make_room(self, lanes: int) -> None:
        grow(self, ["first", "remaining_bytes", "count", "rising", "served", "sharers", "roots"], lanes)

    def after(self, row: int) -> int:
        """The next transfer in the same lane, or 0."""
        links: TreeLinks = self._links
        if links.right[row]:
            row = links.right[row]
            while links.left[row]:
                row = links.left[row]
            return row
        parent: int = links.parent[row]
        while parent and links.right[parent] == row:
            row = parent
            parent = links.parent[row]
        return parent

    def first_rows(self, lane: int, count: int) -> NDArray[Any]:
        rows: Rows = Rows()
        row: int = self.first[lane] if lane < len(self.first) else 0
        while row and rows.count < count:
            rows.append(row)
            row = self.after(row)
        return rows.copy()

    def insert(self, lane: int, row: int) -> None:
        links: TreeLinks = self._links
        links.lane[row] = lane
        links.left[row] = links.right[row] = 0
        parent: int = 0
        child: int = self.roots[lane]
        is_first: bool = True
        on_left: bool = True
        while child:
            parent = child
            on_left = self._transfers.goes_before(row, parent)
            is_first = is_first and on_left
            child = links.left[parent] if on_left else links.right[parent]
        links.parent[row] = parent
        if not parent:
            self.roots[lane] = row
        elif on_left:
            links.left[parent] = row
        else:
            links.right[parent] = row
        if is_first:
            self.first[lane] = row
        while links.parent[row] and hash_code(row) > hash_code(links.parent[row]):
            self._rotate_up(row)

    def remove(self, row: int) -> None:
        links: TreeLinks = self._links
        if self.first[links.lane[row]] == row:
            self.first[links.lane[row]] = self.after(row)
        while links.left[row] and links.right[row]:
            left, right = links.left[row], links.right[row]
            self._rotate_up(left if hash_code(left) > hash_code(right) else right)
        self._replace(row, links.left[row] or links.right[row])

    def _rotate_up(self, row: int) -> None:
        links: TreeLinks = self._links
        parent: int = links.parent[row]
        inner: int
        self._replace(parent, row)
        if links.left[parent] == row:
            inner = links.right[row]
            links.left[parent] = inner
            links.right[row] = parent
        else:
            inner = links.left[row]
            links.right[parent] = inner
            links.left[row] = parent
        links.parent[parent] = row
        if inner:
            links.parent[inner] = parent

    def _replace(self, row: int, heir: int) -> None:
        """Hang `heir`, which may be 0, where `row` hangs."""
        links: TreeLinks = self._links
        parent: int = links.parent[row]
        if heir:
            links.parent[heir] = parent
        if not parent:
            self.roots[links.lane[row]] = heir
        elif links.left[parent] == row:
            links.left[parent] = heir
        else:
            links.right[parent] = heir
