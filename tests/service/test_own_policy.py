import asyncio
import sys
import types

import pytest

from controller.service.http import overview
from lightloom import Ranking, Wiring
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


@pytest.fixture(autouse=True)
def _mine(monkeypatch):
    module = types.ModuleType("mine")
    module.largest = Ranking(lambda t: -t.size)
    module.to_c_first = Wiring(lambda view: sorted(view.demand, key=lambda pair: "c" not in pair) * 2)
    module.raises = Ranking(lambda t: -t.size / (t.remaining > 5000))
    module.not_a_number = Ranking(lambda t: -t.size if t.remaining > 5000 else float("nan"))
    module.miswired = Wiring(lambda view: [("a", "c")] if view.demand.get(("a", "c"), 9999) > 5000 else 7)
    monkeypatch.setitem(sys.modules, "mine", module)
    monkeypatch.setattr(sys, "path", list(sys.path))


async def order_of_completion(rig):
    await rig.ask(
        [{"id": id, "src": "a", "dst": id, "size": size} for id, size in (("b", 6000), ("c", 20_000))]
    )
    assert (await rig.status("b"))["estimate"]
    ends = [await rig.completed(id) for id in "bc"]
    return "".join(each["id"] for each in sorted(ends, key=lambda each: each["tick"]))


@pytest.mark.parametrize(
    ("policy", "order"), [("hdf", "bc"), ("mine:largest", "cb"), ("mine:to_c_first", "cb")]
)
@virtual
async def test_the_daemon_runs_a_users_policy(tmp_path, policy, order):
    async with Rig(tmp_path, scheduler={"policy": policy}) as rig:
        assert await order_of_completion(rig) == order


@pytest.mark.parametrize("policy", ["mine:raises", "mine:not_a_number", "mine:miswired"])
@virtual
async def test_after_a_fault_hdf_stands_in_until_a_reload_and_nothing_is_lost(tmp_path, logs, policy):
    async with Rig(tmp_path, scheduler={"policy": policy}) as rig:
        assert await order_of_completion(rig) == "bc"
        assert rig.service.health.delivered_bytes == 26_000
        (error,) = (entry for entry in logs if entry["log_level"] == "error")
        assert f"module.{policy[5:]} = " in error["cause"]
        assert "hdf stands in" in rig.published("status")[-1]["problems"][0]
        assert overview.state(rig.service).policy.startswith("hdf")
        await rig.reload(scheduler={"policy": "mine:largest"})
        await asyncio.sleep(2)
        assert "problems" not in rig.published("status")[-1]


@virtual
async def test_a_reload_to_a_policy_that_cannot_be_loaded_keeps_the_old_one(tmp_path):
    async with Rig(tmp_path, scheduler={"policy": "mine:largest"}) as rig:
        await rig.reload(scheduler={"policy": "mine:larges"})
        assert "did you mean 'largest'" in rig.service.health.reload_problem
        assert await order_of_completion(rig) == "cb"
