"""The suite passes a good adapter, and names the rule that a faulty one breaks."""

import asyncio
import contextlib

import pytest

from adapters import AdapterSettings, Circuit, RefusedError
from adapters.conformance import check_adapter
from adapters.mock import MockSwitch
from tests.adapters.rigs import PORTS

SETTINGS = AdapterSettings(ports=PORTS, options={"switch_seconds": 0})


class Displaces(MockSwitch):
    def patch(self, circuit):
        for other in self.circuits:
            if set(other.ports) & set(circuit.ports):
                self.lose(other)
        super().patch(circuit)


class AddsFirst(MockSwitch):
    async def apply(self, remove, add):
        await super().apply([], add)
        await super().apply(remove, [])


class StopsAtARefusal(MockSwitch):
    async def apply(self, remove, add):
        await super().apply(remove, [])
        for circuit in add:
            self.patch(circuit)


class HidesRefusals(MockSwitch):
    async def apply(self, remove, add):
        with contextlib.suppress(RefusedError):
            await super().apply(remove, add)


class BlamesEveryPort(MockSwitch):
    async def apply(self, remove, add):
        try:
            await super().apply(remove, add)
        except RefusedError:
            raise RefusedError("no", [port for circuit in add for port in circuit.ports]) from None


class RemovesByPort(MockSwitch):
    def lose(self, circuit):
        for other in self.circuits:
            if set(other.ports) & set(circuit.ports):
                super().lose(other)


class MergesParallelCircuits(MockSwitch):
    async def read(self):
        return set({(each.a, each.b): each for each in sorted(self.circuits)}.values())


class NeverRemoves(MockSwitch):
    def lose(self, circuit):
        pass


class FallsAReplyBehind(MockSwitch):
    def __init__(self, settings):
        super().__init__(settings)
        self.replies = []

    async def read(self):
        self.replies.append(self.circuits)
        await asyncio.sleep(0)
        return self.replies.pop(0)


class ResetsOnClose(MockSwitch):
    async def close(self):
        self.reboot()


async def test_the_mock_conforms_and_is_left_empty():
    switch = MockSwitch(AdapterSettings(ports=PORTS))
    await check_adapter(lambda _: switch, SETTINGS)
    assert switch.circuits == set()


@pytest.mark.parametrize(
    ("faulty", "rule"),
    [
        (Displaces, "busy port is refused"),
        (AddsFirst, "Removals come first"),
        (StopsAtARefusal, "hold up the rest"),
        (HidesRefusals, "raised no RefusedError"),
        (BlamesEveryPort, "blames"),
        (RemovesByPort, "spares whatever holds its ports"),
        (MergesParallelCircuits, "Parallel circuits"),
        (NeverRemoves, "can be removed"),
        (FallsAReplyBehind, "can be cancelled"),
        (ResetsOnClose, "stay lit"),
    ],
)
async def test_a_faulty_adapter_is_caught(faulty, rule):
    switch = faulty(SETTINGS)
    with pytest.raises(AssertionError, match=rule):
        await check_adapter(lambda _: switch, SETTINGS)


async def test_a_switch_in_use_is_left_alone():
    switch = MockSwitch(SETTINGS)
    switch.patch(Circuit("a", 0, "b", 0))
    with pytest.raises(ValueError, match="must be free"):
        await check_adapter(lambda _: switch, SETTINGS)
    assert switch.circuits == {Circuit("a", 0, "b", 0)}


async def test_too_few_ports_are_refused():
    with pytest.raises(ValueError, match="three nodes"):
        await check_adapter(MockSwitch, AdapterSettings(ports={"a": (1, 2), "b": (3, 4), "c": (5,)}))
