"""Refuses a trace that would never finish, before any time is spent on it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.fabric.network import Network
from controller.core.policies.catalogue import make_policy
from controller.errors import InputError, quote, suggest
from controller.workloads.trace import Row

MAX_BUSY_TICKS = 10**8
_NAMED_PAIRS = 5


class TooLargeError(InputError):
    """The trace is beyond what a method can handle, though others may."""


class UnservedError(InputError):
    """One policy cannot serve the trace, though another may."""


def check_feasible(rows: Sequence[Row], network: Network, policy: str = "hdf") -> None:
    """Raises `InputError`, which names the first transfer or the node at fault."""
    if not rows:
        raise InputError("the trace has no transfers")
    if network.slot_bytes < 1:
        raise InputError("the link rate and the tick leave less than one byte a tick")
    demand = TraceColumns.of(rows)
    has_ports = all(network.degrees.get(node) for node in demand.nodes)
    for src, dst, first in () if has_ports else demand.pairs:
        if obstacle := _missing_end(src, network) or _missing_end(dst, network):
            raise InputError(f"transfer {quote(demand[first].id)} can never run: {obstacle}")
    if network.limits_reach or not has_ports or policy == "static":
        _check_pairs(demand, network, policy)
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


def check_circuits_only(rows: Sequence[Row], network: Network) -> None:
    """For the methods that know nothing but direct circuits."""
    if network.fixed_bytes:
        raise InputError("this method is for circuits alone, and the network has fixed links")
    check_feasible(rows, network)


def check_one_switch(network: Network) -> None:
    """For the methods that take any two free ports to make a circuit."""
    if network.fabric and len(network.fabric.switches) > 1:
        raise InputError("this method is for one switch, and the network has several")


def _missing_end(node: str, network: Network) -> str | None:
    if node not in network.degrees:
        return f"node {quote(node)} is not in the config{suggest(node, network.degrees)}"
    if not network.degrees[node] and node not in network.fixed_peers:
        return f"node {quote(node)} has degree 0"
    return None


def _check_pairs(demand: TraceColumns, network: Network, name: str) -> None:
    policy = make_policy(name, network)
    obstacle = partial(policy.obstacle, network) if policy.relays else partial(_direct_obstacle, network)
    unserved = [(first, src, dst, why) for src, dst, first in demand.pairs if (why := obstacle(src, dst))]
    if unserved:
        first, *_, why = unserved[0]
        others = [f"{quote(src)} to {quote(dst)}" for _, src, dst, _ in unserved[1 : 1 + _NAMED_PAIRS]]
        if len(unserved) > 1 + _NAMED_PAIRS:
            others.append(f"{len(unserved) - 1 - _NAMED_PAIRS:,} more pairs")
        likewise = f". The same holds for {', '.join(others)}" if others else ""
        raise UnservedError(f"transfer {quote(demand[first].id)} can never run: {why}{likewise}")


def _direct_obstacle(network: Network, src: str, dst: str) -> str | None:
    if not network.can_link(src, dst):
        why = network.fabric and network.fabric.obstacle(src, dst)
        return f"{quote(src)} and {quote(dst)} are out of each other's reach" + (f": {why}" if why else "")
    if not (network.degrees[src] and network.degrees[dst]) and dst not in network.fixed_peers.get(src, ()):
        return f"no fixed link joins {quote(src)} and {quote(dst)}, one has no ports, and nothing is relayed"
    return None
