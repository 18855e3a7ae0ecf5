"""Translates between circuits and cross-connects."""

from collections.abc import Mapping, Sequence, Set

from adapters.circuit import Circuit, Port
from adapters.errors import SettingsError
from adapters.polatis.session import CrossConnect, Size


class Cabling:
    """On an NxM switch, the port cabled to `k` sends into ingress `k` and listens to egress `N + k`."""

    def __init__(self, ports: Mapping[str, Sequence[int]], size: Size) -> None:
        self._offset = size.ingress_count
        self._ingress: dict[Port, int] = {}
        self._owners: dict[int, Port] = {}
        for node, switch_ports in ports.items():
            for index, switch_port in enumerate(switch_ports):
                if switch_port > min(size):
                    raise SettingsError(
                        f"nodes.{node} is cabled to switch port {switch_port}, "
                        f"but the switch is {size.ingress_count}x{size.egress_count}"
                    )
                self._ingress[node, index] = switch_port
                self._owners[switch_port] = self._owners[switch_port + self._offset] = (node, index)

    def has(self, port: Port) -> bool:
        return port in self._ingress

    def owner(self, switch_port: int) -> Port | None:
        return self._owners.get(switch_port)

    def sides(self, port: Port) -> tuple[int, int]:
        """The port's ingress and egress."""
        return self._ingress[port], self._ingress[port] + self._offset

    def halves(self, circuit: Circuit) -> set[CrossConnect]:
        (a_in, a_out), (b_in, b_out) = map(self.sides, circuit.ports)
        return {CrossConnect(a_in, b_out), CrossConnect(b_in, a_out)}

    def circuits(self, cross_connects: Set[CrossConnect]) -> set[Circuit]:
        """The circuits between our ports of which both halves exist."""
        owners, offset = self._owners, self._offset
        return {
            Circuit(*owners[ingress], *owners[egress])
            for ingress, egress in cross_connects
            if ingress < egress - offset
            and ingress in owners
            and egress in owners
            and (egress - offset, ingress + offset) in cross_connects
        }
