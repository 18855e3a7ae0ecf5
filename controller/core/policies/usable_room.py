"""How much of a further circuit a lane could use within its limits, before any circuit is filled."""

import cython  # noqa: F401 (has this module compiled)

from controller.core.allocation import Allocation
from controller.core.arrays.columns import MOST_BYTES
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.limits.budgets import Budgets
from controller.core.transfers.table import Transfers


def usable_bytes(allocation: Allocation, lane: int, given_bytes: float, room: float, claims: bool) -> float:
    """Of `room`, where the lane has `given_bytes` already. If it `claims`, they are no longer spare."""
    backlog: Backlog = allocation.backlog
    budgets: Budgets = allocation.grants.budgets
    row: int = backlog.lanes.first[lane]
    if not row:
        return 0.0
    src: int = backlog.transfers.src[row]
    dst: int = backlog.transfers.dst[row]
    forth: float = backlog.waiting_bytes(lane) - given_bytes
    back: float = 0.0
    if backlog.is_two_way(lane):
        back = _bytes_from(backlog, budgets, lane, dst, budgets.claimed_ahead(dst, src) + room)
        forth = _bytes_from(backlog, budgets, lane, src, budgets.claimed_ahead(src, dst) + room)
        back -= budgets.claimed_ahead(dst, src)
        forth -= budgets.claimed_ahead(src, dst)
    forth = max(0.0, min(forth, room, float(budgets.spare(src, dst))))
    back = max(0.0, min(back, room - forth, float(budgets.spare(dst, src))))
    if claims:
        budgets.claim_ahead(src, dst, int(min(forth, float(MOST_BYTES))))
        budgets.claim_ahead(dst, src, int(min(back, float(MOST_BYTES))))
    return forth + back


def _bytes_from(backlog: Backlog, budgets: Budgets, lane: int, src: int, enough: float) -> float:
    table: Transfers = backlog.transfers
    row: int = backlog.lanes.first[lane]
    most_steps: int = budgets.steps_allowed()
    steps: int = 0
    size_bytes: float = 0.0
    while row and size_bytes < enough and steps < most_steps:
        if table.src[row] == src:
            size_bytes += table.remaining_bytes[row]
        row = backlog.lanes.after(row)
        steps += 1
    budgets.note_steps(steps)
    return size_bytes
