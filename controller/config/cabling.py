"""Works out which switch port each cable is on, and names the mistakes that make that impossible."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from adapters.cables import Cables, SwitchPort
from controller.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from controller.config.schema import Config, NodeConfig


def lay_cables(config: "Config") -> Cables:
    """What names no port gets its switch's lowest unnamed one: nodes, then fibres, in the file's order."""
    owners: dict[SwitchPort, str] = {}

    def claim(ports: Sequence[SwitchPort], place: str, owner: str) -> None:
        for port in ports:
            if port in owners:
                raise InputError(f"{place}: switch port {port} already belongs to {owners[port]}")
            owners[port] = owner

    def unnamed(switch: str) -> Iterator[SwitchPort]:
        return (port for number in itertools.count(1) if (port := SwitchPort(switch, number)) not in owners)

    switches = {name: _switches_of(config, name, node) for name, node in config.nodes.items()}
    named = {
        name: _named_ports(config, name, node, switches[name])
        for name, node in config.nodes.items()
        if node.ports is not None
    }
    for name, ports in named.items():
        claim(ports, f"nodes.{name}.ports", name)
    ends: dict[tuple[str, str], Sequence[int] | int] = {}
    for number, fibre in enumerate(config.fibres, 1):
        count = 1 if config.network.wavelengths else fibre.channels
        for key, near, far, numbers in (
            ("a_ports", fibre.a, fibre.b, fibre.a_ports),
            ("b_ports", fibre.b, fibre.a, fibre.b_ports),
        ):
            place, ends[near, far] = f"fibres[{number}].{key}", count if numbers is None else numbers
            if numbers is not None and len(numbers) != count:
                need = "wavelengths share one" if config.network.wavelengths else f"it needs {count}"
                raise InputError(f"{place} lists {len(numbers)} for {fibre.channels} channels; {need}")
            claim([SwitchPort(near, each) for each in numbers or ()], place, f"the fibre to {far}")

    spare = {switch: unnamed(switch) for switch in config.all_switches}
    nodes = {
        name: named[name]
        if name in named
        else tuple(
            next(spare[each]) for each in itertools.islice(itertools.cycle(switches[name]), node.degree)
        )
        for name, node in config.nodes.items()
    }
    fibres = {}
    for fibre in config.fibres:
        for near, far in ((fibre.a, fibre.b), (fibre.b, fibre.a)):
            given = ends[near, far]
            dealt = [next(spare[near]).number for _ in range(given)] if isinstance(given, int) else given
            fibres[near, far] = tuple(dealt) * (fibre.channels if config.network.wavelengths else 1)
    return Cables(nodes, fibres)


def require_switch(config: "Config", name: str, place: str) -> None:
    if not config.switches:
        raise InputError(f"{place} names the switch {quote(name)}, but there is no [switches.NAME] table")
    if name not in config.switches:
        raise InputError(f"{place}: {quote(name)} is no switch{suggest(name, config.switches)}")


def _switches_of(config: "Config", name: str, node: "NodeConfig") -> Sequence[str]:
    """Those that its ports are dealt out over."""
    if node.switches is None:
        return [name] if name in config.switches else list(config.all_switches)
    if not node.switches:
        raise InputError(f"nodes.{name}.switches is empty")
    for switch in node.switches:
        require_switch(config, switch, f"nodes.{name}.switches")
    return node.switches


def _named_ports(
    config: "Config", name: str, node: "NodeConfig", switches: Sequence[str]
) -> tuple[SwitchPort, ...]:
    """A bare number is on the switch whose turn it is."""
    ports, place = [], f"nodes.{name}.ports"
    for port, switch in zip(node.ports or (), itertools.cycle(switches)):
        if isinstance(port, SwitchPort):
            require_switch(config, port.switch, place)
            if node.switches is not None and port.switch not in node.switches:
                raise InputError(f"{place}: {port} is on none of nodes.{name}.switches")
        ports.append(port if isinstance(port, SwitchPort) else SwitchPort(switch, port))
    return tuple(ports)
