"""Decides what one change may do to a shared switch. No I/O."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

from adapters.circuit import Circuit, Port
from adapters.polatis.cabling import Cabling
from adapters.polatis.session import CrossConnect


@dataclass
class Change:
    remove: set[CrossConnect] = field(default_factory=set)
    add: list[Circuit] = field(default_factory=list)
    refused: dict[Port, str] = field(default_factory=dict)
    """The ports at fault, each with the reason."""


def plan_change(
    cabling: Cabling,
    existing: Set[CrossConnect],
    out_of_service: Mapping[int, str],
    remove: Sequence[Circuit],
    add: Sequence[Circuit],
) -> Change:
    """A Polatis takes over a busy port without a word, so every conflict has to be found here."""
    change = Change()
    for circuit in remove:
        if all(map(cabling.has, circuit.ports)):
            change.remove |= cabling.halves(circuit) & existing
    kept = existing - change.remove
    lit = cabling.circuits(kept)
    busy = {port for circuit in lit for port in circuit.ports}
    holders = {switch_port: cross_connect for cross_connect in kept for switch_port in cross_connect}

    def fault(port: Port) -> str | None:
        if not cabling.has(port):
            return "is not cabled to the switch"
        if port in busy:
            return "is busy"
        for side in cabling.sides(port):
            if side in out_of_service:
                return f"is on switch port {side}, which is {out_of_service[side]}"
            for far_side in holders.get(side, ()):
                if cabling.owner(far_side) is None:
                    return f"is on switch port {side}, which someone has joined to switch port {far_side}"
        return None

    for circuit in dict.fromkeys(add):
        if circuit in lit:
            continue
        if faults := {port: reason for port in circuit.ports if (reason := fault(port))}:
            change.refused |= faults
        elif len(set(circuit.ports)) == 1:
            change.refused[circuit.ports[0]] = "cannot be joined to itself"
        else:
            # Whatever still holds these ports is half a circuit between ports of ours.
            sides = [side for port in circuit.ports for side in cabling.sides(port)]
            change.remove |= {holders[side] for side in sides if side in holders} - cabling.halves(circuit)
            change.add.append(circuit)
            busy.update(circuit.ports)
    return change
