"""Says what a transfer is doing, and if it waits, why."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from controller.core.allocation import Allocation
from controller.core.states import ARRIVED, DISPLACED, HELD, SCHEDULED, TAKEN


class Situation(NamedTuple):
    state: Literal["scheduled", "waiting", "running"]
    reason: str | None = None


def situation(
    allocation: Allocation, row: int, now: float | None, closed: Mapping[str, str], halted: str | None
) -> Situation:
    """`now` is when the open tick began, if there is one."""
    table = allocation.backlog.transfers
    if table.state[row] == SCHEDULED:
        return Situation("scheduled", "its release time has not come")
    if table.granted_bytes[row]:
        return Situation("running")
    ends = table.node_names[table.src[row]], table.node_names[table.dst[row]]
    reason = _obstacle(allocation, *ends, closed) or halted
    if reason is None and now is None:
        reason = "the next tick has not been planned yet"
    return Situation("waiting", reason or _competition(allocation, table.state[row], *ends))


def _obstacle(allocation: Allocation, src: str, dst: str, closed: Mapping[str, str]) -> str | None:
    network = allocation.network
    for node in (src, dst):
        if node not in network.degrees:
            return f"node {node} is missing from the config"
        if network.degrees[node] == 0:
            return f"node {node} is drained: its degree is 0"
        if allocation.ports.usable[network.node_numbers[node]] == 0:
            return f"every port of {node} is dead"
        if node in closed:
            return closed[node]
    if not network.can_join(src, dst):
        return f"{src} and {dst} are out of each other's reach"
    return None


def _competition(allocation: Allocation, state: int, src: str, dst: str) -> str:
    network, ports = allocation.network, allocation.ports
    numbers = network.node_numbers
    if state == HELD:
        return "it is held back"
    if state in (ARRIVED, DISPLACED):
        return "it arrived after this tick was planned"
    pair = allocation.pairs.find(numbers[src], numbers[dst])
    if state == TAKEN:
        return (
            "its circuit is still dark"
            if allocation.pairs.circuits[pair]
            else "the switch did not confirm its circuit"
        )
    if allocation.grants.cut_short and allocation.pairs.claims[pair] and not allocation.wanting(pair):
        return "this tick has taken as many transfers as it may"
    full = [node for node in (src, dst) if not allocation.free[numbers[node]]]
    if not full:
        return "the policy has not chosen its pair"
    dead = [node for node in full if ports.usable[numbers[node]] < network.degrees[node]]
    note = f" ({' and '.join(dead)}: some ports are dead)" if dead else ""
    return f"every port of {' and of '.join(full)} serves transfers that go first{note}"
