import asyncio

import pytest

from controller.service.http import overview
from controller.service.requests import admission
from tests.service.store.samples import by_hand
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


async def status(rig, group="g", producer="p"):
    answers = await rig.ask({"op": "status", "group": group}, producer)
    return next(each for each in answers if each["id"] is None)


@virtual
async def test_a_group_grows_survives_a_restart_and_is_done_with_its_last_member(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("one", "a", "b", 1000, group="g")
        await rig.submit("two", "c", "d", 39_000, group="g")
        await rig.ask({"id": "other", "src": "a", "dst": "c", "size": 1, "group": "g"}, "q")
        first = await rig.completed("one")
        await asyncio.sleep(3)
        await rig.restart()
        await rig.submit("three", "a", "b", 10_000, group="g")
        await asyncio.sleep(2.5)
        during = await status(rig)
        assert (during["state"], during["size"], during["rate"]) == ("running", 50_000, 3000)
        assert during["counts"] == {"unfinished": 2, "completed": 1, "cancelled": 0, "failed": 0}
        assert during["remaining"] == sum(
            [(await rig.status(each))["remaining"] for each in ("two", "three")]
        )
        assert [(each.producer, each.group) for each in overview.state(rig.service).groups] == [("p", "g")]
        last = await rig.completed("two")
        assert during["estimate"] == pytest.approx(last["completion"], abs=0.01)
        flow_time = pytest.approx(last["completion"] - first["release"], abs=0.01)
        assert rig.service.health.group_flow_times.total == flow_time
        await rig.restart()
        after = await status(rig)
        assert (after["state"], after["percent"], after["flow_time"]) == ("completed", 100, flow_time)
        assert (await status(rig, producer="q"))["counts"]["completed"] == 1


@virtual
async def test_members_are_ranked_as_one_by_the_heaviest_also_after_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask(
            [{"id": f"m{n}", "src": "a", "dst": "b", "size": 1000, "group": "g"} for n in range(40)]
        )
        await rig.submit("alone", "a", "b", 20_000)
        await rig.restart()
        await asyncio.sleep(5)
        assert ((await rig.status("alone"))["state"], (await status(rig))["state"]) == ("running", "waiting")
        await rig.ask({"op": "reweight", "id": "m39", "weight": 10})
        await rig.completed("m20")
        assert (await rig.status("alone"))["state"] == "waiting"


@virtual
async def test_a_finished_group_reopens_and_keeps_its_counts(tmp_path):
    async with Rig(tmp_path) as rig:
        member = {"src": "a", "dst": "b", "size": 5000, "group": "g"}
        await rig.ask({"id": "one", **member})
        await rig.ask([{"op": "cancel", "id": "one"}, {"id": "two", **member}])
        await rig.completed("two")
        await rig.ask({"id": "three", **member})
        await rig.ask({"op": "pause", "group": "g"})
        assert (await status(rig))["state"] == "paused"
        await rig.ask({"op": "resume", "group": "g"})
        await rig.completed("three")
        final = await status(rig)
        assert (final["state"], final["counts"]["completed"], final["remaining"]) == ("cancelled", 2, 5000)
        assert "group is 'g', not 'h'" in (await rig.ask({"id": "two", **member, "group": "h"}))[0]["message"]
        (page,) = await rig.ask({"op": "list", "groups": True})
        assert page["entries"] == [final]


@virtual
async def test_a_group_is_forgotten_with_its_last_member(tmp_path):
    async with Rig(tmp_path, limits={"retention": "10s"}) as rig:
        await rig.submit("soon", "a", "b", 1, group="g")
        await rig.submit("later", "a", "b", 1, group="g")
        await rig.ask({"op": "pause", "id": "later"})
        await asyncio.sleep(30)
        assert (await rig.status("soon"))["code"] == "unknown_transfer"
        assert (await status(rig))["counts"]["completed"] == 1
        await rig.ask({"op": "cancel", "group": "g"})
        await asyncio.sleep(30)
        assert (await status(rig))["code"] == "unknown_transfer"
    for table in ("groups", "terms", "paused"):
        assert by_hand(rig.disk.path, f"SELECT * FROM lightloom_{table}") == []


@virtual
async def test_the_number_of_unfinished_groups_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(admission, "_MOST_GROUPS", 2)
    async with Rig(tmp_path) as rig:
        events = await rig.ask(
            [
                {"id": f"{n}", "src": "a", "dst": "b", "size": 1, "group": name}
                for n, name in enumerate("ghig")
            ]
        )
        assert [each.get("code") for each in events] == [None, None, "backlog_full", None]
