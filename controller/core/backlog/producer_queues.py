"""For fair share: a queue for each lane and producer, and whose turn it is on a lane that several share."""

import cython

from controller.core.arrays.columns import (
    Bytes,
    Floats,
    Ints,
    grow,
    grow_jointly,
    new_bytes,
    new_floats,
    new_ints,
    roomy,
)
from controller.core.arrays.containers import Rows
from controller.core.arrays.shelves import Shelves
from controller.core.backlog.accounts import Accounts
from controller.core.backlog.pair_queues import PairQueues
from controller.core.transfers.table import Transfers, TreeLinks

_COLUMNS = ("lane", "producer", "_a", "_b", "_at_a", "_at_b", "_cursor", "_service", "_spent", "_is_touched")


@cython.final
@cython.cclass
class ProducerQueues:
    """Every transfer of a lane is also in one of these, in the same order.

    Where producers take turns, the next room on a lane goes to the queue that has had the least of it for its
    share. An empty queue is kept until the others have drawn level, or a producer could start afresh with
    every transfer.
    """

    def __init__(self, transfers: Transfers, lanes: PairQueues, accounts: Accounts) -> None:
        self.accounts: Accounts = accounts
        self.links: TreeLinks = TreeLinks()
        """Its `lane` is a transfer's queue."""
        self.members: PairQueues = PairQueues(transfers, self.links)
        self.lane: Ints = new_ints(1)
        self.producer: Ints = new_ints(1)
        self._a: Ints = new_ints(1)
        self._b: Ints = new_ints(1)
        self._at_a: Ints = new_ints(1)
        self._at_b: Ints = new_ints(1)
        """The nodes of its pair, and its places among the queues of their accounts."""
        self._service: Floats = new_floats(1)
        self._spent: Floats = new_floats(1)
        """The service that the open tick will add."""
        self._cursor: Ints = new_ints(1)
        """If the open tick has touched it: its first transfer that has not had its turn."""
        self._is_touched: Bytes = new_bytes(1)
        self._touched: Rows = Rows()
        self._by_lane: Shelves = Shelves()
        """The queues, each with its producer."""
        self._transfers: Transfers = transfers
        self._lanes: PairQueues = lanes
        self._spare: Rows = Rows()
        self._used: int = 1

    # The backlog keeps them up

    def insert(self, lane: int, row: int, a: int, b: int) -> None:
        accounts: Accounts = self.accounts
        if row >= len(self.links.lane):
            grow(self.links, ["lane", "parent", "left", "right"], len(self._transfers.state))
        if lane >= len(self._by_lane.count):
            self._by_lane.make_room(roomy(lane))
        producer: int = self.producer_of(row)
        queue: int = self.find(lane, producer) or self._new_queue(lane, producer)
        if not self.members.first[queue]:
            self._a[queue], self._b[queue] = a, b
            self._at_a[queue] = accounts.open_queue(a, producer, queue, b)
            self._at_b[queue] = accounts.open_queue(b, producer, queue, a)
        self.attach(queue, row)
        self.add_bytes(row, a, b, self._transfers.remaining_bytes[row])

    def remove(self, row: int, is_last_of_lane: bool) -> None:
        queue: int = self.links.lane[row]
        self.add_bytes(row, self._a[queue], self._b[queue], -self._transfers.remaining_bytes[row])
        self.detach(row)
        if not self.members.first[queue]:
            self._close(self._a[queue], self.producer[queue], self._at_a[queue])
            self._close(self._b[queue], self.producer[queue], self._at_b[queue])
            if is_last_of_lane:
                for place in range(self._lanes.sharers[self.lane[queue]] - 1, -1, -1):
                    self._forget(self.lane[queue], place)
            elif not self._service[queue]:
                self._forget(self.lane[queue], self._place(self.lane[queue], self.producer[queue]))

    def attach(self, queue: int, row: int) -> None:
        self.members.insert(queue, row)
        if self.members.first[queue] == row:
            self.show_first(queue)

    def detach(self, row: int) -> None:
        """While its rank changes, or for good."""
        queue: int = self.links.lane[row]
        was_first: bool = self.members.first[queue] == row
        if self._cursor[queue] == row:
            self._cursor[queue] = self.members.after(row)
        self.members.remove(row)
        if was_first and self.members.first[queue]:
            self.show_first(queue)

    def add_bytes(self, row: int, a: int, b: int, size_bytes: float) -> None:
        """`a` and `b` are its two nodes."""
        self.accounts.add_bytes(a * self.accounts.width + self.producer_of(row), size_bytes)
        self.accounts.add_bytes(b * self.accounts.width + self.producer_of(row), size_bytes)

    def producer_of(self, row: int) -> int:
        return self._transfers.producer[row] if self._transfers.producer[row] < self.accounts.limit else 0

    def show_first(self, queue: int) -> None:
        """Tell the accounts at both ends the rank of its first transfer."""
        self._show(self._a[queue], self._at_a[queue], queue)
        self._show(self._b[queue], self._at_b[queue], queue)

    def find(self, lane: int, producer: int) -> int:
        """The queue, or 0."""
        place: int = self._place(lane, producer) if self._lanes.sharers[lane] else -1
        return self._by_lane.item[self._by_lane.start[lane] + place] if place >= 0 else 0

    # Turns in the open tick

    def is_shared(self, lane: int) -> bool:
        return self._lanes.sharers[lane] > 1

    def wanting(self, queue: int) -> int:
        """In a shared lane, the queue's first transfer that wants more than it has, or 0."""
        table: Transfers = self._transfers
        row: int = self._cursor[queue] if self._is_touched[queue] else self.members.first[queue]
        while row and table.granted_bytes[row] == table.remaining_bytes[row]:
            row = self.members.after(row)
        return row

    def neediest(self, lane: int) -> int:
        """The transfer whose turn it is, or 0. Between equals, the policy decides."""
        shelves: Shelves = self._by_lane
        best: int = 0
        least: float = 0.0
        for entry in range(shelves.start[lane], shelves.start[lane] + shelves.count[lane]):
            queue: int = shelves.item[entry]
            service: float = self._service[queue] + self._spent[queue]
            if not best or service <= least:
                row: int = self.wanting(queue)
                if row and (not best or service < least or self._transfers.goes_before(row, best)):
                    best, least = row, service
        return best

    def pass_over(self, row: int) -> int:
        """It has had its turn. Return the next of its queue that wants more, or 0."""
        queue: int = self._touch(row)
        self._cursor[queue] = self.members.after(row)
        self._cursor[queue] = self.wanting(queue)
        return self._cursor[queue]

    def has_passed(self, row: int) -> bool:
        queue: int = self.links.lane[row]
        if not self._is_touched[queue]:
            return False
        return not self._cursor[queue] or self._transfers.goes_before(row, self._cursor[queue])

    def spend(self, row: int, size_bytes: int) -> None:
        queue: int = self._touch(row)
        self._spent[queue] += size_bytes / self.accounts.shares[self.producer[queue]]

    def settle(self) -> None:
        """The tick's grants stand. Service is counted from the neediest queue of the lane, which has 0."""
        for index in range(self._touched.count):
            if self._spent[self._touched.items[index]]:
                self._settle_lane(self.lane[self._touched.items[index]])

    def end_turns(self) -> None:
        while self._touched.count:
            queue: int = self._touched.pop()
            self._is_touched[queue], self._spent[queue] = False, 0.0

    def _settle_lane(self, lane: int) -> None:
        shelves: Shelves = self._by_lane
        least: float = -1.0
        for entry in range(shelves.start[lane], shelves.start[lane] + shelves.count[lane]):
            queue: int = shelves.item[entry]
            self._service[queue] += self._spent[queue]
            self._spent[queue] = 0.0
            if self.members.first[queue] and (least < 0 or self._service[queue] < least):
                least = self._service[queue]
        for entry in range(shelves.start[lane], shelves.start[lane] + shelves.count[lane]):
            self._service[shelves.item[entry]] = max(0.0, self._service[shelves.item[entry]] - least)
        for place in range(shelves.count[lane] - 1, -1, -1):
            queue = shelves.item[shelves.start[lane] + place]
            if not self._service[queue] and not self.members.first[queue]:
                self._forget(lane, place)

    def _touch(self, row: int) -> int:
        queue: int = self.links.lane[row]
        if not self._is_touched[queue]:
            self._is_touched[queue], self._cursor[queue] = True, self.members.first[queue]
            self._touched.append(queue)
        return queue

    def _new_queue(self, lane: int, producer: int) -> int:
        if not self._spare.count:
            if self._used == len(self.lane):
                tables: dict[str, object] = {"first": self.members, "roots": self.members}
                tables.update(dict.fromkeys(_COLUMNS, self))
                grow_jointly(tables, roomy(self._used))
            self._spare.append(self._used)
            self._used += 1
        queue: int = self._spare.pop()
        self.lane[queue], self.producer[queue], self._service[queue] = lane, producer, 0.0
        self._by_lane.add(lane, queue, producer)
        self._lanes.sharers[lane] += 1
        return queue

    def _place(self, lane: int, producer: int) -> int:
        """Among the lane's queues, or -1."""
        labels: Ints = self._by_lane.label
        start: int = self._by_lane.start[lane]
        for entry in range(start, start + self._by_lane.count[lane]):
            if labels[entry] == producer:
                return entry - start
        return -1

    def _forget(self, lane: int, place: int) -> None:
        self._spare.append(self._by_lane.item[self._by_lane.start[lane] + place])
        self._by_lane.remove(lane, place)
        self._lanes.sharers[lane] -= 1

    def _close(self, node: int, producer: int, place: int) -> None:
        moved: int = self.accounts.close_queue(node * self.accounts.width + producer, place)
        if moved and self._a[moved] == node:
            self._at_a[moved] = place
        elif moved:
            self._at_b[moved] = place

    def _show(self, node: int, place: int, queue: int) -> None:
        shelves: Shelves = self.accounts.queues
        entry: int = shelves.start[node * self.accounts.width + self.producer[queue]] + place
        shelves.key[entry] = self._transfers.rank[self.members.first[queue]]
        shelves.tie[entry] = self._transfers.arrival[self.members.first[queue]]
