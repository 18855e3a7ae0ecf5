"""One producer's bad or many requests, and everybody else's."""

import asyncio
import sqlite3

import pytest
from structlog.testing import capture_logs

from controller.core.engine import Engine
from controller.protocol import decoding
from controller.service.requests import processor
from controller.service.requests.decisions import Decisions
from controller.service.store.store import Store
from tests.simulation.clock import run_virtually, virtual
from tests.simulation.rig import Rig


def submit(id, **fields):
    return {"id": id, "src": "a", "dst": "b", "size": 100, **fields}


def failing(monkeypatch, owner, name, error=ZeroDivisionError):
    """It fails after doing its work, which is the worst moment."""
    original = getattr(owner, name)

    def call(*arguments):
        value = original(*arguments)
        if "poison" in repr(arguments):
            raise error
        return value

    call.__name__ = name
    monkeypatch.setattr(owner, name, call)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "fault",
    [
        (decoding, "check_request"),
        (Store, "records"),
        (Decisions, "answer accept_all"),
        (Engine, "submit"),
        (None, "insert"),
        (None, "insert", sqlite3.IntegrityError),
    ],
    ids=["decoding", "look-up", "deciding", "in the engine", "storing", "refused by the database"],
)
@virtual
async def test_an_exception_rejects_that_request_alone(tmp_path, monkeypatch, fault, shared):
    ids = [*"abcde", "poison", *"fgh"]
    async with Rig(tmp_path, shared=shared) as rig:
        for name in fault[1].split():
            failing(monkeypatch, fault[0] or type(rig.service.world.worker.store), name, *fault[2:])
        with capture_logs() as logs:
            rig.send([submit(id, size="100 B") for id in ids])
            await asyncio.sleep(20)
        assert {each["id"] for each in rig.events if each["event"] == "completed"} == {*"abcdefgh"}
        assert {(each["id"], each["code"]) for each in rig.events if "code" in each} == {
            ("poison", "internal")
        }
        assert "a request failed" in [each["event"] for each in logs]
        assert rig.service.health.rejections["internal"] >= 1
        assert rig.broker.queue == {}
        monkeypatch.undo()
        assert (await rig.status("poison"))["code"] == "unknown_transfer"


@pytest.mark.parametrize(("ref", "second_answer"), [(2**40, "rejected"), (7, "accepted")])
@virtual
async def test_a_copy_of_one_attempt_cannot_overturn_its_rejection(tmp_path, ref, second_answer):
    async with Rig(tmp_path, limits={"backlog": 1}) as rig:
        await rig.submit("first", "a", "b", 1)
        assert (await rig.ask(submit("x", ref=ref)))[0]["code"] == "backlog_full"
        await rig.completed("first")
        assert (await rig.ask(submit("x", ref=ref)))[0]["event"] == second_answer
        assert (await rig.ask(submit("x", ref=ref + 1)))[0]["event"] == "accepted"


@pytest.mark.parametrize("op", ["status", "cancel"])
@virtual
async def test_producers_take_turns_and_acknowledgements_keep_their_order(tmp_path, monkeypatch, op):
    monkeypatch.setattr("controller.service.producers.intake.GROUP_REQUESTS", 10)
    async with Rig(tmp_path) as rig:
        for number in range(50):
            rig.send([{"op": op, "id": f"flood{number}"}] * 10, "flooder")
        rig.send(submit("x", release=rig.wall() + 1000))
        await rig.until(lambda: len(rig.events) == 501 and not rig.broker.queue)
        ids = [each["id"] for each in rig.events]
        assert ids.index("x") <= 20
        assert [each for each in ids if each != "x"] == [f"flood{n // 10}" for n in range(500)]
        assert rig.broker.acknowledged == sorted(rig.broker.acknowledged)


@virtual
async def test_a_flood_of_questions_past_the_bound_is_shed_and_no_other_is(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.service.producers.inbox._QUESTION_BYTES", 5000)
    async with Rig(tmp_path) as rig:
        for _ in range(50):
            rig.send({"op": "status", "id": "flood"}, "flooder")
        rig.send(submit("kept"), "flooder")
        rig.send({"op": "status", "id": "other"})
        await rig.completed("kept")
        codes = [each.get("code") for each in rig.events if each["id"] in ("flood", None)]
        assert (codes.count("unknown_transfer"), codes.count("unavailable")) == (10, 40)
        assert "other" in [each["id"] for each in rig.events]


ODD_ONES = [
    {},
    {"id": "t0"},
    {"id": "earlier"},
    {"dst": "nowhere"},
    {"dst": "far"},
    {"weight": 11},
    {"size": 10**6},
    {"id": "\N{SNOWMAN}"},
    {"release": "+1h"},
    {"group": "g"},
    {"dry_run": True},
    {"src_path": "x", "dst_path": "x"},
]


@pytest.mark.parametrize("odd", ODD_ONES, ids=str)
def test_many_submits_get_the_same_answers_together_as_one_by_one(tmp_path, monkeypatch, odd):
    async def events(directory):
        directory.mkdir()
        nodes = {"a": 1, "b": 1, "far": {"degree": 1, "reach": ["b"]}}
        producers = {"p": {"max_weight": 10, "max_backlog_size": 10**6}}
        async with Rig(directory, nodes, producers=producers) as rig:
            await rig.ask(submit("earlier", size=1))
            rig.send(
                [submit(f"t{number}", ref=number) | (odd if number == 5 else {}) for number in range(12)]
            )
            await asyncio.sleep(5)
            await rig.ask({"op": "status", "id": "t5"})
            return rig.events

    monkeypatch.setattr(Store, "cannot_hold", lambda _, text: None if text.isascii() else "only ASCII")
    together = run_virtually(events(tmp_path / "together"))
    monkeypatch.setattr(processor, "_WORTH_TAKING_TOGETHER", 99)
    assert together == run_virtually(events(tmp_path / "one by one"))
    assert len(together) > 20
