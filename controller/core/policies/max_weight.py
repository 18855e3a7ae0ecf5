"""The baseline that is known for its throughput."""

from itertools import chain

import numpy as np
import rustworkx

from controller.core.allocation import Allocation
from controller.core.backlog import Backlog
from controller.core.pair import Pair
from controller.core.policies.base import Policy
from controller.core.transfer import Transfer

EXACT_PAIRS = 1000
"""With more pairs waiting, a matching chooses from a shortlist."""
_SHORTLIST_A_NODE = 8


class MaxWeight(Policy):
    """Repeats a maximum-weight matching on each pair's queued bytes until no pair can get a circuit.

    Within a pair, the oldest transfer goes first.
    """

    add_worths = np.add

    def rank(self, transfer: Transfer) -> float:
        return transfer.release

    def allocate(self, allocation: Allocation) -> None:
        backlog = allocation.backlog
        exact = backlog.pair_count() <= EXACT_PAIRS
        if exact:
            backlog.take_all()
        while pairs := (_waiting if exact else _shortlist)(backlog, allocation.free):
            for pair in _heaviest_matching(pairs):
                allocation.open(pair)


def _waiting(backlog: Backlog, free: list[int]) -> list[Pair]:
    """The pairs at hand that could use another circuit, heaviest first."""
    pairs = [pair for pair in backlog.at_hand.values() if free[pair.a] and free[pair.b] and pair.head()]
    return sorted(pairs, key=_place)


def _place(pair: Pair) -> tuple[float, int]:
    return -float(pair.waiting_bytes()), pair.key


def _shortlist(backlog: Backlog, free: list[int]) -> list[Pair]:
    """Heaviest first, each pair for which both ends still have room on the list."""
    room = [_SHORTLIST_A_NODE if ports else 0 for ports in free]
    at_hand = [(_place(pair), pair) for pair in reversed(_waiting(backlog, free))]
    listed = []

    def consider(pair: Pair) -> None:
        if room[pair.a] and room[pair.b]:
            room[pair.a] -= 1
            room[pair.b] -= 1
            listed.append(pair)

    for place, row, a, b in chain.from_iterable(backlog.shelved(room)):
        while at_hand and at_hand[-1][0] < (place, a * len(free) + b):
            consider(at_hand.pop()[1])
        if room[a] and room[b]:
            consider(backlog.take(row, a, b))
    while at_hand:
        consider(at_hand.pop()[1])
    return listed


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
