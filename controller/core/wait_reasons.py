"""Says what a transfer is doing, and if it waits, why."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from controller.core.allocation import Allocation
from controller.core.fabric.resources import FREE, USABLE
from controller.core.link_loads import Path, named_paths
from controller.core.policies.base import Policy
from controller.core.transfers.states import ARRIVED, DISPLACED, HELD, QUEUED, SCHEDULED, TAKEN


class Situation(NamedTuple):
    state: Literal["scheduled", "waiting", "running"]
    reason: str | None = None
    paths: Sequence[Path] = ()
    """Where a running transfer's bytes go in this tick."""
    competes: bool = False
    """Whether it waits only for its turn, and nothing is out of order."""


def situation(
    allocation: Allocation,
    policy: Policy,
    row: int,
    now: float | None,
    closed: Mapping[str, str],
    halted: str | None,
) -> Situation:
    """`now` is when the open tick began, if there is one."""
    table = allocation.backlog.transfers
    if table.state[row] == SCHEDULED:
        return Situation("scheduled", "its release time has not come")
    if table.granted_bytes[row]:
        return Situation(
            "running", None, named_paths(allocation, row, allocation.routing.paths.of_transfer(row, table))
        )
    ends = table.node_names[table.src[row]], table.node_names[table.dst[row]]
    reason = _obstacle(allocation, *ends, closed) or policy.obstacle(allocation.network, *ends) or halted
    if reason is None and now is None:
        reason = "the next tick has not been planned yet"
    is_new = table.state[row] == QUEUED and now is not None and table.release[row] > now
    competes = not reason and table.state[row] >= QUEUED
    return Situation(
        "waiting",
        reason or _competition(allocation, ARRIVED if is_new else table.state[row], *ends),
        (),
        competes,
    )


def _obstacle(allocation: Allocation, src: str, dst: str, closed: Mapping[str, str]) -> str | None:
    network = allocation.network
    for node in (src, dst):
        if node not in network.degrees:
            return f"node {node} is missing from the config"
        if not network.tick_bytes(node):
            return f"node {node} is drained: its degree is 0"
        if allocation.ports.usable[network.node_numbers[node]] == 0 and node not in network.fixed_peers:
            if network.fabric and (
                out := network.fabric.switches_of[node] & allocation.ports.out_of_use.switches
            ):
                return f"node {node} has no port left: switch {' and '.join(sorted(out))} is out of use"
            return f"every port of {node} is dead"
        if node in closed:
            return closed[node]
    return None


def _competition(allocation: Allocation, state: int, src: str, dst: str) -> str:
    network, ports = allocation.network, allocation.ports
    numbers = network.node_numbers
    if state == HELD:
        return "it is held back"
    if state in (ARRIVED, DISPLACED):
        return "it arrived after this tick was planned"
    pair = allocation.pairs.find(numbers[src], numbers[dst])
    if allocation.backlog.relays and state != TAKEN:
        if allocation.pairs.pinned[pair] and not allocation.links.of(pair):
            return "its circuit is still dark"
        crowded = "no lit path between its nodes has room left after the transfers that go first"
        has_ports = allocation.free[numbers[src]] and allocation.free[numbers[dst]]
        shortage = has_ports and network.can_join(src, dst) and _shortage(allocation, src, dst)
        return f"{crowded}, and there is {shortage}" if shortage else crowded
    if allocation.backlog.relays:
        return "the switch did not confirm a circuit on its path"
    if state == TAKEN:
        return (
            "its circuit is still dark"
            if allocation.pairs.circuits[pair]
            else "the switch did not confirm its circuit"
        )
    if allocation.grants.cut_short and allocation.pairs.claims[pair] and not allocation.wanting(pair):
        return "this tick has taken as many transfers as it may"
    for node in (src, dst):
        if not network.degrees[node] and not allocation.pairs.fixed_bytes(pair):
            return f"node {node} has no ports, and this policy uses a fixed link only for its own two nodes"
    if allocation.pairs.fixed_bytes(pair) and not allocation.pairs.circuits[pair]:
        return "its fixed link serves transfers that go first"
    full = [node for node in (src, dst) if not allocation.free[numbers[node]]]
    if not full:
        return _shortage(allocation, src, dst) or "the policy has not chosen its pair"
    dead = [node for node in full if ports.usable[numbers[node]] < network.degrees[node]]
    state_of_ports = "dead or out of use" if network.fabric and ports.out_of_use.switches else "dead"
    note = f" ({' and '.join(dead)}: some ports are {state_of_ports})" if dead else ""
    return f"every port of {' and of '.join(full)} serves transfers that go first{note}"


def _shortage(allocation: Allocation, src: str, dst: str) -> str | None:
    """Why no further circuit fits between two nodes that both have a free port."""
    fabric, numbers = allocation.network.fabric, allocation.network.node_numbers
    resources, search = allocation.ports.resources, allocation.routed.search
    a, b = numbers[src], numbers[dst]
    if fabric is None or not allocation.is_routed:
        return None
    if resources.share_a_switch(FREE, a, b) or search.exists(a, b, FREE):
        return None
    if (fibre := search.full_fibre(a, b)) >= 0:
        return f"no free channel between {' and '.join(fabric.fibres[fibre].ends)}, and no way round"
    if resources.share_a_switch(USABLE, a, b):
        return f"no switch on which both {src} and {dst} have a free port"
    if search.exists(a, b, USABLE):
        return f"no free channel between {src} and {dst}: none is free along a whole route between free ports"
    return f"no route between {src} and {dst} that is in use"
