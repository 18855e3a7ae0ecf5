"""An optical switch in memory, with the manners and the faults of a device."""

import asyncio
from collections.abc import Sequence
from typing import Annotated

import msgspec

from adapters.cables import far_switch
from adapters.circuit import Circuit, Port
from adapters.errors import RefusedError, SettingsError, UnreachableError
from adapters.protocol import AdapterSettings


class _Options(msgspec.Struct):
    switch_seconds: Annotated[float, msgspec.Meta(ge=0, le=3600)] = 0.002
    dead_ports: tuple[tuple[str, int], ...] = ()


class MockSwitch:
    """Has ports, refuses busy, unknown and dead ones, and takes time to switch. Starts empty."""

    switches_wavelengths = True

    def __init__(self, settings: AdapterSettings) -> None:
        options = settings.parse_options(_Options)
        self._ports: dict[str, list[Circuit | None]] = {
            node: [None] * len(ports) for node, ports in settings.ports.items()
        }
        for port in options.dead_ports:
            if not self._has(port):
                raise SettingsError(f"switch.dead_ports: there is no port {port[1]} at {port[0]!r}")
        self._wavelengths = settings.wavelengths
        self._circuits: set[Circuit] = set()
        self._changes_left: int | None = None
        self._failing = False
        self._awake = asyncio.Event()
        self._awake.set()
        self.switch_seconds = options.switch_seconds
        self.dead_ports: set[Port] = set(options.dead_ports)

    @property
    def circuits(self) -> frozenset[Circuit]:
        """What is lit, whether or not the switch answers."""
        return frozenset(self._circuits)

    async def read(self) -> frozenset[Circuit]:
        await self._answer()
        return self.circuits

    async def apply(self, remove: Sequence[Circuit], add: Sequence[Circuit]) -> None:
        await self._answer()
        for circuit in remove:
            self._count_change()
            self.lose(circuit)
        if add and self.switch_seconds:
            await asyncio.sleep(self.switch_seconds)
        refusals = []
        for circuit in add:
            self._count_change()
            try:
                self.patch(circuit)
            except RefusedError as refusal:
                refusals.append(refusal)
        if refusals:
            raise RefusedError(str(refusals[0]), (port for each in refusals for port in each.ports))

    async def close(self) -> None:
        """There is no connection to close."""

    def patch(self, circuit: Circuit) -> None:
        """Add a circuit at once, as someone at the front panel would."""
        if circuit in self._circuits:
            return
        a, b = self._require_free(circuit.a, circuit.a_port), self._require_free(circuit.b, circuit.b_port)
        passes_through = far_switch(circuit.a) and far_switch(circuit.b)
        if self._wavelengths and passes_through and circuit.a_port != circuit.b_port:
            raise RefusedError(f"{circuit} would change its wavelength")
        self._circuits.add(circuit)
        a[circuit.a_port] = b[circuit.b_port] = circuit

    def lose(self, circuit: Circuit) -> None:
        """Drop a circuit without telling anyone."""
        if circuit in self._circuits:
            self._circuits.remove(circuit)
            self._ports[circuit.a][circuit.a_port] = self._ports[circuit.b][circuit.b_port] = None

    def reboot(self) -> None:
        """Drop every circuit."""
        for circuit in self.circuits:
            self.lose(circuit)

    def fail(self, after_changes: int = 0) -> None:
        """Fail every call from now on, or once this many more circuits have been changed."""
        self._failing = after_changes == 0
        self._changes_left = after_changes

    def hang(self) -> None:
        """Answer no call."""
        self._awake.clear()

    def recover(self) -> None:
        """Stop failing and hanging."""
        self._failing, self._changes_left = False, None
        self._awake.set()

    def _require_free(self, node: str, index: int) -> list[Circuit | None]:
        """Return the node's ports, if this one can take a circuit."""
        ports = self._ports.get(node)
        if ports is None or not 0 <= index < len(ports):
            raise RefusedError(f"port {node}:{index} is unknown", [(node, index)])
        if ports[index] is not None:
            raise RefusedError(f"port {node}:{index} is busy", [(node, index)])
        if self.dead_ports and (node, index) in self.dead_ports:
            raise RefusedError(f"port {node}:{index} is dead", [(node, index)])
        return ports

    def _has(self, port: Port) -> bool:
        return 0 <= port[1] < len(self._ports.get(port[0], ()))

    async def _answer(self) -> None:
        await self._awake.wait()
        if self._failing:
            raise UnreachableError("the mock switch was told to fail")

    def _count_change(self) -> None:
        if self._changes_left == 0:
            self._failing = True
            raise UnreachableError("the mock switch was told to fail in mid-change")
        if self._changes_left is not None:
            self._changes_left -= 1
