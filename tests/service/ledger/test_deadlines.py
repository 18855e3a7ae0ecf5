import asyncio

import pytest

from controller.service.requests import batch_assembly
from tests.service.scraping import gauges
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

X = {"id": "x", "src": "a", "dst": "b", "size": 20_000}
FLOOD = [{"id": f"flood{n}", "src": "ab"[n % 2], "dst": "c", "size": 3000, "weight": 1e9} for n in range(200)]


def late(rig):
    return [event for event in rig.events if event["event"] == "late"]


def members(name, count, **fields):
    shared = {"size": 1000, "batch": name, "batch_size": count, **fields}
    return [{**X, "id": f"{name}{number}", **shared} for number in range(count)]


async def answers(rig, *messages):
    before = len(rig.events)
    for message in messages:
        rig.send(message)
    await asyncio.sleep(0.3)
    return [event for event in rig.events[before:] if event["event"] != "completed"]


@pytest.mark.parametrize("policy", ["hdf", "fifo", "rotor", "gain", "mesh"])
@virtual
async def test_a_promise_is_kept_through_a_flood_and_a_restart(tmp_path, policy):
    async with Rig(tmp_path, scheduler={"policy": policy}, network={"reconfig_delay": "300ms"}) as rig:
        await rig.ask(FLOOD[:100], "q")
        (accepted,) = await answers(rig, {**X, "deadline": "+60s"})
        assert accepted["deadline"] == pytest.approx(rig.wall() + 60, abs=0.5)
        await rig.ask(FLOOD[100:], "q")
        await asyncio.sleep(10)
        await rig.restart(5)
        status = await rig.status("x")
        assert status["estimate"] <= status["deadline"] == accepted["deadline"]
        assert (await answers(rig, {**X, "deadline": "+1min"})) == [{**accepted, "duplicate": True}]
        assert "deadline is '+60s', not None" in (await answers(rig, X))[0]["message"]
        assert (await rig.completed("x"))["completion"] <= accepted["deadline"]
        assert (late(rig), rig.service.health.deadlines["met"]) == ([], 1)
        assert gauges(rig)["backlog_transfers"] > 100


