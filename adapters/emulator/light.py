"""Follows the light from each node's port, through cross-connects and fibres, to where it comes out."""

from collections.abc import Mapping, Set
from typing import NamedTuple

from adapters.cables import SwitchPort
from adapters.emulator.layout import Layout
from adapters.polatis.session import CrossConnect


class Lane(NamedTuple):
    """One direction of a circuit."""

    source: str
    destination: str
    port: int
    """The destination's."""
    km: float


class Light:
    def __init__(self, layout: Layout) -> None:
        cables = layout.cables
        self._layout = layout
        self._ingress_counts = {switch.name: switch.ingress_count for switch in layout.served}
        self._node_at = {
            port: (node, index) for node, ports in cables.nodes.items() for index, port in enumerate(ports)
        }
        self._strand_to = {
            SwitchPort(near, number): SwitchPort(far, far_number)
            for (near, far), numbers in cables.fibres.items()
            for number, far_number in zip(numbers, cables.fibres[far, near], strict=True)
        }

    def lanes(self, lit: Mapping[str, Set[CrossConnect]]) -> list[Lane]:
        """`lit` has the cross-connects that pass light, by switch."""
        leaves_by = {
            SwitchPort(switch, ingress): SwitchPort(switch, egress - self._ingress_counts[switch])
            for switch, cross_connects in lit.items()
            for ingress, egress in cross_connects
        }
        lanes = []
        for start, (source, _) in self._node_at.items():
            # Only one ingress feeds each egress, so light from a node cannot run in a circle.
            port, km = leaves_by.get(start), 0.0
            while port is not None and (far := self._strand_to.get(port)):
                km += self._layout.fibre_km.get((port.switch, far.switch), 0)
                port = leaves_by.get(far)
            if port is not None and port in self._node_at:
                lanes.append(Lane(source, *self._node_at[port], km))
        return sorted(lanes)
