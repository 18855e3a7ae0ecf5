"""What each request is answered, by the real service on virtual time."""

import asyncio
import json

import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

X = {"id": "x", "src": "a", "dst": "b", "size": 2500}


def kinds(events):
    return [event.get("code", event["event"]) for event in events]


@virtual
async def test_a_transfer_is_accepted_runs_and_completes(tmp_path):
    async with Rig(tmp_path) as rig:
        sent = rig.wall()
        assert await rig.ask(X) == [{"event": "accepted", "id": "x", "duplicate": False}]
        assert (await rig.status("x"))["reason"] == "it arrived after this tick was planned"
        await asyncio.sleep(2.5)
        running = await rig.status("x")
        assert (running["state"], running["remaining"], "reason" in running) == ("running", 1500, False)
        done = await rig.completed("x")
        assert done["tick"] == 4
        assert done["release"] == pytest.approx(sent, abs=0.01)
        assert done["flow_time"] == pytest.approx(done["completion"] - done["release"], abs=1e-6)
        assert 3.9 < done["flow_time"] < 4
        assert await rig.status("x") == {
            **done,
            "event": "status",
            "state": "completed",
            "remaining": 0,
            "weight": 1,
            **X,
            "percent": 100,
        }


@virtual
async def test_a_repeat_is_a_duplicate_and_other_fields_a_conflict(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask(X)
        await rig.ask({"op": "reweight", "id": "x", "weight": 5})
        assert await rig.ask({**X, "size": "2.5 kB"}) == [{"event": "accepted", "id": "x", "duplicate": True}]
        for change in ({"src": "c"}, {"dst": "c"}, {"size": 1}, {"weight": 5}, {"release": 1}):
            (answer,) = await rig.ask({**X, **change})
            assert answer["code"] == "conflict"
            assert next(iter(change)) in answer["message"]
        assert (await rig.ask({**X, "size": 1}, producer="other"))[0]["duplicate"] is False
        await asyncio.sleep(10)
        await rig.restart()
        again = await rig.ask(X)
        assert again == [{"event": "accepted", "id": "x", "duplicate": True}, rig.published("event/p")[-2][0]]
        assert again[1]["event"] == "completed"


@virtual
async def test_a_batch_is_decided_in_order_and_a_bad_request_alone(tmp_path):
    async with Rig(tmp_path) as rig:
        batch = [
            {"op": "cancel", "id": "x"},
            X,
            {**X, "id": "y", "dst": "bb"},
            {**X, "id": "z", "size": 0},
            {"op": "cancel", "id": "x"},
            {"op": "cancel", "id": "x"},
            {"op": "reweight", "id": "x", "weight": 2},
            X,
        ]
        answers = await rig.ask(batch)
        expected = (
            "unknown_transfer accepted unknown_node invalid cancelled cancelled conflict accepted cancelled"
        )
        assert kinds(answers) == expected.split()
        assert answers[2]["message"] == "dst: there is no node 'bb'; did you mean 'b'?"
        outcomes = {"accepted": 1, "duplicate": 1, "rejected": 4, "cancelled": 1}
        assert +rig.service.health.outcomes == outcomes


@virtual
async def test_json_is_answered_in_json_also_after_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        payloads = []
        publish = rig.broker.publish
        rig.broker.publish = lambda topic, payload, retain=False: (
            payloads.append(payload) if "/event/" in topic else None,
            publish(topic, payload, retain),
        )
        rig.broker.publish("lightloom/v1/request/p", json.dumps(X).encode())
        await rig.until(lambda: payloads)
        await rig.restart()
        await rig.completed("x")
        assert [json.loads(payload)[0]["event"] for payload in payloads] == ["accepted", "completed"]


@virtual
async def test_a_reweight_changes_who_goes_first_and_survives_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask(
            [X, {**X, "id": "y", "dst": "c", "size": 5000}, {"op": "reweight", "id": "y", "weight": 9}]
        )
        await rig.restart()
        assert (await rig.completed("y"))["tick"] < (await rig.completed("x"))["tick"]


@virtual
async def test_a_release_waits_for_its_time_and_is_never_in_the_past(tmp_path):
    async with Rig(tmp_path) as rig:
        now = rig.wall()
        await rig.ask([{**X, "release": now + 20}, {**X, "id": "past", "release": "2001-01-01T00:00:00Z"}])
        assert (await rig.completed("past"))["release"] == pytest.approx(now, abs=0.01)
        await rig.restart()
        assert (await rig.status("x"))["state"] == "scheduled"
        done = await rig.completed("x")
        assert done["release"] == now + 20
        assert 3 <= done["flow_time"] <= 4


@virtual
async def test_the_backlog_and_each_producer_have_their_limit(tmp_path):
    async with Rig(tmp_path, limits={"backlog": 3, "backlog_per_producer": 2}) as rig:
        three = [{**X, "id": name} for name in "xyz"]
        assert kinds(await rig.ask(three)) == ["accepted", "accepted", "backlog_full"]
        await rig.restart()
        assert kinds(await rig.ask(three)) == ["accepted", "accepted", "backlog_full"]
        assert kinds(await rig.ask(three, "q")) == ["accepted", "backlog_full", "backlog_full"]
        await rig.ask({"op": "cancel", "id": "x"})
        assert kinds(await rig.ask(three[2])) == ["accepted"]


@virtual
async def test_a_pair_out_of_reach_is_rejected_at_once(tmp_path):
    async with Rig(tmp_path, nodes={"a": {"degree": 1, "reach": ["c"]}, "b": 1, "c": 1}) as rig:
        answers = await rig.ask(
            [X, {**X, "id": "back", "src": "b", "dst": "a"}, {**X, "id": "ok", "dst": "c"}]
        )
        assert kinds(answers) == ["invalid", "invalid", "accepted"]
        assert answers[0]["message"] == "dst: a and b are out of each other's reach"


@virtual
async def test_a_retained_request_does_not_act_again(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.broker.retained["lightloom/v1/request/p"] = json.dumps(X).encode()
        await rig.restart()
        await rig.until(lambda: rig.events)
        assert kinds(rig.events) == ["retained"]
        assert (await rig.status("x"))["code"] == "unknown_transfer"


@virtual
async def test_a_bad_producer_name_is_rejected_or_if_unanswerable_dropped(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.send(X, producer="a#b")
        assert kinds(await rig.ask(X, producer="")) == ["invalid"]
        assert kinds(await rig.ask(X, producer="p" * 129)) == ["invalid"]
        await rig.until(lambda: not rig.broker.queue)
        assert len(rig.events) == 2


@virtual
async def test_finished_transfers_are_forgotten_after_the_retention_which_leaves_out_down_time(tmp_path):
    async with Rig(tmp_path, limits={"retention": "60s"}) as rig:
        await rig.ask([X, {**X, "id": "long", "src": "c", "dst": "d", "size": 10**9}])
        await rig.completed("x")
        for _ in range(2):
            await rig.restart(down_seconds=1000)
        await asyncio.sleep(55)
        assert (await rig.status("x"))["state"] == "completed"
        await asyncio.sleep(10)
        assert (await rig.status("x"))["code"] == "unknown_transfer"
        assert (await rig.status("long"))["state"] == "running"
        assert (await rig.ask(X))[0]["duplicate"] is False
