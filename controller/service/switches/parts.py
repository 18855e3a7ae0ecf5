"""Cuts circuits into the part that each switch makes, and finds them again in what the switches show.

A part is a `Circuit` whose ends are ports of nodes, or channels of the fibres that end at the switch.
"""

from collections import defaultdict
from collections.abc import Mapping, Set

from adapters.cables import far_switch, fibre_end
from adapters.circuit import Circuit, Port
from controller.core.fabric.cabling import Route


def split(routes: Mapping[Circuit, Route]) -> defaultdict[str, set[Circuit]]:
    """By switch."""
    parts: defaultdict[str, set[Circuit]] = defaultdict(set)
    for circuit, (via, channels) in routes.items():
        if not channels:
            parts[via[0]].add(circuit)
            continue
        entry = circuit.a, circuit.a_port
        for switch, following, channel in zip(via, via[1:], channels, strict=False):
            parts[switch].add(Circuit(*entry, fibre_end(following), channel))
            entry = fibre_end(switch), channel
        parts[via[-1]].add(Circuit(*entry, circuit.b, circuit.b_port))
    return parts


def join(parts: Mapping[str, Set[Circuit]]) -> dict[Circuit, Route]:
    """The circuits of which every part is there."""
    routes: dict[Circuit, Route] = {}
    other_end: dict[tuple[str, Port], Port] = {}
    for switch, own in parts.items():
        alone = Route((switch,))
        for part in own:
            if far_switch(part.a) is None and far_switch(part.b) is None:
                routes[part] = alone
            else:
                a, b = part.ports
                other_end[switch, a], other_end[switch, b] = b, a
    for (switch, start), first in other_end.items():
        if far_switch(start[0]) is not None:
            continue
        via, channels = [switch], []
        end: Port | None = first
        while end and (following := far_switch(end[0])) and following not in via:
            channels.append(end[1])
            end = other_end.get((following, (fibre_end(via[-1]), end[1])))
            via.append(following)
        if end and far_switch(end[0]) is None and start < end:
            routes[Circuit(*start, *end)] = Route(tuple(via), tuple(channels))
    return routes
