"""Credits transfers with the bytes that they have moved."""

from collections.abc import Mapping

import cython

from controller.core.arrays.containers import Rows
from controller.core.backlog.backlog import Backlog
from controller.core.transfers.states import DISPLACED, QUEUED, TAKEN
from controller.core.transfers.table import ByteCount, Transfers


@cython.final
@cython.cclass
class Progress:
    """What one tick has come to."""

    def __init__(self) -> None:
        self.completed: Rows = Rows()
        self.progressed: Rows = Rows()
        self.delivered_bytes: ByteCount = ByteCount()
        self.fractional_flow_time: float = 0.0
        self._now: float = 0.0

    def begin(self, now: float) -> None:
        """`now` is the end of the tick."""
        self.completed.clear()
        self.progressed.clear()
        self.delivered_bytes = ByteCount()
        self.fractional_flow_time = 0.0
        self._now = now

    def credit_grants(self, backlog: Backlog, taken: Rows) -> None:
        table: Transfers = backlog.transfers
        for index in range(taken.count):
            row: int = taken.items[index]
            if table.state[row] == TAKEN:
                table.state[row] = QUEUED
                if table.granted_bytes[row]:
                    self._credit(backlog, row, table.granted_bytes[row])

    def credit_reports(self, backlog: Backlog, received_bytes: Mapping[str, int]) -> None:
        """The totals that have arrived, by key. Bytes can arrive after the tick that granted them."""
        table: Transfers = backlog.transfers
        for key, total in received_bytes.items():
            row: int = table.keys.find(key)
            if row and table.state[row] >= DISPLACED:
                moved_bytes: int = table.remaining_bytes[row] - max(0, table.size_bytes[row] - total)
                if moved_bytes > 0:
                    self._credit(backlog, row, moved_bytes)

    def _credit(self, backlog: Backlog, row: int, moved_bytes: int) -> None:
        table: Transfers = backlog.transfers
        weight: float = table.weight[row] * (float(moved_bytes) / float(table.size_bytes[row]))
        self.fractional_flow_time += weight * (self._now - table.release[row])
        self.delivered_bytes.add(moved_bytes)
        table.granted_bytes[row] = 0
        if moved_bytes == table.remaining_bytes[row]:
            if table.state[row] == QUEUED:
                backlog.withdraw(row)
            table.advance(row, moved_bytes)
            table.end(row)
            self.completed.append(row)
            return
        if table.state[row] == QUEUED:
            backlog.advance(row, moved_bytes)
        else:
            table.advance(row, moved_bytes)
        self.progressed.append(row)
