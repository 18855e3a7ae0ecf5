"""Refuses a trace that would never finish, before any time is spent on it."""

from collections import Counter
from collections.abc import Sequence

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
    pair_bytes: dict[tuple[str, str], int] = {}
    for row in rows:
        pair = row.src, row.dst
        if pair not in pair_bytes and (obstacle := _obstacle(*pair, network)):
            raise InputError(f"transfer {quote(row.id)} can never run: {obstacle}")
        pair_bytes[pair] = pair_bytes.get(pair, 0) + row.size
    node_bytes: Counter[str] = Counter()
    for pair, size in pair_bytes.items():
        for node in pair:
            node_bytes[node] += size
    for node, size in node_bytes.items():
        ticks = size // (network.degrees[node] * network.slot_bytes) + network.dark_ticks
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
