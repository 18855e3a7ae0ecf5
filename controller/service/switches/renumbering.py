"""An adapter counts only those ports of a node that are on its switch. The daemon counts them all."""

from collections.abc import Iterable, Mapping, Sequence, Set

from adapters import Adapter, Circuit, RefusedError
from adapters.circuit import Port


class Renumbered:
    def __init__(self, adapter: Adapter, node_ports: Mapping[str, Sequence[int]]) -> None:
        """`node_ports` says which of each node's ports are on the adapter's switch."""
        self._adapter = adapter
        self._outward = {
            (node, own): port
            for node, ports in node_ports.items()
            for own, port in enumerate(ports)
            if own != port
        }
        self._inward = {(node, port): own for (node, own), port in self._outward.items()}

    async def read(self) -> Set[Circuit]:
        circuits = await self._adapter.read()
        return frozenset(_renumber(circuits, self._outward) if self._outward else circuits)

    async def apply(self, remove: Sequence[Circuit], add: Sequence[Circuit]) -> None:
        try:
            await self._adapter.apply(_renumber(remove, self._inward), _renumber(add, self._inward))
        except RefusedError as error:
            ports = [(port[0], self._outward.get(port, port[1])) for port in error.ports]
            raise RefusedError(str(error), ports) from None

    async def close(self) -> None:
        await self._adapter.close()


def _renumber(circuits: Iterable[Circuit], numbers: Mapping[Port, int]) -> list[Circuit]:
    if not numbers:
        return list(circuits)
    return [
        Circuit(
            each.a,
            numbers.get((each.a, each.a_port), each.a_port),
            each.b,
            numbers.get((each.b, each.b_port), each.b_port),
        )
        for each in circuits
    ]
