"""The emulator's parts that need no namespaces."""

import asyncio
from collections import Counter

import pytest

from adapters.cables import Cables
from adapters.emulator.broker_tunnel import loopback_address
from adapters.emulator.layout import Layout
from adapters.emulator.scpi import ScpiPort
from adapters.emulator.striping import MAX_LANES, stripes
from adapters.emulator.switch import Switch
from adapters.polatis.session import CrossConnect
from tests.support.processes import eventually


async def test_light_passes_after_the_delay_and_only_through_enabled_ports():
    switch, loop, shown = Switch(16, reconfig_delay_seconds=0.2), asyncio.get_running_loop(), []
    first, second = CrossConnect(1, 17), CrossConnect(2, 18)

    async def carry(lit):
        shown.append(lit)

    async def until(lit):
        await eventually(lambda: shown and shown[-1] == lit, lit)

    shining = asyncio.create_task(switch.shine(carry))
    started = loop.time()
    switch.change(add=[first])
    assert switch.cross_connects == [first]
    await until({first})
    assert loop.time() - started >= 0.2
    shown.clear()
    switch.change(add=[first, second])
    await until({first, second})
    assert all(first in lit for lit in shown)
    switch.set_enabled([17], False)
    await until({second})
    shining.cancel()


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("\x00\xff?", -113),
        (":oxc:swit:conn:add", -102),
        (":oxc:swit:conn:add (@1:4),(@17:20)", -104),
        (f":oxc:swit:conn:add (@{'1' * 5000}),(@17)", -104),
        (":oxc:swit:conn:add (@1,2),(@17)", -226),
        (":oxc:swit:conn:only (@0),(@17)", -222),
        (":oxc:swit:conn:sub (@3,33),(@)", -222),
        (":oxc:swit:port:stat? (@33)", -222),
    ],
    ids=lambda value: ascii(value)[:40],
)
async def test_a_bad_command_is_silent_logged_and_changes_nothing(command, code):
    port = ScpiPort(Switch(16))
    port.answer(":oxc:swit:conn:add (@3),(@19)")
    assert port.answer(command) is None
    assert port.answer(":syst:err?").startswith(f"{code}, ")
    assert port.answer(":oxc:swit:conn:stat?") == "(@3),(@19)"


def test_stripes_take_every_packet_once_and_evenly():
    for lanes in range(1, MAX_LANES + 1):
        rules = list(stripes(lanes))
        taken = [[lane for lane, value, mask in rules if packet & mask == value] for packet in range(256)]
        assert all(len(each) == 1 for each in taken)
        shares = Counter(lane for (lane,) in taken)
        assert len(shares) == lanes
        assert max(shares.values()) * lanes / 256 <= (1.07 if lanes <= 16 else 1.25)
    assert list(stripes(2)) == [(0, 0, 1), (1, 1, 1)]


def test_propagation_follows_the_great_circle():
    places = {"a": (0, 0), "b": (0, 90), "c": (0, 0)}
    layout = Layout(switches=[], cables=Cables({}), places=places)
    assert layout.propagation_seconds("a", "b") == pytest.approx(10_007_543 / 2e8)
    assert layout.propagation_seconds("a", "c") == layout.propagation_seconds("a", "nowhere") == 0


def test_only_a_broker_on_loopback_is_relayed():
    assert [loopback_address(host)[1] for host in ("localhost", "127.0.0.5", "::1")] == [
        "127.0.0.1",
        "127.0.0.5",
        "::1",
    ]
    assert loopback_address("broker.example") is loopback_address("192.0.2.1") is None
