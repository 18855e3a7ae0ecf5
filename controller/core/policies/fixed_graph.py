"""Claims the circuits of a graph that was drawn beforehand."""

import cython  # noqa: F401 (has this module compiled)

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Ints
from controller.core.fabric.cabling import Route
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.routed_claims import RoutedClaims

RoutedCircuits = dict[tuple[int, int, Route], int]
"""By the numbers of two nodes and a route, how many circuits take it. Strands are all numbered 0."""


def claim_routes(allocation: Allocation, circuits: RoutedCircuits) -> None:
    """On the routes that they were drawn with, all are sure to fit, unless a part is booked or out of use."""
    claims: RoutedClaims = allocation.routed
    for (a, b, route), count in circuits.items():
        pair: int = allocation.pair_of(a, b)
        for _ in range(count - claims.count_on(pair, claims.needs_on(pair, route))):
            claims.try_claim_on(pair, route)


def claim_each(allocation: Allocation, a: Ints, b: Ints, circuits: Ints) -> None:
    """Let the nodes `a[i]` and `b[i]` have `circuits[i]` circuits in all, as far as they fit."""
    pairs: Pairs = allocation.pairs
    for index in range(len(a)):
        pair: int = allocation.pair_of(a[index], b[index])
        while pairs.claims[pair] + pairs.pinned[pair] < circuits[index] and allocation.claims.try_claim(pair):
            pass
