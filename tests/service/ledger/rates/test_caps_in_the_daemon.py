"""On a virtual clock, which begins on a Friday at 08:00 UTC."""

import asyncio

import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import WALL_START, Rig
from tests.simulation.slow_movers import SlowFleet

NODES = dict.fromkeys("abc", 2)


def capped(rate, **more):
    return [{"node": "b", "rate": 8 * rate, "zone": "America/Denver", **more}]


@pytest.mark.parametrize("progress", ["modelled", "reported"])
@virtual
async def test_status_names_the_cap_and_its_estimate_knows_when_that_ends(tmp_path, progress):
    caps = capped(100, hours="00:30-01:02", days=["fri"])
    async with (
        Rig(tmp_path, NODES, caps=caps, scheduler={"progress": progress}) as rig,
        SlowFleet(rig, NODES),
    ):
        await rig.submit("x", "a", "b", 100_000, group="g")
        await rig.submit("y", "c", "b", 110_000)
        await asyncio.sleep(20)
        running, waiting = await rig.status("x"), await rig.status("y")
        (group,) = await rig.ask({"op": "status", "group": "g"})
        reason = "b is capped at 800 bit/s until 2027-01-15 08:02:00 UTC (Fri 00:30-01:02 America/Denver)"
        assert (running["rate"], waiting["state"]) == (100, "waiting")
        for status in (running, waiting, group):
            assert (status["limited_by"], status["reason"]) == ("cap", reason)
        for status in (running, waiting):
            assert status["estimate"] == pytest.approx(
                (await rig.completed(status["id"]))["completion"], abs=3
            )


@virtual
async def test_a_deadline_is_refused_or_kept_by_the_hours_to_come(tmp_path):
    async with Rig(tmp_path, NODES, caps=capped(0, hours="01:01-01:05")) as rig:
        request = {"id": "x", "src": "a", "dst": "b", "size": 200_000}
        (refusal,) = await rig.ask(request | {"deadline": "+200"})
        assert "b has a cap from 2027-01-15 08:01:00 UTC" in refusal["message"]
        assert 340 < refusal["earliest"] - WALL_START < 350
        await rig.submit(**request, deadline=refusal["earliest"])
        await rig.submit("rival", "c", "b", 10**6, weight=1000)
        await asyncio.sleep(100)
        assert (await rig.status("x"))["reason"].startswith("b is closed by a cap until 2027-01-15 08:05:00")
        assert (await rig.completed("x"))["completion"] <= refusal["earliest"]
        assert all(event["event"] != "late" for event in rig.events)


@virtual
async def test_a_reload_sets_and_lifts_a_cap_and_a_restart_keeps_to_it(tmp_path):
    async def rate():
        await asyncio.sleep(2)
        return (await rig.status("x")).get("rate")

    async with Rig(tmp_path, NODES) as rig:
        await rig.submit("x", "a", "b", 10**6, deadline="+600")
        assert await rate() == 2000
        await rig.reload(caps=capped(300))
        assert await rate() == 300
        assert (await rig.status("x"))["late"] == "the cap of b leaves less room than was booked"
        await rig.restart(caps=capped(0))
        assert await rate() is None
        assert "estimate" not in await rig.status("x")
        await rig.reload()
        assert await rate() == 2000


@virtual
async def test_hours_follow_the_wall_clock_when_it_is_set(tmp_path):
    async with Rig(tmp_path, NODES, caps=capped(100, hours="02:00-03:00")) as rig:
        await rig.submit("x", "a", "b", 10**6)
        await asyncio.sleep(2)
        assert (await rig.status("x"))["rate"] == 2000
        rig.wall_offset += 3600
        await asyncio.sleep(2)
        assert (await rig.status("x"))["rate"] == 100
