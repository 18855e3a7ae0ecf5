"""The mock's faults, on which the daemon's tests rely. Its good behaviour is in test_conformance."""

import asyncio

import pytest

from adapters import AdapterSettings, Circuit, RefusedError, SettingsError, UnreachableError
from adapters.mock import MockSwitch
from tests.adapters.rigs import PORTS

AB, BC, CA = Circuit("a", 0, "b", 1), Circuit("b", 0, "c", 1), Circuit("c", 0, "a", 1)


def mock(**options):
    return MockSwitch(AdapterSettings(ports=PORTS, options=options))


def test_either_spelling_is_the_same_circuit():
    assert {Circuit("b", 1, "a", 0), AB} == {AB}
    assert str(CA) == "a:1-c:0"


async def test_a_dead_port_is_refused_by_name():
    switch = mock(dead_ports=[["b", 1]])
    with pytest.raises(RefusedError, match="b:1 is dead") as refusal:
        await switch.apply([], [AB, BC])
    assert refusal.value.ports == {("b", 1)}
    assert await switch.read() == {BC}


async def test_it_can_fail_in_mid_change():
    switch = mock()
    switch.patch(AB)
    switch.fail(after_changes=2)
    with pytest.raises(UnreachableError):
        await switch.apply([AB], [BC, CA])
    with pytest.raises(UnreachableError):
        await switch.read()
    switch.recover()
    assert await switch.read() == {BC}


async def test_it_can_hang():
    switch = mock()
    switch.hang()
    call = asyncio.create_task(switch.apply([], [AB]))
    assert not (await asyncio.wait([call], timeout=0.05))[0]
    switch.recover()
    await call
    assert switch.circuits == {AB}


async def test_additions_take_time_and_come_after_removals():
    switch = mock(switch_seconds=3600)
    switch.patch(AB)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(switch.apply([AB], [BC]), 0.05)
    assert switch.circuits == set()


async def test_a_reboot_frees_every_port():
    switch = mock()
    await switch.apply([], [AB, BC])
    switch.reboot()
    await switch.apply([], [Circuit("a", 0, "c", 1)])
    assert switch.circuits == {Circuit("a", 0, "c", 1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dead_ports": [["a", 2]]}, "no port 2 at 'a'"),
        ({"switch_seconds": -1}, "switch.switch_seconds: "),
        ({"deadports": []}, "did you mean switch.dead_ports"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(SettingsError, match=message):
        mock(**options)
