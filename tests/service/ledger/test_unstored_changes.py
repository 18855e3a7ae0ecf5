"""Nobody hears of a change that the store then loses."""

import asyncio

import msgpack
import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import NODES


def report(rig, node, *reports):
    rig.broker.publish(f"lightloom/v1/progress/{node}", msgpack.packb(reports))


@virtual
async def test_a_mover_is_not_told_to_forget_a_transfer_whose_cancel_is_not_stored(tmp_path):
    async def cancel_while_switching(remove, add):
        rig.tamper = rig.switch.apply
        await asyncio.sleep(0.3)
        rig.disk.extra_seconds, rig.disk.full = 0.4, True
        rig.send({"op": "cancel", "id": "x"})
        await asyncio.sleep(0.1)
        report(rig, "b", {"producer": "p", "id": "x", "received": 700})
        await asyncio.sleep(0.1)
        await rig.switch.apply(remove, add)

    async with Rig(tmp_path, scheduler={"progress": "reported", "mover_timeout": "5min"}) as rig:
        for node in NODES:
            report(rig, node)
        await rig.submit("x", "a", "b", 5000)
        await rig.until(lambda: rig.switch.circuits)
        rig.tamper = cancel_while_switching
        await rig.submit("needs a new circuit", "c", "d", 5000)
        await rig.until(lambda: rig.events[-1].get("code") == "unavailable")
        rig.disk.extra_seconds, rig.disk.full = 0, False
        await asyncio.sleep(5)
        assert (await rig.status("x"))["state"] in ("waiting", "running")
        assert [key for grants in rig.published("grant/b") for key in grants["finished"]] == []


@pytest.mark.parametrize("seconds", [2.5, 2.9, 3.5, 3.9, 4.5, 4.9])
@virtual
async def test_a_status_that_waited_behind_a_failed_commit_tells_no_lost_progress(tmp_path, seconds):
    """The disk fills at several moments, since it matters whose commit fails and who waits next."""
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 100_000)
        rig.disk.extra_seconds = 0.2
        await asyncio.sleep(seconds)
        rig.disk.full = True
        for _ in range(40):
            rig.send({"op": "status", "id": "x"})
            await asyncio.sleep(0.05)
        assert rig.events[-1]["code"] == "unavailable"
        told = [event["remaining"] for event in rig.events if event["event"] == "status"]
        await rig.kill()
        rig.disk.extra_seconds, rig.disk.full = 0, False
        rig.start(nodes={**NODES, "a": 0})
        await asyncio.sleep(3)
        stored = (await rig.status("x"))["remaining"]
        assert stored < 100_000
        assert [remaining for remaining in told if remaining < stored] == []
