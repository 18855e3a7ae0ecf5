"""An operator sees and changes everybody's transfers, and their owners hear who did it."""

import asyncio

import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

PRODUCERS = {"ops": {"operator": True}, "p": {"max_weight": 2}}
EVERYTHING = {"all_producers": True, "all": True}


async def submit(rig, producer, id, **fields):
    answer, *_ = await rig.ask({"id": id, "src": "a", "dst": "b", "size": 10**6, **fields}, producer)
    assert answer["event"] == "accepted"


async def as_operator(rig, request):
    """The answer, and by producer all else that is heard of it."""
    before = len(rig.history)
    rig.send(request, "ops")
    await asyncio.sleep(0.5)
    heard = {}
    for entry in rig.history[before:]:
        if entry.kind == "published" and entry.details[0].startswith("event/"):
            heard.setdefault(entry.details[0].removeprefix("event/"), []).extend(entry.details[1])
    (answer,) = heard.pop("ops")
    return answer, heard


def whose(answer):
    return [(entry["producer"], entry["id"] or entry["group"]) for entry in answer["entries"]]


@pytest.mark.parametrize(
    "request_",
    [
        {"op": "list", "all_producers": True},
        {"op": "list", "owner": "p"},
        {"op": "status", "id": "x", "owner": "p"},
        {"op": "cancel", "id": "x", "owner": "p"},
        {"op": "pause", **EVERYTHING},
        {"op": "reweight", "weight": 1, "group": "g", "all_producers": True},
        {"op": "drain", "node": "a"},
        {"op": "drain", "node": "a", "dry_run": True},
        {"op": "undrain", "node": "a"},
    ],
)
@virtual
async def test_nobody_else_may(tmp_path, request_):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        await submit(rig, "p", "x", group="g")
        assert [event.get("code") for event in await rig.ask(request_, "q")] == ["forbidden"]
        await asyncio.sleep(2)
        assert (await rig.status("x"))["state"] == "running"


@virtual
async def test_a_list_covers_every_producer_or_one(tmp_path):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        for producer, id, group in (
            ("p", "run-1", "g"),
            ("q", "run-2", "g"),
            ("q", "x", None),
            ("run-3", "y", None),
        ):
            await submit(rig, producer, id, group=group)
        for fields, expected in (
            ({"all_producers": True}, [("p", "run-1"), ("q", "run-2"), ("q", "x"), ("run-3", "y")]),
            ({"all_producers": True, "id_prefix": "run"}, [("p", "run-1"), ("q", "run-2")]),
            ({"all_producers": True, "id_prefix": "run", "limit": 1}, [("p", "run-1")]),
            ({"all_producers": True, "groups": True}, [("p", "g"), ("q", "g")]),
            ({"all_producers": True, "group": "g"}, [("p", "run-1"), ("q", "run-2")]),
            ({"owner": "q", "group": "g"}, [("q", "run-2")]),
        ):
            assert whose((await as_operator(rig, {"op": "list", **fields}))[0]) == expected, fields
        assert (await as_operator(rig, {"op": "list"}))[0]["entries"] == []
        assert whose((await as_operator(rig, {"op": "status", "id": "x", "all_producers": True}))[0]) == [
            ("q", "x")
        ]


@virtual
async def test_owners_hear_who_did_it_and_the_operator_hears_no_event_with_their_ids(tmp_path, logs):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        for producer in "pq":
            await submit(rig, producer, "x")
        for request, event in (
            ({"op": "pause"}, "paused"),
            ({"op": "resume"}, "resumed"),
            ({"op": "reweight", "weight": 50}, "reweighted"),
            ({"op": "cancel"}, "cancelled"),
        ):
            answer, heard = await as_operator(rig, {**request, **EVERYTHING, "ref": 7})
            assert answer == {"event": "applied", "id": None, "ref": 7, "count": 2}
            for producer in "pq":
                told = [
                    (each["event"], each["by"], each.get("ref")) for each in heard[producer] if each["id"]
                ]
                assert told == [(event, "ops", None)]
        assert {"event": "applied", "id": None, "state": "cancelled", "by": "ops"} in heard["p"]
    acts = [(each["operator"], each["op"]) for each in logs if each["event"] == "an operator has acted"]
    assert acts == [("ops", op) for op in ("pause", "resume", "reweight", "cancel")]


@virtual
async def test_an_id_or_a_group_needs_its_owner_if_several_have_it(tmp_path):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        for producer in "pq":
            await submit(rig, producer, "x", group="g")
        for name in ({"id": "x"}, {"group": "g"}):
            answer, heard = await as_operator(rig, {"op": "cancel", "all_producers": True, **name})
            assert (answer["code"], heard) == ("conflict", {})
            assert answer["message"].endswith("is in use by p, q; name the owner")
        answer, heard = await as_operator(rig, {"op": "cancel", "id": "x", "owner": "q"})
        assert (whose(answer), list(heard)) == ([("q", "x")], ["q"])
        answer, heard = await as_operator(rig, {"op": "pause", "id": "x", "all_producers": True})
        assert (whose(answer), list(heard)) == ([("p", "x")], ["p"])
        for request, why in (
            ({"id": "y", "owner": "p"}, "id: p has no transfer 'y'"),
            ({"all_producers": True}, "is no field of cancel"),
            ({"id": "x", "owner": "p", "node": "a"}, "id: give it or a filter"),
        ):
            assert why in (await as_operator(rig, {"op": "cancel", **request}))[0]["message"]


@virtual
async def test_who_did_it_survives_a_crash_before_the_owner_has_heard(tmp_path):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        for id in "xyz":
            await submit(rig, "p", id)
        await as_operator(rig, {"op": "pause", **EVERYTHING})
        await rig.ask({"op": "cancel", "id": "z"})
        rig.send({"op": "cancel", "id": "x", "owner": "p"}, "ops")
        rig.disk.loses_replies = True
        await rig.until(lambda: rig.service.health.store.problem)
        rig.disk.loses_replies = False
        await rig.restart()
        await rig.until(lambda: any((each["event"], each["id"]) == ("cancelled", "x") for each in rig.events))
        await asyncio.sleep(1)
        statuses = [await rig.status(id) for id in "xyz"]
        assert [(each["state"], each.get("by")) for each in statuses] == [
            ("cancelled", "ops"),
            ("paused", "ops"),
            ("cancelled", None),
        ]
        await rig.ask([{"op": "resume", "id": "y"}, {"op": "pause", "id": "y"}])
        await rig.restart()
        assert "by" not in await rig.status("y")


@virtual
async def test_a_cancel_is_too_late_for_an_operator_too(tmp_path):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        await submit(rig, "p", "x")
        rig.service.ledger.files.permits["p/x"] = b"seal"
        answer, _ = await as_operator(rig, {"op": "cancel", "id": "x", "owner": "p"})
        assert "can no longer be cancelled" in answer["message"]
        assert (await as_operator(rig, {"op": "cancel", **EVERYTHING}))[0]["count"] == 0
