"""Which transfers move how many bytes in the open tick."""

from typing import Any

import cython
from numpy.typing import NDArray

from controller.core.arrays.columns import Ints, Longs, grow, new_ints, new_longs, roomy
from controller.core.arrays.containers import Rows
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.limits.budgets import Budgets
from controller.core.backlog.pair_queues import PairQueues
from controller.core.backlog.producer_queues import ProducerQueues
from controller.core.transfers.states import QUEUED, TAKEN
from controller.core.transfers.table import Transfers


@cython.final
@cython.cclass
class TickGrants:
    """A lane is given room, and shares it out among its transfers in their order.

    With fair share, the producers on a lane may take turns, each for about one circuit's room.

    One tick takes about `most_transfers` at most. Half of that goes to whoever asks first. The rest is kept
    in equal shares for the `circuits` that the network can have, so that a flood on one pair starves none.
    """

    def __init__(
        self, backlog: Backlog, packing: bool, most_transfers: int, circuits: int, turn_bytes: int
    ) -> None:
        self.taken: Rows = Rows()
        """In order within each lane. Some may have ended since."""
        self.cut_short: bool = False
        """Whether the limit kept a transfer from room that was there."""
        self.budgets: Budgets = Budgets(backlog.transfers)
        """A transfer that has reached one of its limits wants no more."""
        self._backlog: Backlog = backlog
        self._transfers: Transfers = backlog.transfers
        self._lanes: PairQueues = backlog.lanes
        self._queues: ProducerQueues = backlog.queues
        self._turn_bytes: int = turn_bytes
        self._preferred: int = 0
        """The producer's queue that is served out of its turn, and pays nothing for it on the lane."""
        self._packing: bool = packing
        self._first_come: int = most_transfers // 2
        self._share: int = max(1, most_transfers // (2 * max(1, circuits) * backlog.ways))

        self._served: Rows = Rows()
        """The lanes that were given room in this tick. The next three columns have an entry for each."""
        self._wanting: Ints = new_ints(0)
        """The first transfer that wants more than it has."""
        self._reserved_bytes: Longs = new_longs(0)
        """The room that this transfer has on circuits that are still dark."""
        self._run_bytes: Longs = new_longs(0)
        """What its producer has had since its turn began."""
        self._served.append(0)

    def wanting(self, lane: int) -> int:
        """The lane's first transfer that wants more than it has, or 0."""
        if lane >= len(self._lanes.first):
            return 0
        row: int
        if self._lanes.served[lane]:
            row = self._wanting[self._lanes.served[lane]]
        else:
            row = self._first_of_shared(lane) if self._is_shared(lane) else self._lanes.first[lane]
        if self.budgets.is_active and row and not self.budgets.room(row):
            row = self._first_other_way(lane, row)
            self._turn_to(self._entry(lane), row)
        return row

    def wanting_in(self, queue: int) -> int:
        """The same among one producer's transfers of a lane."""
        lane: int = self._queues.lane[queue]
        if not self._is_shared(lane):
            return self.wanting(lane)
        is_done: bool = self._lanes.served[lane] != 0 and not self._wanting[self._lanes.served[lane]]
        row: int = 0 if is_done else self._queues.wanting(queue)
        return 0 if self.budgets.is_active and row and not self.budgets.room(row) else row

    def prefer(self, queue: int) -> None:
        """Until `end_preference`, its lane serves this queue first. It must want something."""
        self._preferred = queue
        if self._is_shared(self._queues.lane[queue]):
            self._turn_to(self._entry(self._queues.lane[queue]), self._queues.wanting(queue))

    def end_preference(self) -> None:
        lane: int = self._queues.lane[self._preferred]
        self._preferred = 0
        if self._is_shared(lane) and self.wanting(lane) and not self._reserved_bytes[self._entry(lane)]:
            self._turn_to(self._entry(lane), self._first_of_shared(lane))

    def give(self, row: int, size_bytes: int) -> None:
        """Grant bytes to a transfer out of its turn, before its lane is filled."""
        table: Transfers = self._transfers
        if table.state[row] == QUEUED:
            table.state[row] = TAKEN
            self.taken.append(row)
        is_next: bool = self.wanting(table.lane[row]) == row
        table.granted_bytes[row] += size_bytes
        if self.budgets.is_active:
            self._count(row, size_bytes, True)
        if is_next and table.granted_bytes[row] == table.remaining_bytes[row]:
            entry: int = self._entry(table.lane[row])
            self._wanting[entry] = self._after(row, self._is_shared(table.lane[row]))

    def fill(self, lane: int, room_bytes: int, lit: bool) -> int:
        """Share out the room, and return how much of it is left.

        Room that is not `lit` grants nothing. It only keeps the same bytes from asking for further circuits.
        """
        limit: int = max(self._first_come, self.taken.count + self._share)
        if not self.budgets.is_active:
            return self._share_out(lane, room_bytes, lit, limit)
        table: Transfers = self._transfers
        row: int = self.wanting(lane)
        while row and room_bytes:
            wanted_bytes: int = table.remaining_bytes[row] - table.granted_bytes[row]
            if not lit and self._lanes.served[lane]:
                wanted_bytes -= self._reserved_bytes[self._lanes.served[lane]]
            size_bytes: int = max(
                1, min(room_bytes, wanted_bytes, self.budgets.room(row) if lit else room_bytes)
            )
            size_bytes = max(0, size_bytes - self._share_out(lane, size_bytes, lit, limit))
            self._count(row, size_bytes, lit)
            room_bytes = room_bytes - size_bytes if self._packing else 0
            row = self.wanting(lane)
        return room_bytes

    def _count(self, row: int, size_bytes: int, lit: bool) -> None:
        """Against its limits. Bytes that take paths count on no circuit of their own."""
        if lit:
            self.budgets.spend(row, size_bytes)
        if not self._backlog.relays:
            self.budgets.claim(self._transfers.src[row], self._transfers.dst[row], size_bytes)

    def _first_other_way(self, lane: int, row: int) -> int:
        """After `row`, the first that goes the other way and has room, if that is not too far on."""
        table: Transfers = self._transfers
        if table.state[row] < QUEUED or not self._backlog.is_two_way(lane) or not self.budgets.room_back(row):
            return 0
        src: int = table.src[row]
        most_steps: int = self.budgets.steps_allowed()
        steps: int = 0
        while row and table.src[row] == src and steps < most_steps:
            row = self._after(row, self._is_shared(lane))
            steps += 1
        self.budgets.note_steps(steps)
        return row if row and table.src[row] != src else 0

    def _share_out(self, lane: int, room_bytes: int, lit: bool, limit: int) -> int:
        table: Transfers = self._transfers
        row: int = self.wanting(lane)
        if not row:
            return room_bytes
        entry: int = self._entry(lane)
        reserved_bytes: int = 0 if lit else self._reserved_bytes[entry]
        is_shared: bool = self._is_shared(lane)
        takes_turns: bool = is_shared and lit and self._backlog.takes_turns(lane)
        while row and room_bytes:
            if table.state[row] == QUEUED:
                if self.taken.count >= limit:
                    self.cut_short = True
                    row = 0
                    break
                table.state[row] = TAKEN
                self.taken.append(row)
            wanted_bytes: int = table.remaining_bytes[row] - table.granted_bytes[row] - reserved_bytes
            if takes_turns and self._queues.links.lane[row] != self._preferred:
                self._queues.spend(row, min(wanted_bytes, room_bytes))
                self._run_bytes[entry] += min(wanted_bytes, room_bytes)
            if wanted_bytes > room_bytes:
                if lit:
                    table.granted_bytes[row] += room_bytes
                else:
                    reserved_bytes += room_bytes
                room_bytes = 0
                break
            if lit:
                table.granted_bytes[row] = table.remaining_bytes[row]
            room_bytes = room_bytes - wanted_bytes if self._packing else 0
            reserved_bytes = 0
            row = self._after(row, is_shared)
        self._wanting[entry] = row
        if not lit:
            self._reserved_bytes[entry] = reserved_bytes
        elif row and not self._preferred and self._run_bytes[entry] >= self._turn_bytes:
            self._turn_to(entry, self._queues.neediest(lane))
        return room_bytes

    def is_crowded(self) -> bool:
        """Whether the half of the limit that goes to whoever asks first is used up."""
        return self.taken.count >= self._first_come

    def withdraw(self) -> None:
        """Take back everything that was shared out."""
        self.revoke()
        for index in range(self.taken.count):
            self._transfers.state[self.taken.items[index]] = QUEUED
        self.clear()

    def rows(self) -> NDArray[Any]:
        """The transfers that have a grant."""
        granted: Rows = Rows()
        for index in range(self.taken.count):
            if self._transfers.granted_bytes[self.taken.items[index]]:
                granted.append(self.taken.items[index])
        return granted.copy()

    def revoke(self) -> None:
        for index in range(self.taken.count):
            self._transfers.granted_bytes[self.taken.items[index]] = 0

    def shrink(self, rooms: dict[int, list[int]]) -> None:
        """Cut the grants of these lanes down to what fits into the rooms, which are listed last first."""
        table: Transfers = self._transfers
        for index in range(self.taken.count):
            row: int = self.taken.items[index]
            room = rooms.get(table.lane[row])
            if room is not None:
                wanted_bytes: int = table.granted_bytes[row]
                table.granted_bytes[row] = 0
                while wanted_bytes and room:
                    moved_bytes: int = min(wanted_bytes, room[len(room) - 1])
                    table.granted_bytes[row] += moved_bytes
                    wanted_bytes -= moved_bytes
                    left_bytes: int = room.pop() - moved_bytes
                    if left_bytes and self._packing:
                        room.append(left_bytes)

    def clear(self) -> None:
        for entry in range(1, self._served.count):
            self._lanes.served[self._served.items[entry]] = 0
        self._served.count = 1
        self.taken.clear()
        self.cut_short = False
        if self.budgets.is_active:
            self.budgets.refill()
        self._queues.end_turns()

    def _is_shared(self, lane: int) -> bool:
        return self._backlog.is_fair and self._queues.is_shared(lane)

    def _first_of_shared(self, lane: int) -> int:
        if self._backlog.takes_turns(lane):
            return self._queues.neediest(lane)
        return self._unserved_from(self._lanes.first[lane])

    def _unserved_from(self, row: int) -> int:
        table: Transfers = self._transfers
        while row and (
            table.granted_bytes[row] == table.remaining_bytes[row] or self._queues.has_passed(row)
        ):
            row = self._lanes.after(row)
        return row

    def _turn_to(self, entry: int, row: int) -> None:
        if row != self._wanting[entry]:
            self._wanting[entry], self._reserved_bytes[entry] = row, 0
        self._run_bytes[entry] = 0

    def _after(self, row: int, is_shared: bool) -> int:
        """The next in the lane, unless that was given all it wants out of its turn."""
        table: Transfers = self._transfers
        if is_shared:
            following: int = self._queues.pass_over(row)
            if self._queues.links.lane[row] == self._preferred or self._backlog.takes_turns(table.lane[row]):
                return following or self._first_of_shared(table.lane[row])
            return self._unserved_from(self._lanes.after(row))
        row = self._lanes.after(row)
        while row and table.granted_bytes[row] == table.remaining_bytes[row]:
            row = self._lanes.after(row)
        return row

    def _entry(self, lane: int) -> int:
        if not self._lanes.served[lane]:
            entry: int = self._served.count
            if entry >= len(self._wanting):
                grow(self, ["_wanting", "_reserved_bytes", "_run_bytes"], roomy(entry))
            self._lanes.served[lane] = entry
            self._served.append(lane)
            self._reserved_bytes[entry] = self._run_bytes[entry] = 0
        return self._lanes.served[lane]
