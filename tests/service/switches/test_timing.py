"""Grants do not wait for the switch, and the switch waits for the grants."""

import asyncio

import pytest

from tests.simulation.clock import virtual
from tests.simulation.movers import Fleet
from tests.simulation.rig import Rig
from tests.support.daemon import NODES

REPORTED = {"progress": "reported"}


def grants_heard(rig, node):
    """When the broker had each, with its ids."""
    return [
        (time, [grant["id"] for grant in message["grants"]])
        for time, _, (topic, message) in rig.history.of("published")
        if topic == f"grant/{node}"
    ]


@pytest.mark.parametrize("slow", ["change", "read"])
@virtual
async def test_grants_keep_their_beat_while_the_switch_is_slow(tmp_path, slow):
    async def slow_read():
        await asyncio.sleep(1.7)
        return rig.switch.circuits

    async with Rig(tmp_path, scheduler=REPORTED) as rig, Fleet(rig, NODES):
        if slow == "change":
            rig.switch.switch_seconds = 1.7
        else:
            rig.switch.read = slow_read
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 3000} for dst in "bcd"])
        for dst in "bcd":
            await rig.completed(dst)
        times = [time for time, _ in grants_heard(rig, "a")]
        assert len(times) > 9
        assert all(abs(time - times[0] - tick) < 0.11 for tick, time in enumerate(times))
        assert rig.service.health.overruns == rig.service.health.stalls == 0


@pytest.mark.parametrize(("network", "notice"), [({}, 0), ({"round_trip": "80ms"}, 0.08)])
@virtual
async def test_movers_hear_that_a_circuit_ends_before_it_does(tmp_path, network, notice):
    async with (
        Rig(tmp_path, network=network, scheduler=REPORTED, latency=lambda: 0.02) as rig,
        Fleet(rig, NODES),
    ):
        await rig.submit("long", "a", "b", 50_000)
        await asyncio.sleep(5)
        await rig.submit("short", "a", "c", 100)
        await rig.completed("short")
        told = next(time for time, ids in grants_heard(rig, "a") if ids == ["short"])
        removed = next(entry.time for entry in rig.history.of("apply") if entry.details[1])
        assert told + notice <= removed < told + notice + 0.05
