"""How busy each node was in a run, and where one more port would help most."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.analysis.report.links import LinkUse
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.fabric.network import Network


class NodeUse(NamedTuple):
    name: str
    load: float
    """The share of its ports' and fixed links' capacity that carried bytes."""
    relayed_load: float
    """The part of `load` that was on paths of several links."""
    transfers: int
    mean_flow_time: float | None
    """Weighted, of the transfers from it and to it."""
    waiting_share: float
    """Of the weighted time that all transfers took beyond their first tick, the share put down to it."""


def node_uses(
    demand: TraceColumns,
    network: Network,
    flow_times: NDArray[np.float64],
    extra_ticks: NDArray[np.float64],
    links: Sequence[LinkUse],
    tick_count: int,
) -> list[NodeUse]:
    """Those that are not drained, in the order in which they should gain from one more port."""
    weights = _at_ends(demand, demand.weight, demand.weight)
    weights[weights == 0] = 1  # A trace may name nodes that have no transfers.
    counts = _at_ends(demand, np.ones(len(demand)), np.ones(len(demand)))
    means = _at_ends(demand, demand.weight * flow_times, demand.weight * flow_times) / weights
    shares = _waiting_shares(demand, demand.weight * extra_ticks, network)
    figures = dict(zip(demand.nodes, np.column_stack([counts, means, shares]).tolist(), strict=True))
    used: Counter[str] = Counter()
    relayed: Counter[str] = Counter()
    for link in links:
        for end in link.a, link.b:
            used[end] += round(link.used_bytes)
            relayed[end] += round(link.relayed_bytes)
    nodes = []
    for name in network.node_numbers:
        if capacity_bytes := network.tick_bytes(name) * (1 + network.duplex) * tick_count:
            count, mean, share = figures.get(name, (0, 0.0, 0.0))
            loads = used[name] / capacity_bytes, relayed[name] / capacity_bytes
            nodes.append(NodeUse(name, *loads, int(count), mean if count else None, share))
    # One more port shortens a node's waiting by about its share of the node's new capacity.
    return sorted(
        nodes,
        key=lambda node: (
            -node.waiting_share / (network.tick_bytes(node.name) + network.slot_bytes),
            -node.load,
        ),
    )


def _waiting_shares(
    demand: TraceColumns, waits: NDArray[np.float64], network: Network
) -> NDArray[np.float64]:
    """A transfer's wait is split between its ends. Most goes to the one that has more waiting per port."""
    if not waits.any():
        return np.zeros(len(demand.nodes))
    capacities = np.array([network.tick_bytes(node) or 1 for node in demand.nodes], float)
    pressures = _at_ends(demand, waits, waits) / capacities
    squares = (pressures / pressures.max()) ** 2 + np.finfo(float).tiny
    at_src = waits * (squares[demand.src] / (squares[demand.src] + squares[demand.dst]))
    return _at_ends(demand, at_src, waits - at_src) / float(waits.sum())


def _at_ends(
    demand: TraceColumns, at_src: NDArray[np.float64], at_dst: NDArray[np.float64]
) -> NDArray[np.float64]:
    nodes = len(demand.nodes)
    return np.asarray(np.bincount(demand.src, at_src, nodes) + np.bincount(demand.dst, at_dst, nodes), float)
