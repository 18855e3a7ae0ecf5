"""How full the links and the nodes are in the open tick."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from adapters import Circuit
from controller.core.engine import Engine


class LinkState(Struct):
    """All circuits and fixed links between two nodes. Bytes are for this tick, both directions together."""

    a: str
    b: str
    fixed_bits_per_second: float = 0.0
    capacity_bytes: int = 0
    used_bytes: int = 0
    relayed_bytes: int = 0
    """The part of `used_bytes` that is on paths of several links."""


def link_states(engine: Engine) -> list[LinkState]:
    """Every fixed link, and every pair whose circuits are lit."""
    names, loads = list(engine.network.node_numbers), engine.link_loads()
    links = {
        (names[a], names[b]): LinkState(names[a], names[b], 0.0, int(capacity), int(used), int(relayed))
        for a, b, capacity, used, relayed in zip(*(column.tolist() for column in loads), strict=True)
    }
    for ends, size_bytes in engine.network.fixed_bytes.items():
        link = links.setdefault(ends, LinkState(*ends))
        link.fixed_bits_per_second = 8 * size_bytes / engine.network.tick_seconds
    return list(links.values())


def node_loads(engine: Engine) -> dict[str, float]:
    """For each node that is not drained, the share of its ports' and fixed links' capacity that is in use."""
    network, loads = engine.network, engine.link_loads()
    used = np.bincount(np.concatenate([loads.a, loads.b]), np.tile(loads.used_bytes, 2), len(network.degrees))
    return {
        node: used_bytes / (capacity_bytes * (1 + network.duplex))
        for node, used_bytes in zip(network.node_numbers, used.tolist(), strict=True)
        if (capacity_bytes := network.tick_bytes(node))
    }


def idle_circuits(engine: Engine, circuits: Sequence[Circuit], links: Sequence[LinkState]) -> list[int]:
    """The positions of those that carry nothing. Under relaying, parallel circuits count as one link."""
    if engine.policy.relays:
        in_use = {(link.a, link.b) for link in links if link.used_bytes}
        return [position for position, each in enumerate(circuits) if (each.a, each.b) not in in_use]
    carrying, idle = Counter(engine.busy_circuits()), []
    for position, circuit in enumerate(circuits):
        carrying[circuit.a, circuit.b] -= 1
        if carrying[circuit.a, circuit.b] < 0:
            idle.append(position)
    return idle
