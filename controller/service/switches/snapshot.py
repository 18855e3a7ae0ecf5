"""What the switches' last answers add up to."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

from adapters.cables import SOLE_SWITCH, far_switch
from adapters.circuit import Circuit, Port
from controller.core.fabric.cabling import FibreEnds, OutOfUse, Route, fibre_ends
from controller.protocol.messages import RoutedCircuit
from controller.service.switches.parts import join
from controller.service.switches.switch import Switch

Channel = tuple[FibreEnds, int]


@dataclass(frozen=True)
class Snapshot:
    lit: Set[Circuit]
    """Every switch on its route has shown its part."""
    expected: Set[Circuit]
    """What to plan on: the lit circuits, as the changes under way will leave them."""
    routes: Mapping[Circuit, Route]
    """Of those expected, if there are several switches."""
    dead_ports: Set[Port]
    out_of_use: OutOfUse
    spared: Mapping[str, Set[Circuit]]
    """By switch, the parts to leave alone."""


def take_snapshot(switches: Mapping[str, Switch], now: float) -> Snapshot:
    seen: dict[str, Set[Circuit]] = {}
    expected: dict[str, Set[Circuit]] = {}
    spared: dict[str, Set[Circuit]] = {}
    ports: set[Port] = set()
    channels: set[Channel] = set()
    for name, switch in switches.items():
        if not switch.is_up and name != SOLE_SWITCH:
            continue
        seen[name] = switch.seen
        expected[name] = switch.expected
        if resting := switch.dead_ports.resting(now):
            # A part that will not come off a port is hidden, or every plan would count on removing it.
            # Its other port is just as taken.
            spared[name] = {each for each in seen[name] if not resting.isdisjoint(each.ports)}
            resting |= {port for each in spared[name] for port in each.ports}
            expected[name] = {each for each in expected[name] if resting.isdisjoint(each.ports)}
            own_ports, own_channels = ports_and_channels(name, resting)
            ports.update(own_ports)
            channels.update(own_channels)
    if SOLE_SWITCH in switches:
        return Snapshot(seen[SOLE_SWITCH], expected[SOLE_SWITCH], {}, ports, OutOfUse(), spared)
    lit = join(seen)
    routes = lit if expected == seen else join(expected)
    out_of_use = OutOfUse(frozenset(switches.keys() - seen.keys()), channels=frozenset(channels))
    routed = frozenset(RoutedCircuit(each.a, each.a_port, each.b, each.b_port, *lit[each]) for each in lit)
    return Snapshot(routed, frozenset(routes), routes, ports, out_of_use, spared)


def ports_and_channels(switch: str, ends: Iterable[Port]) -> tuple[list[Port], list[Channel]]:
    """Sort the ends of a switch's parts into ports of nodes, and channels of fibres."""
    ports, channels = [], []
    for name, number in ends:
        if far := far_switch(name):
            channels.append((fibre_ends(switch, far), number))
        else:
            ports.append((name, number))
    return ports, channels
