"""The baseline that is known for its throughput."""

from typing import NamedTuple

import numpy as np

from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array, as_ints
from controller.core.backlog.backlog import Backlog
from controller.core.policies.base import Policy

EXACT_PAIRS = 1000
"""With more pairs waiting, a matching chooses from a shortlist."""
_SHORTLIST_A_NODE = 8


class _Candidate(NamedTuple):
    a: int
    b: int
    pair: int
    waiting_bytes: float


class MaxWeight(Policy):
    """Repeats a maximum-weight matching on each pair's queued bytes until no pair can get a circuit.

    Within a pair, the oldest transfer goes first.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ranks_pairs = True

    def rank_pair(self, backlog: Backlog, pair: int) -> float:
        return -_left_bytes(backlog, pair, 0.0)

    def allocate(self, allocation: Allocation) -> None:
        per_node = EXACT_PAIRS if allocation.backlog.turns.count <= EXACT_PAIRS else _SHORTLIST_A_NODE
        while candidates := _shortlist(allocation, per_node):
            # On a fabric, the pairs of a matching may compete for a channel.
            matching = _heaviest_matching(candidates)
            if allocation.is_routed:
                matching.sort(key=lambda each: -each.waiting_bytes)
            for each in matching:
                allocation.open(each.pair)


def _left_bytes(backlog: Backlog, pair: int, given_bytes: float) -> float:
    lanes = range(pair * backlog.ways, (pair + 1) * backlog.ways)
    return sum([max(0.0, backlog.waiting_bytes(lane) - given_bytes) for lane in lanes])


def _shortlist(allocation: Allocation, per_node: int) -> list[_Candidate]:
    """Heaviest first, each pair that could use another circuit while both ends have room on the list."""
    turns, pairs = allocation.backlog.turns, allocation.pairs
    room = as_ints(np.where(as_array(allocation.free) > 0, per_node, 0))
    turns.begin_round(room)
    for pair in {*allocation.claims.claimants.copy().tolist(), *allocation.head_starts.copy().tolist()}:
        turns.skip(pair)
        if (
            allocation.has_ports(pair)
            and allocation.backlog.head(pair)
            and (left := _left_bytes(allocation.backlog, pair, allocation.given_bytes(pair)))
        ):
            turns.again(pair, -left, 0.0, pairs.key(pair))
    listed = []
    while pair := turns.next():
        if not allocation.claims.fits(pair) or allocation.is_held_back(pair):
            continue
        a, b = divmod(pairs.key(pair), pairs.nodes)
        room[a] -= 1
        room[b] -= 1
        listed.append(_Candidate(a, b, pair, -turns.rank_now))
    return listed


def _heaviest_matching(candidates: list[_Candidate]) -> list[_Candidate]:
    if len(candidates) == 1:
        return candidates
    import rustworkx

    vertex: dict[int, int] = {}
    edges = [
        (vertex.setdefault(each.a, len(vertex)), vertex.setdefault(each.b, len(vertex)), each)
        for each in candidates
    ]
    graph: rustworkx.PyGraph[int, _Candidate] = rustworkx.PyGraph()
    graph.add_nodes_from(list(vertex))
    graph.add_edges_from(edges)
    matching = rustworkx.max_weight_matching(graph, weight_fn=lambda each: int(each.waiting_bytes))
    return [graph.get_edge_data(u, v) for u, v in sorted(map(sorted, matching))]
