"""Work on the whole backlog outlasts a lease. Here each transfer costs virtual time, so that few will do."""

import asyncio

import pytest

from controller.core import engine
from controller.core.policies.walks import Hdf
from controller.service.http.overview import backlog
from controller.service.ledger import ledger
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import NODES

TRANSFERS, SECONDS_EACH = 400, 0.1


class SlowHdf(Hdf):
    def rank(self, *transfer):
        asyncio.get_running_loop().spend(SECONDS_EACH * SlowHdf.is_slow)
        return super().rank(*transfer)


@pytest.fixture(autouse=True)
def policy_that_can_slow_down(monkeypatch):
    SlowHdf.is_slow = False
    monkeypatch.setattr(ledger, "make_policy", lambda *_: SlowHdf())


def slow_down(monkeypatch):
    SlowHdf.is_slow = True
    monkeypatch.setattr(engine, "PIECE", 10)
    monkeypatch.setattr(ledger, "_PAGE_ROWS", 10)


@pytest.mark.parametrize("occasion", ["restart", "reload", "release"])
@virtual
async def test_a_leader_keeps_its_lead_while_it_goes_through_the_backlog(tmp_path, monkeypatch, occasion):
    async with Rig(tmp_path, shared=True) as rig:
        request = {"src": "a", "dst": "b", "size": 10**6, "release": rig.wall() + 3 * (occasion == "release")}
        await rig.ask([{"id": f"t{number}", **request} for number in range(TRANSFERS)])
        await asyncio.sleep(2)
        slow_down(monkeypatch)
        if occasion == "restart":
            await rig.restart()
        elif occasion == "reload":
            await rig.reload(nodes={**NODES, "e": 1})
        service, ticks = rig.service, rig.service.health.ticks
        rig.start()
        await rig.until(lambda: not service.is_alive() or service.health.ticks > ticks + 3)
        assert service.is_alive()
        assert len(rig.history.of("lead")) == (2 if occasion == "restart" else 1)
        assert (await rig.status("t0"))["state"] == "running"
        assert backlog(service).weight_lower_bound == pytest.approx(TRANSFERS, abs=1)
