"""What a new leader reads back from PostgreSQL of dependencies, runs and drains."""

import asyncio

import pytest

from controller.config import StoreConfig
from controller.service.store import make_store
from tests.service.ledger.test_dependencies import failed, request
from tests.service.ledger.test_runs import group_ends, notify, outcomes, report
from tests.service.requests.test_operators import PRODUCERS, as_operator
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


@pytest.fixture(autouse=True)
def _rig_on_postgres(postgres, monkeypatch):
    url = postgres.new_database()

    class Worker:
        """Its calls block, so that they take no virtual time."""

        def __init__(self, *_):
            self.store = make_store(StoreConfig(url))
            self.die = self.store.close

        async def call(self, method, *arguments):
            await asyncio.sleep(0.001)
            return method(*arguments)

    monkeypatch.setattr("tests.simulation.rig.SimulatedWorker", Worker)


@virtual
async def test_dependants_wait_go_and_fail_as_before(tmp_path):
    async with Rig(tmp_path) as rig:
        first = [
            request("früh"),
            request("m", size=15_000, ends="cd", group="g"),
            request("x", release="+1h"),
        ]
        await rig.ask([*first, request("y", "früh", "g", size=10_000), request("z", "x")])
        await rig.completed("früh")
        await rig.restart()
        assert (await rig.status("y"))["reason"] == "it waits for the group 'g' to complete"
        await rig.ask({"op": "cancel", "id": "x"})
        assert (await failed(rig, "z"))["code"] == "dependency_failed"
        last = await rig.completed("m")
        await asyncio.sleep(2)
        await rig.restart()
        assert (await rig.completed("y"))["release"] == pytest.approx(last["completion"], abs=1e-6)
    assert not (tmp_path / "lightloom.db").exists()


@virtual
async def test_runs_keep_their_records_and_a_group_its_notice(tmp_path):
    async with Rig(tmp_path) as rig:
        problems = [["disk_full", "größer than \\ 'it'"]]
        await report(rig, "bad", state="failed", scope="s", label="nächtlich", failed=1, problems=problems)
        await report(rig, "next", scope="s")
        await rig.submit("x", "a", "b", 1000, group="g")
        await notify(rig)
        await asyncio.sleep(2)
        (before,) = await rig.ask({"op": "list", "runs": True})
        await rig.restart()
        (after,) = await rig.ask({"op": "list", "runs": True})
        assert after["entries"] == before["entries"]
        assert (await outcomes(rig), group_ends(rig)) == ({"bad": "failed", "next": "running"}, [])
        await report(rig, "next", scope="s", state="completed")
        await rig.until(lambda: group_ends(rig))
        await rig.restart()
        (after,) = await rig.ask({"op": "list", "runs": True})
        assert {each["run"]: each.get("sequel") for each in after["entries"]} == {
            "bad": "mended",
            "next": None,
        }


@virtual
async def test_a_drain_stands_until_it_is_lifted(tmp_path):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        await as_operator(rig, {"op": "drain", "node": "b", "reason": "neue Gläser"})
        await rig.submit("x", "a", "b", 5000)
        await rig.restart()
        await asyncio.sleep(3)
        status = await rig.status("x")
        assert status["remaining"] == 5000
        assert "node b is drained by ops: neue Gläser" in status["reason"]
        await as_operator(rig, {"op": "undrain", "node": "b"})
        await rig.restart()
        await rig.completed("x")
