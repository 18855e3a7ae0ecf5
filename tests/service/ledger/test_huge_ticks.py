"""A flood of tiny transfers on one pair would fit a single tick, and outlast the lease in its commit."""

import asyncio
from collections import Counter

from tests.simulation.clock import virtual
from tests.simulation.movers import Fleet
from tests.simulation.rig import Rig


def tiny(count, prefix="t"):
    return [{"id": f"{prefix}{number}", "src": "a", "dst": "b", "size": 1} for number in range(count)]


def completions_by_tick(rig):
    return Counter(event["tick"] for event in rig.events if event["event"] == "completed")


@virtual
async def test_the_limit_spreads_a_flood_over_ticks_and_follows_a_reload(tmp_path):
    async with Rig(tmp_path, limits={"transfers_per_tick": 20}) as rig:
        await rig.ask(tiny(100))
        await rig.completed("t0")
        assert (await rig.status("t99"))["reason"] == "this tick has taken as many transfers as it may"
        await rig.completed("t99")
        assert 10 <= max(completions_by_tick(rig).values()) <= 20
        await rig.reload(limits={"transfers_per_tick": 200})
        await rig.ask(tiny(100, "u"))
        await rig.completed("u99")
        assert max(completions_by_tick(rig).values()) == 100


@virtual
async def test_reports_that_piled_up_are_credited_over_several_ticks(tmp_path):
    async with Rig(tmp_path, scheduler={"progress": "reported"}) as rig, Fleet(rig, "ab") as fleet:
        fleet["b"].loses_report = lambda: bool(fleet.moved_bytes)
        await rig.ask(tiny(100))
        await rig.until(lambda: len(fleet.moved_bytes) == 100)
        await rig.reload(limits={"transfers_per_tick": 20})
        fleet["b"].loses_report = lambda: False
        await rig.until(lambda: completions_by_tick(rig).total() == 100)
        await asyncio.sleep(2)
        assert list(completions_by_tick(rig).values()) == [20] * 5
