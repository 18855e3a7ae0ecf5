"""A cancelled transfer leaves nothing behind."""

import asyncio
import gc
import tracemalloc

import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import NODES

_BATCH = 500


@virtual
async def test_a_missing_node_is_no_longer_missed_once_its_transfers_are_cancelled(tmp_path, logs):
    def warnings():
        return [entry["nodes"] for entry in logs if "missing from the config" in entry["event"]]

    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 10**6)
        await rig.submit("y", "a", "c", 10**6)
        await asyncio.sleep(2)
        await rig.reload(nodes={"a": 1, "d": 2})
        await asyncio.sleep(2)
        assert warnings() == [["b", "c"]]
        await rig.ask({"op": "cancel", "id": "x"})
        await rig.reload(nodes={"a": 1, "d": 1})
        await asyncio.sleep(2)
        assert warnings() == [["b", "c"], ["c"]]

        await rig.reload(nodes=NODES)
        await asyncio.sleep(2)
        assert [(await rig.status(id))["state"] for id in "xy"] == ["cancelled", "running"]
        assert [(circuit.a, circuit.b) for circuit in rig.switch.circuits] == [("a", "c")]


@pytest.mark.long
@virtual
async def test_transfers_cancelled_behind_a_blocked_head_take_no_memory(tmp_path, logs):
    async def churn(rounds):
        """Return the bytes in use afterwards."""
        for number in rounds:
            ids = [f"{number}-{each}" for each in range(_BATCH)]
            rig.send([{"id": id, "src": "a", "dst": "b", "size": 10**12} for id in ids])
            await asyncio.sleep(2)
            rig.send([{"op": "cancel", "id": id} for id in ids])
            await asyncio.sleep(2)
            assert [event["event"] for event in rig.events] == ["accepted"] * _BATCH + ["cancelled"] * _BATCH
            for record in (rig.events, rig.history, logs):
                record.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    async with Rig(tmp_path, limits={"retention": "1s"}) as rig:
        await rig.ask([{"id": f"head {each}", "src": "a", "dst": "b", "size": 10**9} for each in range(50)])
        await asyncio.sleep(1)
        rig.events.clear()
        tracemalloc.start()
        try:
            settled = await churn(range(6))
            grown = await churn(range(6, 22)) - settled
        finally:
            tracemalloc.stop()
        assert grown / (16 * _BATCH) < 16
