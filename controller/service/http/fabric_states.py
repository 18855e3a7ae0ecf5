"""How each switch is doing, and how full each fibre is."""

from collections import Counter

from msgspec import Struct

from controller.core.fabric.cabling import Route, fibre_ends
from controller.protocol.messages import RoutedCircuit
from controller.service.leader import Service


class SwitchState(Struct):
    name: str
    problem: str | None
    nodes: list[str]
    """Those with a port on it."""


class FibreState(Struct):
    a: str
    b: str
    channels: int
    km: float | None
    used: int
    """How many channels carry a circuit, idle or not."""
    dead: list[int]


def switch_states(service: Service) -> list[SwitchState]:
    """Empty for a config with `[switch]`."""
    config = service.config
    return [
        SwitchState(
            name,
            service.health.switches[name].problem,
            [node for node in config.cables.node_ports.get(name, ()) if node in config.nodes],
        )
        for name in config.switches
    ]


def fibre_states(service: Service) -> list[FibreState]:
    if not service.config.fibres:
        return []
    lit, dead_channels = (
        (service.switches.latest.lit, service.switches.dead()[1]) if service.ledger else ((), ())
    )
    used = Counter(
        ends
        for circuit in lit
        if isinstance(circuit, RoutedCircuit) and circuit.via and circuit.channels
        for ends, _ in Route(circuit.via, circuit.channels).crossings()
    )
    states = {}
    for fibre in service.config.fibres:
        ends = fibre_ends(fibre.a, fibre.b)
        states[ends] = FibreState(*ends, fibre.channels, fibre.km, used[ends], [])
    for ends, channel in dead_channels:
        if ends in states:
            states[ends].dead.append(channel)
    return list(states.values())
