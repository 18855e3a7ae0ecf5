"""Refuses a trace that would never finish, before any time is spent on it."""

from collections.abc import Sequence

import numpy as np

from controller.analysis.demand import Demand
from controller.core.network import Network
from controller.errors import InputError, quote, suggest
from controller.workloads.trace import Row

MAX_BUSY_TICKS = 10**8


class TooLargeError(InputError):
    """The trace is beyond what a method can handle, though others may."""


def check_feasible(rows: Sequence[Row], network: Network) -> None:
    """Raises `InputError`, which names the first transfer or the node at fault."""
    if not rows:
        raise InputError("the trace has no transfers")
    if network.slot_bytes < 1:
        raise InputError("the link rate and the tick leave less than one byte a tick")
    demand = Demand.of(rows)
    for src, dst, first in demand.pairs:
        if obstacle := _obstacle(src, dst, network):
            raise InputError(f"transfer {quote(demand[first].id)} can never run: {obstacle}")
    node_bytes = sum(np.bincount(end, demand.size, len(demand.nodes)) for end in (demand.src, demand.dst))
    for node, size in zip(demand.nodes, np.asarray(node_bytes).tolist(), strict=True):
        ticks = int(size) // network.tick_bytes(node) + network.dark_ticks
        if ticks > MAX_BUSY_TICKS:
            raise TooLargeError(
                f"node {quote(node)} would be busy for {ticks:,} ticks, and the limit is {MAX_BUSY_TICKS:,}: "
                "check the unit of the sizes, or choose a longer tick or a faster link"
            )


def check_cells(cells: int, max_cells: int) -> None:
    """A program's size is counted in cells: one for each transfer and each tick in which it may run."""
    if cells > max_cells:
        raise TooLargeError(
            f"it needs {cells:,} cells (transfers x ticks) or more; the limit is {max_cells:,}"
        )


def _obstacle(src: str, dst: str, network: Network) -> str | None:
    for node in (src, dst):
        if node not in network.degrees:
            return f"node {quote(node)} is not in the config{suggest(node, network.degrees)}"
        if not network.degrees[node]:
            return f"node {quote(node)} has degree 0"
    if not network.can_join(src, dst):
        return f"{quote(src)} and {quote(dst)} are out of each other's reach"
    return None
