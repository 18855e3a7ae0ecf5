"""How fast each path of a tick may be filled, and when it is lit."""

import functools
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from controller.protocol.grants import Grant
from controller.protocol.paths import Pace
from controller.service.ledger.ledger import Ledger

_SLACK = 3
"""New paths start late, and short grants end early. So each may exceed its part of a link so many times."""


def paths_of(grant: Grant) -> list[tuple[tuple[str, ...], int]]:
    return [(share.nodes, share.bytes) for share in grant.paths] or [((grant.src, grant.dst), grant.bytes)]


def paces_of(
    grants: Iterable[Grant], ledger: Ledger, elapsed_seconds: float = 0.0
) -> dict[tuple[str, ...], Pace]:
    """By path. `elapsed_seconds` have passed since the switches got their commands."""
    on_path, on_link = Counter[tuple[str, ...]](), Counter[tuple[str, str]]()
    for grant in grants:
        for nodes, size_bytes in paths_of(grant):
            on_path[nodes] += size_bytes
    for nodes, size_bytes in on_path.items():
        on_link.update(dict.fromkeys(pairwise(nodes), size_bytes))
    link, tick_seconds, paces = functools.cache(ledger.engine.link), ledger.engine.network.tick_seconds, {}
    for nodes, size_bytes in on_path.items():
        hops = list(pairwise(nodes))
        tick_bytes = min(
            link(*hop).tick_bytes * min(1, _SLACK * size_bytes / max(1, on_link[hop])) for hop in hops
        )
        paces[nodes] = Pace(
            nodes,
            size_bytes,
            tick_bytes / tick_seconds,
            sum(ledger.config.round_trip_seconds(*hop) for hop in hops),
            max(0.0, max(link(*hop).dark_share for hop in hops) * tick_seconds - elapsed_seconds),
            any(link(*hop).has_circuits for hop in hops),
        )
    return paces
