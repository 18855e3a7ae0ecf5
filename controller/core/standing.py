"""Says what a transfer is doing, and if it waits, why. The cost does not depend on the backlog."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from controller.core.engine import Engine
from controller.core.transfer import Transfer


class Standing(NamedTuple):
    state: Literal["scheduled", "waiting", "running"]
    reason: str | None = None


def standing(engine: Engine, transfer: Transfer, closed: Mapping[str, str], halted: str | None) -> Standing:
    """`closed` says why nodes get no circuits, and `halted` why nothing at all moves."""
    if transfer.key in engine.transfers.scheduled:
        return Standing("scheduled", "its release time has not come")
    if transfer.granted_bytes:
        return Standing("running")
    return Standing(
        "waiting", _obstacle(engine, transfer, closed) or halted or _competition(engine, transfer)
    )


def _obstacle(engine: Engine, transfer: Transfer, closed: Mapping[str, str]) -> str | None:
    network = engine.network
    for node in (transfer.src, transfer.dst):
        if node not in network.degrees:
            return f"node {node} is missing from the config"
        if network.degrees[node] == 0:
            return f"node {node} is drained: its degree is 0"
        if engine.ports.usable[network.node_numbers[node]] == 0:
            return f"every port of {node} is dead"
        if node in closed:
            return closed[node]
    if not network.can_join(transfer.src, transfer.dst):
        return f"{transfer.src} and {transfer.dst} are out of each other's reach"
    return None


def _competition(engine: Engine, transfer: Transfer) -> str:
    allocation, network = engine.allocation, engine.network
    if allocation is None:
        return "the next tick has not been planned yet"
    if not transfer.queued:
        if transfer.release > allocation.now:
            return "it arrived after this tick was planned"
        if network.pair_key(transfer.src, transfer.dst) in engine.ports.bundles:
            return "its circuit is still dark"
        return "the switch did not confirm its circuit"
    full = [node for node in (transfer.src, transfer.dst) if not allocation.free[network.node_numbers[node]]]
    if not full:
        return "the policy has not chosen its pair"
    dead = [node for node in full if engine.ports.usable[network.node_numbers[node]] < network.degrees[node]]
    note = f" ({' and '.join(dead)}: some ports are dead)" if dead else ""
    return f"every port of {' and of '.join(full)} serves transfers that go first{note}"
