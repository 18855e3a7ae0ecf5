"""The lower bound on the backlog's weight, as a scrape sees it. A circuit carries 1,000 bytes a second."""

import asyncio

import pytest

from tests.service.scraping import gauges
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


@pytest.mark.parametrize("change", [{"op": "cancel"}, {"op": "reweight", "weight": 0.001}], ids=str)
@virtual
async def test_the_old_weight_of_a_transfer_leaves_the_bound(tmp_path, change):
    async with Rig(tmp_path) as rig:
        await rig.submit("heavy", "c", "d", 10**6, weight=100)
        await rig.submit("light", "a", "b", 10_000)
        await asyncio.sleep(3.5)
        assert gauges(rig)["backlog_weight_lower_bound"] > 100
        await rig.ask({"id": "heavy", **change})
        for _ in range(3):
            # Alone on its nodes, a transfer counts with the part of it that is left.
            left = (await rig.status("light"))["remaining"] / 10_000
            assert left < 0.9
            assert gauges(rig)["backlog_weight_lower_bound"] == pytest.approx(left, abs=0.001)
            await asyncio.sleep(1)


@virtual
async def test_no_scrape_finds_the_bound_above_the_weight_even_while_a_tick_is_stored(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask([{"id": str(number), "src": "a", "dst": "b", "size": 1000} for number in range(4)])
        rig.disk.extra_seconds = 0.2
        seen = set()
        for _ in range(140):
            await asyncio.sleep(0.05)
            scrape = gauges(rig)
            assert scrape["backlog_weight_lower_bound"] <= scrape["backlog_weight"]
            seen.add((scrape["backlog_weight"], round(scrape["backlog_weight_lower_bound"], 6)))
        # One whole transfer a tick is the best that can be done, so the bound has no slack to hide in.
        assert {(weight, weight) for weight in range(5)} <= seen