@virtual
async def test_a_refusal_offers_a_deadline_that_is_then_accepted_and_kept(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("first", "a", "c", 10_000, deadline="+12s")
        (refusal,) = await rig.ask({**X, "deadline": "+25s"})
        assert refusal["code"] == "deadline_unmeetable"
        assert 30 < refusal["earliest"] - rig.wall() < 35
        (asked,) = await rig.ask({**X, "dry_run": True})
        assert asked == {"event": "would_accept", "id": "x", "earliest": refusal["earliest"]}
        assert (await rig.status("x"))["code"] == "unknown_transfer"
        await asyncio.sleep(1.9)
        await rig.submit(**X, deadline=refusal["earliest"])
        await rig.ask(FLOOD, "q")
        assert (await rig.completed("x"))["completion"] <= refusal["earliest"]


@virtual
async def test_a_drained_node_makes_a_promise_late_at_once_and_the_transfer_goes_on(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit(**X, deadline="+100s")
        await rig.reload(nodes={"a": 1, "b": 0})
        await asyncio.sleep(1.5)
        (event,) = late(rig)
        assert "node b is drained" in event["reason"] == (await rig.status("x"))["late"]
        assert gauges(rig)["late_transfers"] == 1
        (refusal,) = await rig.ask({**X, "id": "y", "deadline": "+1h"})
        assert refusal["message"] == "deadline: none can be promised now, since node b is drained"
        await asyncio.sleep(100)
        await rig.reload()
        await rig.completed("x")
        await asyncio.sleep(1)
        assert (len(late(rig)), gauges(rig)["late_transfers"]) == (1, 0)
        assert +rig.service.health.deadlines == {"admitted": 1, "late": 1, "missed": 1}
        assert "late" in await rig.status("x")


@virtual
async def test_a_long_stop_is_announced_with_a_new_estimate_before_the_deadline(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit(**X, deadline="+30s")
        await rig.restart(15)
        (event,) = await rig.until(lambda: late(rig))
        assert rig.wall() < event["deadline"] - 10
        assert (await rig.completed("x"))["completion"] == pytest.approx(event["estimate"], abs=1.1)


@virtual
async def test_late_is_sent_even_if_the_daemon_that_knew_it_died_without_a_broker(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit(**X, deadline="+30s")
        await rig.kill()
        await asyncio.sleep(15)
        rig.broker.stop(forget=False)
        rig.start()
        await rig.until(lambda: rig.service.health.outcomes["completed"])
        await rig.kill()
        rig.broker.up = True
        rig.start()
        await rig.completed("x")
        assert [event["event"] for event in rig.events] == ["accepted", "late", "completed"]


@virtual
async def test_a_batch_in_many_messages_is_admitted_whole_or_not_at_all(tmp_path):
    async with Rig(tmp_path) as rig:
        many = members("many", 30, deadline="+20s")
        assert await answers(rig, many[:10], many[5:29]) == []
        refusals = await answers(rig, many[29:])
        assert [each["id"] for each in refusals] == [each["id"] for each in many]
        (earliest,) = {each["earliest"] for each in refusals}
        assert len(rig.service.ledger.engine) == 0
        many = members("many", 30, deadline=earliest)
        assert {each["event"] for each in await answers(rig, many[:7], many[7:])} == {"accepted"}
        assert {each["duplicate"] for each in await answers(rig, many)} == {True}
        assert (await rig.completed("many29"))["completion"] <= earliest


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"dst": "nowhere"}, "batch: its member 'b2' is rejected: dst: there is no node"),
        ({"id": "x"}, "batch: its member 'x' is rejected: id: already in use"),
        ({"size": 78_500}, "size: p may have 100 kB in unfinished transfers"),
    ],
)
@virtual
async def test_one_fault_rejects_the_whole_batch(tmp_path, fault, message):
    async with Rig(tmp_path, producers={"p": {"max_backlog_size": "100kB"}}) as rig:
        await rig.submit(**X)
        *good, bad = members("b", 3)
        refusals = await answers(rig, good, {**bad, **fault})
        assert [each["event"] for each in refusals] == ["rejected"] * 3
        assert refusals[0]["message"].startswith(message)
        assert len(rig.service.ledger.engine) == 1


@virtual
async def test_unfinished_batches_are_bounded_and_push_out_their_own_first(tmp_path, monkeypatch):
    monkeypatch.setattr(batch_assembly, "_MOST_BYTES", 50_000)
    async with Rig(tmp_path) as rig:
        first, second = members("b", 2)
        rig.send(first)
        rig.send([members(f"flood{number}", 2)[0] for number in range(500)], "q")
        assert [each["event"] for each in await answers(rig, second)] == ["accepted"] * 2
        rig.send(members("flood0", 2)[1], "q")
        assert await answers(rig, members("slow", 2)[0]) == []
        await asyncio.sleep(61)
        assert await answers(rig, members("slow", 2)[1]) == []
        assert (await answers(rig, {**first, "batch_size": 10_001}))[0]["code"] == "too_large"


@virtual
async def test_a_producer_may_book_only_so_much(tmp_path):
    async with Rig(tmp_path, producers={"p": {"max_booked_size": "30kB"}}) as rig:
        await rig.submit(**X, deadline="+1h")
        await rig.submit("plain", "a", "b", 50_000)
        await rig.restart()
        second = {**X, "id": "y", "deadline": "+1h"}
        assert (await answers(rig, second))[0]["message"] == (
            "size: p may have 30 kB in transfers with deadlines. It has 20 kB, and asks for 20 kB more"
        )
        await rig.ask({"op": "cancel", "id": "x"})
        assert (await answers(rig, second))[0]["event"] == "accepted"
        await rig.reload(producers={"*": {"max_booked_size": 0}})
        assert (await answers(rig, {**second, "id": "z", "size": 1}))[0]["code"] == "backlog_full"
