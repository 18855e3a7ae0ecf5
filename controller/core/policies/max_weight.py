"""The baseline that is known for its throughput."""

import rustworkx

from controller.core.allocation import Allocation
from controller.core.pair import Pair
from controller.core.policies.base import Policy
from controller.core.transfer import Transfer


class MaxWeight(Policy):
    """Repeats a maximum-weight matching on each pair's queued bytes until no pair can get a circuit.

    Within a pair, the oldest transfer goes first.
    """

    def rank(self, transfer: Transfer) -> float:
        return transfer.release

    def allocate(self, allocation: Allocation) -> None:
        free = allocation.free
        pairs = list(allocation.backlog.pairs.values())
        while pairs := [pair for pair in pairs if free[pair.a] and free[pair.b] and pair.waiting_bytes()]:
            for pair in _heaviest_matching(pairs):
                allocation.open(pair)


def _heaviest_matching(pairs: list[Pair]) -> list[Pair]:
    if len(pairs) == 1:
        return pairs
    vertex: dict[int, int] = {}
    edges = [
        (vertex.setdefault(pair.a, len(vertex)), vertex.setdefault(pair.b, len(vertex)), pair)
        for pair in pairs
    ]
    graph: rustworkx.PyGraph[int, Pair] = rustworkx.PyGraph()
    graph.add_nodes_from(list(vertex))
    graph.add_edges_from(edges)
    matching = rustworkx.max_weight_matching(graph, weight_fn=Pair.waiting_bytes)
    return [graph.get_edge_data(*ends) for ends in sorted(map(sorted, matching))]
