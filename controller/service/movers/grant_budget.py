"""Cuts a tick's grants down to what both ends can be told."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from controller.protocol.grants import Grant

Route: TypeAlias = tuple[str, str]
"""A source and a destination."""


class Offer(NamedTuple):
    key: str
    grant: Grant
    packed_bytes: int


def ration(offers: Mapping[Route, Sequence[Offer]], room: Mapping[str, int]) -> dict[Route, Sequence[Offer]]:
    """The first offers of each route, within each node's `room` in bytes. A node's first may exceed it.

    Routes get equal shares before any gets more, so that many small transfers on one do not shut out another.
    """
    routes_at = Counter(node for route in offers for node in route)
    left, counts = dict(room), dict.fromkeys(offers, 0)
    for equal_shares in (True, False):
        for route, waiting in offers.items():
            allowed = min(room[node] // routes_at[node] if equal_shares else left[node] for node in route)
            if not equal_shares and all(left[node] == room[node] for node in route):
                allowed = max(allowed, waiting[0].packed_bytes)
            count, used = counts[route], 0
            while count < len(waiting) and used + waiting[count].packed_bytes <= allowed:
                used += waiting[count].packed_bytes
                count += 1
            counts[route] = count
            for node in route:
                left[node] -= used
    return {route: offers[route][:count] for route, count in counts.items() if count}
