"""The baseline that is known for its throughput."""

from collections.abc import Sequence

import rustworkx

from controller.core.allocation import Allocation
from controller.core.policies.base import Policy
from controller.core.queues import Queue, remaining_bytes
from controller.core.table import Place
from controller.core.transfer import Transfer

EXACT_PAIRS = 1000
"""With more pairs waiting, a matching chooses from a shortlist."""
_SHORTLIST_A_NODE = 8


class MaxWeight(Policy):
    """Repeats a maximum-weight matching on each pair's queued bytes until no pair can get a circuit.

    Within a pair, the oldest transfer goes first.
    """

    heads_decide = False

    def rank(self, transfer: Transfer) -> float:
        return transfer.release

    def place(self, key: int, queues: Sequence[Queue]) -> Place:
        return _place(key, sum(map(remaining_bytes, queues)))

    def allocate(self, allocation: Allocation) -> None:
        per_node = EXACT_PAIRS if len(allocation.lineup) <= EXACT_PAIRS else _SHORTLIST_A_NODE
        while places := _shortlist(allocation, per_node):
            for key in _heaviest_matching(places, len(allocation.free)):
                allocation.open(key)


def _place(key: int, waiting_bytes: int) -> Place:
    return -float(waiting_bytes), key, 0, key


def _shortlist(allocation: Allocation, per_node: int) -> list[Place]:
    """Heaviest first, each pair that could use another circuit while both ends have room on the list."""
    free = allocation.free
    room, nodes = [per_node if ports else 0 for ports in free], len(free)
    served = allocation.claims.keys() | allocation.pinned.keys()
    again = []
    for key in served:
        if free[key // nodes] and free[key % nodes]:
            given = allocation.given_bytes(key)
            if left := sum(
                max(0, remaining_bytes(queue) - given) for queue in allocation.backlog.queues_of(key)
            ):
                again.append(_place(key, left))
    listed = []
    for place in allocation.lineup.in_order(room, sorted(again), served):
        room[place[3] // nodes] -= 1
        room[place[3] % nodes] -= 1
        listed.append(place)
    return listed


def _heaviest_matching(places: list[Place], nodes: int) -> list[int]:
    """The keys of its pairs."""
    if len(places) == 1:
        return [places[0][3]]
    vertex: dict[int, int] = {}
    edges = [
        (vertex.setdefault(key // nodes, len(vertex)), vertex.setdefault(key % nodes, len(vertex)), -first)
        for first, _, _, key in places
    ]
    graph: rustworkx.PyGraph[int, float] = rustworkx.PyGraph()
    graph.add_nodes_from(list(vertex))
    graph.add_edges_from(edges)
    matching = sorted(map(sorted, rustworkx.max_weight_matching(graph, weight_fn=int)))
    return [min(graph[u], graph[v]) * nodes + max(graph[u], graph[v]) for u, v in matching]
