"""Lanes: queues of transfers in their order of service."""

from typing import Any

import cython
from numpy.typing import NDArray

from controller.core.arrays.columns import Floats, Ints, grow, new_floats, new_ints
from controller.core.arrays.containers import Rows, hash_code
from controller.core.transfers.table import Transfers


@cython.final
@cython.cclass
class PairQueues:
    """Each lane is a treap: a search tree that a scrambled row number keeps balanced.

    So joining a lane takes logarithmic time, and leaving it or reading on takes constant time on average,
    however long it is. A transfer is in one lane at most, and its rank must not change while it is.
    """

    def __init__(self, transfers: Transfers) -> None:
        self.first: Ints = new_ints(1)
        """By lane: the transfer that goes first, or 0."""
        self.remaining_bytes: Floats = new_floats(1)
        """By lane. The `Backlog` keeps it up."""
        self.served: Ints = new_ints(1)
        """By lane: its entry in `Grants`, if it was given room in the open tick."""
        self._roots: Ints = new_ints(1)
        self._transfers: Transfers = transfers

    def make_room(self, lanes: int) -> None:
        grow(self, ["first", "remaining_bytes", "served", "_roots"], lanes)

    def after(self, row: int) -> int:
        """The next transfer in the same lane, or 0."""
        table: Transfers = self._transfers
        if table.right[row]:
            row = table.right[row]
            while table.left[row]:
                row = table.left[row]
            return row
        parent: int = table.parent[row]
        while parent and table.right[parent] == row:
            row = parent
            parent = table.parent[row]
        return parent

    def first_rows(self, lane: int, count: int) -> NDArray[Any]:
        rows: Rows = Rows()
        row: int = self.first[lane] if lane < len(self.first) else 0
        while row and rows.count < count:
            rows.append(row)
            row = self.after(row)
        return rows.copy()

    def insert(self, lane: int, row: int) -> None:
        table: Transfers = self._transfers
        table.lane[row] = lane
        table.left[row] = table.right[row] = 0
        parent: int = 0
        child: int = self._roots[lane]
        is_first: bool = True
        on_left: bool = True
        while child:
            parent = child
            on_left = table.goes_before(row, parent)
            is_first = is_first and on_left
            child = table.left[parent] if on_left else table.right[parent]
        table.parent[row] = parent
        if not parent:
            self._roots[lane] = row
        elif on_left:
            table.left[parent] = row
        else:
            table.right[parent] = row
        if is_first:
            self.first[lane] = row
        while table.parent[row] and hash_code(row) > hash_code(table.parent[row]):
            self._rotate_up(row)

    def remove(self, row: int) -> None:
        table: Transfers = self._transfers
        if self.first[table.lane[row]] == row:
            self.first[table.lane[row]] = self.after(row)
        while table.left[row] and table.right[row]:
            left, right = table.left[row], table.right[row]
            self._rotate_up(left if hash_code(left) > hash_code(right) else right)
        self._replace(row, table.left[row] or table.right[row])

    def _rotate_up(self, row: int) -> None:
        table: Transfers = self._transfers
        parent: int = table.parent[row]
        inner: int
        self._replace(parent, row)
        if table.left[parent] == row:
            inner = table.right[row]
            table.left[parent] = inner
            table.right[row] = parent
        else:
            inner = table.left[row]
            table.right[parent] = inner
            table.left[row] = parent
        table.parent[parent] = row
        if inner:
            table.parent[inner] = parent

    def _replace(self, row: int, heir: int) -> None:
        """Hang `heir`, which may be 0, where `row` hangs."""
        table: Transfers = self._transfers
        parent: int = table.parent[row]
        if heir:
            table.parent[heir] = parent
        if not parent:
            self._roots[table.lane[row]] = heir
        elif table.left[parent] == row:
            table.left[parent] = heir
        else:
            table.right[parent] = heir
