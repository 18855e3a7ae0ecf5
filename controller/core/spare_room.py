"""What the links of the open tick can still carry, and which transfers would use it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.allocation import Allocation
from controller.core.transfers.states import QUEUED

MOST_RUNNING = 2000
"""In one lane. More start as these complete."""


class Link(NamedTuple):
    """All that joins two nodes in the open tick."""

    tick_bytes: int
    """What it would carry in a whole tick, without the circuits that stay dark."""
    dark_share: float
    """Of the tick, until any of it is lit."""
    has_circuits: bool


def link_of(allocation: Allocation, pair: int) -> Link:
    pairs, ports = allocation.pairs, allocation.ports
    fixed_bytes, circuit, capacities = pairs.fixed_bytes(pair), pairs.oldest[pair], []
    while circuit:
        if size_bytes := ports.capacity_bytes(circuit, allocation.tick):
            capacities.append(size_bytes)
        circuit = ports.younger[circuit]
    dark_share = 0.0 if fixed_bytes or not capacities else 1 - max(capacities) / ports.slot_bytes
    return Link(fixed_bytes + len(capacities) * ports.slot_bytes, dark_share, bool(capacities))


def spare_grants(allocation: Allocation, lanes: list[int], share_left: float) -> list[tuple[int, int]]:
    """Rows with bytes, in the order of each lane.

    A link has room for what it can carry in the time that is left, less the grants of unfinished transfers.
    Together they stay within their limits, which are charged only for what is then granted.
    """
    budgets, found = allocation.grants.budgets, []
    for row, size_bytes in _on_links(allocation, lanes, share_left):
        budgets.spend(row, size_bytes)
        found.append((row, size_bytes))
    for row, size_bytes in found:
        budgets.spend(row, -size_bytes)
    return found


def _on_links(allocation: Allocation, lanes: list[int], share_left: float) -> Iterator[tuple[int, int]]:
    backlog, table = allocation.backlog, allocation.backlog.transfers
    granted, remaining = table.arrays["granted_bytes"], table.arrays["remaining_bytes"]
    taken = allocation.grants.taken.copy()
    running = taken[granted[taken] > 0]
    lanes_running = table.arrays["lane"][running]
    relayed, on_paths = _relayed_bytes(allocation)
    for lane in lanes:
        if not (pair := lane // backlog.ways) or not backlog.head(pair) or not allocation.is_open(pair):
            continue
        link, own = link_of(allocation, pair), running[lanes_running == lane]
        room_bytes = int(link.tick_bytes * min(share_left, 1 - link.dark_share))
        room_bytes -= int(granted[own].sum(dtype=float)) + relayed.get(lane, 0)
        if room_bytes <= 0 or len(own) >= MOST_RUNNING:
            continue
        rows = backlog.lanes.first_rows(lane, MOST_RUNNING)
        rows = rows[granted[rows] < remaining[rows]]
        # Those that lost a grant in this tick still have their places in its lists.
        is_back = (table.arrays["state"][rows] == QUEUED) & np.isin(rows, taken)
        for row in rows[~is_back & ~((granted[rows] == 0) & np.isin(rows, on_paths))].tolist():
            size_bytes = min(room_bytes, table.remaining_bytes[row] - table.granted_bytes[row])
            if size_bytes := min(size_bytes, allocation.grants.budgets.room(row)):
                yield row, size_bytes
            if not (room_bytes := room_bytes - size_bytes):
                break


def _relayed_bytes(allocation: Allocation) -> tuple[dict[int, int], NDArray[Any]]:
    """By lane: what others send over its link, less what it sends over others. Then the rows with paths."""
    paths, links, table = allocation.routing.paths, allocation.links, allocation.backlog.transfers
    relayed: dict[int, int] = {}
    for part in range(paths.count):
        if size_bytes := paths.live_bytes(part, table):
            own = table.lane[paths.row[part]]
            relayed[own] = relayed.get(own, 0) - size_bytes
            for hop in range(paths.hops[part]):
                arc = paths.arc(part, hop, links)
                lane = links.pair[arc >> 1] * allocation.backlog.ways + (arc & links.flip)
                relayed[lane] = relayed.get(lane, 0) + size_bytes
    return relayed, np.asarray(paths.row)[: paths.count]
