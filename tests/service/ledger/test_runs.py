"""Every run of a copy ends, few are kept, and whoever waits for a group hears of its end."""

import asyncio

import pytest

from controller.service.ledger import run_records
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


async def report(rig, run, producer="p", **fields):
    rig.send({"op": "run", "run": run, "group": "g", "src": "a", "dst": "b", **fields}, producer)
    await asyncio.sleep(0.5)


async def outcomes(rig, producer="p"):
    answer, *_ = await rig.ask({"op": "list", "runs": True}, producer)
    return {each["run"]: each.get("code", each["state"]) for each in answer["entries"]}


async def notify(rig):
    answer, *_ = await rig.ask({"op": "notify", "group": "g"})
    assert answer["event"] == "notifying"


def group_ends(rig):
    return [(each["group"], each["state"]) for each in rig.events if each["event"] == "group_ended"]


@virtual
async def test_the_end_of_a_group_is_told_after_a_restart_and_then_no_more(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 10_000, group="g")
        await notify(rig)
        await rig.restart()
        await asyncio.sleep(2)
        assert group_ends(rig) == []
        await rig.completed("x")
        await asyncio.sleep(3)
        await rig.restart()
        await asyncio.sleep(5)
        assert group_ends(rig) == [("g", "completed")]


@virtual
async def test_it_is_told_if_the_daemon_dies_between_the_end_and_the_news(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 3000, group="g")
        await notify(rig)
        ended = asyncio.Event()
        rig.service.ledger.result_listeners.append(lambda results: ended.set() if results else None)
        await ended.wait()
        await rig.kill()
        await asyncio.sleep(5)
        assert group_ends(rig) == []
        rig.start()
        assert await rig.until(lambda: group_ends(rig)) == [("g", "completed")]


@virtual
async def test_an_open_run_holds_back_the_end_of_its_group_across_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await report(rig, "r")
        await rig.submit("x", "a", "b", 1000, group="g")
        await notify(rig)
        await rig.completed("x")
        await rig.restart()
        await asyncio.sleep(100)
        assert group_ends(rig) == []
        assert await rig.until(lambda: group_ends(rig)) == [("g", "failed")]


@pytest.mark.parametrize(("whole", "outcome"), [(False, "interrupted"), (True, "completed")])
@virtual
async def test_a_run_ends_after_two_minutes_of_silence(tmp_path, whole, outcome):
    async with Rig(tmp_path) as rig:
        for _ in range(2):
            await report(rig, "r", whole=whole)
            await asyncio.sleep(115)
            assert await outcomes(rig) == {"r": "running"}
        await asyncio.sleep(10)
        assert await outcomes(rig) == {"r": outcome}
        assert +rig.service.health.copies == {outcome: 1}
        await rig.restart()
        assert await outcomes(rig) == {"r": outcome}


@virtual
async def test_the_daemons_absence_is_no_silence_and_a_run_that_speaks_again_goes_on(tmp_path):
    async with Rig(tmp_path) as rig:
        await report(rig, "r")
        await rig.restart(down_seconds=600)
        for seconds, outcome in (110, "running"), (20, "interrupted"):
            await asyncio.sleep(seconds)
            assert await outcomes(rig) == {"r": outcome}
        for state in "running", "completed":
            await report(rig, "r", state=state)
            assert await outcomes(rig) == {"r": state}


@virtual
async def test_past_the_limit_the_good_runs_of_the_largest_producer_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(run_records, "MOST_RUNS", 5)
    async with Rig(tmp_path) as rig:
        await report(rig, "other", "q", state="completed")
        await report(rig, "open")
        for name in "failed 1", "completed 1", "completed 2", "failed 2":
            await report(rig, name, state=name.split()[0])
        assert set(await outcomes(rig)) == {"open", "failed 1", "completed 2", "failed 2"}
        for name in "failed 3", "failed 4":
            await report(rig, name, state="failed")
        await asyncio.sleep(2)
        await rig.restart()
        assert set(await outcomes(rig)) == {"open", "failed 2", "failed 3", "failed 4"}
        assert await outcomes(rig, "q") == {"other": "completed"}
