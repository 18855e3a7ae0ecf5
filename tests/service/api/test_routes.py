"""Requests and events over HTTP, each reply checked against the OpenAPI document."""

import asyncio

import msgpack
import openapi_spec_validator

from controller.service.api.connections import Connections
from controller.service.api.listener import make_app
from tests.support.api import DOCUMENT, EVENTS, REQUESTS


def submit(id, size=100, **fields):
    return {"id": id, "src": "a", "dst": "b", "size": size, **fields}


def kinds(events):
    return [(event["event"], event["id"]) for event in events]


async def test_the_document_is_valid_and_names_exactly_the_routes(serve):
    rig, caller = await serve()
    _, served = await caller().call("get", "/api/v1/openapi.json")
    openapi_spec_validator.validate(served)
    routes = {
        (each.method.lower(), each.resource.canonical)
        for each in make_app(rig.service, Connections()).router.routes()
    }
    assert {route for route in routes if route[1].startswith("/api/")} == {
        (method, path) for path, methods in DOCUMENT["paths"].items() for method in methods
    }


async def test_every_request_is_answered_as_on_the_bus_and_both_hear_the_changes(serve):
    rig, caller = await serve()
    follow_ups = [{"op": op, "id": "x"} for op in ("pause", "status", "resume")]
    requests = [
        submit("x", "1 GB", release="+1h", group="g"),
        submit("x", 5),
        *follow_ups,
        {"op": "reweight", "id": "x", "weight": 2},
        {"op": "list", "state": "unfinished"},
        {"op": "status", "group": "g"},
        {"op": "cancel", "all": True},
    ]
    async with caller("p").events() as stream:
        over_http = await caller("p").ask(requests)
        assert [(await stream.next())["event"] for _ in range(4)] == [
            "paused",
            "resumed",
            "reweighted",
            "cancelled",
        ]
    await rig.until(lambda: len(rig.published("event/p")) and rig.events[-1]["event"] == "applied")
    assert [event["event"] for event in rig.events] == [
        "paused",
        "resumed",
        "reweighted",
        "cancelled",
        "applied",
    ]
    rig.events.clear()
    async with caller("q").events() as stream:
        rig.send(requests, "q")
        assert (await stream.next())["event"] == "paused"
    await rig.until(lambda: len(rig.events) == len(over_http))
    assert [sorted(event) for event in rig.events] == [sorted(event) for event in over_http]
    assert kinds(rig.events) == kinds(over_http)


async def test_calls_that_share_a_commit_get_only_their_own_answers(serve):
    rig, caller = await serve()
    rig.disk.extra_seconds = 0.02
    messages = {n: [submit(f"{n}.{m}", release="+1h") for m in range(n)] for n in range(1, 21)}
    for n in range(2, 21, 3):
        messages[n].append({"op": "pause", "id_prefix": f"{n}."})
    replies = await asyncio.gather(*(caller("pq"[n % 2]).ask(each) for n, each in messages.items()))
    for n, answers in zip(messages, replies, strict=True):
        paused = [*(("paused", f"{n}.{m}") for m in range(n)), ("applied", None)] if n % 3 == 2 else []
        assert kinds(answers) == [*(("accepted", f"{n}.{m}") for m in range(n)), *paused]
    assert sum(bool(entry.details[1].accepted) for entry in rig.history.of("commit")) < len(messages)


async def test_quotas_and_paths_apply(serve):
    limits = {"p": {"max_backlog": 1, "paths": ["a:in", "b:in"]}}
    _, caller = await serve(limits, scheduler={"progress": "reported"})
    answers = await caller("p").ask(
        [submit("f", src_path="in/f", dst_path="out/f"), submit("x"), submit("y")]
    )
    assert [event.get("code") for event in answers] == ["forbidden_path", None, "backlog_full"]


async def test_msgpack_is_answered_in_msgpack_and_nonsense_is_refused(serve):
    _, caller = await serve()
    p = caller("p")
    async with p.session.post(p.url + REQUESTS, data=msgpack.packb(submit("x")), **p.options) as response:
        assert response.content_type == "application/msgpack"
        assert kinds(msgpack.unpackb(await response.read())) == [("accepted", "x")]
    assert [await p.status(data=body) for body in (b"", b"{", b"[]", b"\xc1")] == [400] * 4
    response, refusal = await p.call("get", EVENTS, params={"after": "yesterday"})
    assert (response.status, refusal["message"]) == (
        400,
        "after: 'yesterday' is not the id of an event, or 0",
    )


async def test_a_stream_has_only_its_producers_events_and_resumes(serve):
    _, caller = await serve()
    async with caller("p").events() as stream:
        await caller("q").ask(submit("theirs"))
        await caller("p").ask(submit("first"))
        assert kinds([await stream.next()]) == [("completed", "first")]
    await caller("p").ask([submit("second", 10**9), {"op": "cancel", "id": "second"}, submit("third")])
    async with caller("p").events(stream.last_id) as stream:
        assert kinds([await stream.next(), await stream.next()]) == [
            ("cancelled", "second"),
            ("completed", "third"),
        ]


async def test_nothing_is_accepted_while_the_store_is_down(serve):
    rig, caller = await serve()
    rig.disk.full = True
    response, refusal = await caller("p").call("post", REQUESTS, json=submit("x"))
    assert (response.status, response.headers["Retry-After"]) == (503, "1")
    assert "disk is full" in refusal["message"]
    assert (await caller("p").call("get", EVENTS))[0].status == 503
    rig.disk.full = False
    await rig.until(lambda: not rig.service.health.problems())
    assert await caller("p").ask(submit("x")) == [{"event": "accepted", "id": "x", "duplicate": False}]
