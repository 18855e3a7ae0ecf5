"""Reported progress with many transfers, many nodes, and ids that are used again."""

import asyncio

import pytest

from tests.simulation.clock import virtual
from tests.simulation.movers import Fleet
from tests.simulation.rig import Rig

REPORTED = {"progress": "reported"}
LIMIT = 4096
SMALL_MESSAGES = {"scheduler": REPORTED, "bus": {"max_message_size": LIMIT}}


def submit_many(rig, count, src="a", dst="b", name="t", **fields):
    for start in range(0, count, 20):
        numbers = range(start, min(count, start + 20))
        rig.send([{"id": f"{name}{n}", "src": src, "dst": dst, "size": 1, **fields} for n in numbers])


def completions(rig):
    return {event["id"]: event["tick"] for event in rig.events if event["event"] == "completed"}


@pytest.mark.parametrize("release", ["", "a", "b", "ab"])
@virtual
async def test_grants_and_reports_fit_the_broker_and_both_ends_agree(tmp_path, release):
    async with Rig(tmp_path, **SMALL_MESSAGES) as rig, Fleet(rig, "ab", release) as fleet:
        submit_many(rig, 500)
        await rig.until(lambda: len(completions(rig)) == 500)
        await asyncio.sleep(2)
        assert sum(fleet.moved_bytes.values()) == 500
        assert max(mover.largest_message for mover in fleet.values()) <= LIMIT
        assert fleet["b"].counts == {}
        assert fleet["b"].most_remembered == fleet["b"].most_granted
        assert (len(set(completions(rig).values())) == 1) == (not release)
        told = [
            [(each["tick"], grant["id"]) for each in rig.published(topic) for grant in each[field]]
            for topic, field in (("grant/a", "grants"), ("grant/b", "incoming"))
        ]
        assert told[0] == told[1]


@virtual
async def test_small_transfers_on_one_pair_leave_room_for_another(tmp_path):
    nodes = {"a": 2, "b": 1, "c": 1}
    async with Rig(tmp_path, nodes, **SMALL_MESSAGES) as rig, Fleet(rig, "abc", "abc"):
        submit_many(rig, 500)
        await rig.submit("large", "a", "c", 2000)
        await rig.completed("large")
        assert len(completions(rig)) < 100
        assert "all the grants that fit" in (await rig.status("t499"))["reason"]


@virtual
async def test_a_mover_of_the_release_never_has_more_to_report_than_fits(tmp_path):
    async with Rig(tmp_path, **SMALL_MESSAGES) as rig, Fleet(rig, "ab", "ab") as fleet:
        fleet.stalls = lambda _: True
        for weight in range(1, 12):
            submit_many(rig, 30, name=f"w{weight}-", weight=weight)
            await asyncio.sleep(1)
        fleet.stalls = lambda _: False
        await rig.until(lambda: len(completions(rig)) == 330)
        assert fleet["b"].largest_message <= LIMIT


@virtual
async def test_a_grant_that_can_never_fit_holds_up_no_other(tmp_path):
    sections = {"scheduler": REPORTED, "bus": {"max_message_size": 2560}, "limits": {"id_length": 512}}
    a, b, long_id = "東" * 64, "西" * 64, "𝄞" * 512
    async with Rig(tmp_path, {a: 1, b: 1}, **sections) as rig, Fleet(rig, [a, b]):
        await rig.submit(long_id, a, b, 5000, weight=100)
        await rig.submit("x", a, b, 50_000)
        await asyncio.sleep(3)
        assert "larger than bus.max_message_size" in (await rig.status(long_id))["reason"]
        await rig.completed("x")


@virtual
async def test_nodes_without_a_mover_cost_few_messages_yet_quiet_movers_start(tmp_path):
    nodes = {f"n{number}": 1 for number in range(3000)}
    async with Rig(tmp_path, nodes, scheduler=REPORTED) as rig:
        fleet = Fleet(rig, ["n7", "n1500"], release=["n7", "n1500"])
        for mover in fleet.values():
            mover.heartbeat = False
        async with fleet:
            await rig.submit("x", "n7", "n1500", 10)
            tick = (await rig.completed("x"))["tick"]
        assert tick <= 5
        grants = [each for each in rig.history.of("published") if each.details[0].startswith("grant/")]
        assert len(grants) <= 260 * (tick + 1)


@pytest.mark.parametrize("restart", ["", "before", "after"])
@pytest.mark.parametrize("release", ["", "ab"])
@virtual
async def test_an_id_that_is_used_again_moves_its_own_bytes(tmp_path, release, restart):
    sections = {"scheduler": REPORTED, "limits": {"retention": "1s"}}
    async with Rig(tmp_path, **sections) as rig, Fleet(rig, "ab", release) as fleet:
        await rig.submit("x", "a", "b", 900)
        await rig.until(lambda: fleet.moved_bytes)
        await asyncio.sleep(0.1)
        await fleet["b"].stop(forget=False)
        await rig.completed("x")
        await asyncio.sleep(10)
        if restart == "before":
            await rig.restart()
        rig.events.clear()
        await rig.submit("x", "a", "b", 900)
        if restart == "after":
            await rig.restart()
        await asyncio.sleep(0.5)
        fleet["b"].start()
        await rig.completed("x")
        assert fleet.moved_bytes == {("p", "x"): 1800}


@virtual
async def test_a_report_with_a_serial_counts_across_a_restart_of_the_daemon(tmp_path):
    async with Rig(tmp_path, scheduler=REPORTED) as rig, Fleet(rig, "ab") as fleet:
        await rig.submit("x", "a", "b", 900)
        await rig.until(lambda: fleet.moved_bytes)
        await rig.restart()
        await rig.completed("x")
        assert fleet.moved_bytes == {("p", "x"): 900}
