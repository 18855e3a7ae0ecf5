"""What is plugged into each port of each switch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

SOLE_SWITCH = ""
"""The name of the one switch of a config that has `[switch]`, and no `[switches]`."""
_FIBRE_END = "fibre/"
"""No node's name holds a slash."""


class SwitchPort(NamedTuple):
    switch: str
    number: int

    def __str__(self) -> str:
        return f"{self.switch}:{self.number}" if self.switch else str(self.number)


def fibre_end(far_switch: str) -> str:
    """An adapter sees its end of a fibre as a node of this name, whose ports are the channels."""
    return _FIBRE_END + far_switch


def far_switch(node: str) -> str | None:
    """Where the fibre leads, if this is the name of a fibre's end."""
    return node.removeprefix(_FIBRE_END) if node.startswith(_FIBRE_END) else None


@dataclass(frozen=True)
class Cables:
    nodes: Mapping[str, tuple[SwitchPort, ...]]
    """Where each port of each node is plugged in."""

    fibres: Mapping[tuple[str, str], tuple[int, ...]] = field(default_factory=dict)
    """By a switch and its neighbour: the switch's port for each channel. Wavelengths share one port."""

    def at(self, switch: str) -> dict[str, tuple[int, ...]]:
        """What the switch's adapter sees. A node has only the ports there that are on this switch."""
        if switch == SOLE_SWITCH:
            return {node: tuple(port.number for port in ports) for node, ports in self.nodes.items()}
        nodes = {
            node: tuple(self.nodes[node][index].number for index in indexes)
            for node, indexes in self.node_ports.get(switch, {}).items()
        }
        return nodes | {fibre_end(far): ports for (near, far), ports in self.fibres.items() if near == switch}

    @cached_property
    def node_ports(self) -> dict[str, dict[str, list[int]]]:
        """By switch and node: which of the node's ports are on that switch."""
        found: dict[str, dict[str, list[int]]] = {}
        for node, ports in self.nodes.items():
            for index, port in enumerate(ports):
                found.setdefault(port.switch, {}).setdefault(node, []).append(index)
        return found
