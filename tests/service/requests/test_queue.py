"""Listing, pausing, actions by filter, and what a status tells."""

import asyncio

import pytest

from controller.service.http import overview
from controller.service.requests import filters
from controller.service.store import reader
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

LARGE = 10**9


async def pages(rig, request, producer="p"):
    """The last event of each answer."""
    found = []
    while not found or "next" in found[-1]:
        after = found[-1]["next"] if found else 0
        ref = len(rig.events)
        rig.send({**request, "after": after, "ref": ref}, producer)
        found.append(
            await rig.until(lambda ref=ref: next((e for e in rig.events[ref:] if e.get("ref") == ref), None))
        )
    return found


async def listed(rig, producer="p", **tests):
    found = await pages(rig, {"op": "list", **tests}, producer)
    return [entry["id"] for page in found for entry in page["entries"]]


@virtual
async def test_a_list_is_the_producers_own_and_can_be_filtered(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("done", "c", "d", 1, group="g")
        await rig.completed("done")
        middle = rig.wall()
        await rig.submit("run", "a", "b", LARGE, weight=2)
        await rig.submit("wait", "c", "a", LARGE, group="g")
        await rig.submit("later", "c", "d", 1, release="+1h")
        for name, op in (("100%_", "pause"), ("100 gone", "cancel")):
            await rig.submit(name, "b", "d", LARGE)
            await rig.ask({"op": op, "id": name})
        await rig.ask({"id": "other", "src": "c", "dst": "d", "size": LARGE, "group": "g"}, "pp")
        await asyncio.sleep(2)
        (page,) = await pages(rig, {"op": "list"})
        assert [(each["id"], each["state"], each["src"]) for each in page["entries"]] == [
            ("done", "completed", "c"),
            ("run", "running", "a"),
            ("wait", "waiting", "c"),
            ("later", "scheduled", "c"),
            ("100%_", "paused", "b"),
            ("100 gone", "cancelled", "b"),
        ]
        for each in page["entries"]:
            assert await listed(rig, state=each["state"]) == [each["id"]]
        assert await listed(rig, state="Running, finished") == ["done", "run", "100 gone"]
        assert await listed(rig, state="failed") == []
        assert await listed(rig, node="a") == ["run", "wait"]
        assert await listed(rig, group="g") == ["done", "wait"]
        assert await listed(rig, group="none") == []
        assert await listed(rig, id_prefix="100%") == ["100%_"]
        assert await listed(rig, until=middle) == ["done"]
        assert await listed(rig, since=middle + 60) == ["later"]
        assert await listed(rig, "pp") == ["other"]


@pytest.mark.parametrize("tests", [{}, {"group": "g"}, {"state": "scheduled"}, {"node": "a", "limit": 3}])
@virtual
async def test_pages_fit_the_broker_and_skip_or_repeat_nothing(tmp_path, monkeypatch, tests):
    monkeypatch.setattr(reader, "SCANNED_ROWS", 40)
    async with Rig(tmp_path, bus={"max_message_size": 2000}) as rig:
        ids = [f"t{number}" for number in range(100)]
        for producer, some in (("p", ids[:50]), ("q", ids), ("p", ids[50:])):
            fields = {"src": "a", "dst": "b", "size": 1, "release": "+1h", "group": "g"}
            await rig.ask([{"id": each, **fields} for each in some], producer)
        assert await listed(rig, **tests) == ids
        assert max(size for _, _, (_, size, _) in rig.history.of("packet")) <= 2000


@virtual
async def test_a_pause_frees_the_ports_and_outlasts_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("first", "a", "b", 20_000, weight=100)
        await rig.submit("second", "a", "c", 3000)
        await asyncio.sleep(3)
        (paused,) = await rig.ask({"op": "pause", "id": "first"})
        assert paused["event"] == "paused"
        await rig.completed("second")
        await rig.restart()
        await asyncio.sleep(30)
        status = await rig.status("first")
        assert (status["state"], status["remaining"], "estimate" in status) == (
            "paused",
            paused["remaining"],
            False,
        )
        assert (await rig.ask({"op": "resume", "id": "first"}))[0]["event"] == "resumed"
        await rig.restart()
        await rig.completed("first")
        assert (await rig.ask({"op": "pause", "id": "first"}))[0]["code"] == "conflict"


@virtual
async def test_an_action_covers_every_match_page_by_page_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(filters, "_ACTED_ON_AT_ONCE", 4)
    async with Rig(tmp_path) as rig:
        for producer in "pq":
            await rig.ask(
                [{"id": f"{n}", "src": "abc"[n % 3], "dst": "d", "size": LARGE} for n in range(30)], producer
            )

        async def changed(**request):
            return [page["count"] for page in await pages(rig, request)]

        assert await changed(op="pause", node="a") == [4, 4, 2]
        assert sum(await changed(op="pause", node="a")) == 0
        assert sum(await changed(op="cancel", state="paused")) == 10
        assert [each["id"] for each in rig.events if each["event"] == "cancelled"] == [
            f"{n}" for n in range(0, 30, 3)
        ]
        assert sum(await changed(op="reweight", all=True, weight=7)) == 20
        await rig.restart()
        assert (await rig.status("1"))["weight"] == 7
        assert sum(await changed(op="cancel", all=True)) == 20
        assert len(await listed(rig, "q", state="unfinished")) == 30


@virtual
async def test_a_selection_sees_what_came_before_it_in_the_same_message(tmp_path):
    async with Rig(tmp_path) as rig:
        submit = {"src": "a", "dst": "b", "size": LARGE}
        rig.send([{"id": "x", **submit}, {"op": "cancel", "all": True}, {"id": "y", **submit}])
        await asyncio.sleep(1)
        assert [(each["event"], each["id"]) for each in rig.events] == [
            ("accepted", "x"),
            ("cancelled", "x"),
            ("applied", None),
            ("accepted", "y"),
        ]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"op": "cancel"}, "id: is missing"),
        ({"op": "cancel", "all": False}, "'all' is no field of cancel"),
        ({"op": "cancel", "id": "x", "group": "g"}, "'group' is no field of cancel"),
        ({"op": "cancel", "id_prefix": ""}, "id_prefix: '' is not text"),
        ({"op": "cancel", "group": "g"}, "group: this producer has no group 'g'"),
        ({"op": "reweight", "all": True}, "weight: is missing"),
        ({"op": "status", "node": "a"}, "'node' is no field of status"),
        ({"op": "list", "state": "runing"}, "did you mean 'running'?"),
        ({"op": "list", "limit": 10**6}, "limit: 1000000 is not a whole number from 1 to 1,000"),
        ({"op": "list", "since": "noon"}, "since: 'noon' is not an ISO 8601 time"),
        ({"id": "x", "src": "a", "dst": "b", "size": 1, "group": ""}, "group: '' is not text"),
        (
            {"id": "x", "src": "a", "dst": "b", "size": 1, "release": "+soon"},
            "release: 'soon' is not a duration",
        ),
        ([{"op": "list"}] * 17, "a message may hold 16 requests with a group or a filter"),
    ],
)
@virtual
async def test_a_bad_selection_is_named_and_changes_nothing(tmp_path, request_, message):
    async with Rig(tmp_path) as rig:
        await rig.submit("kept", "a", "b", LARGE)
        rig.send(request_)
        await asyncio.sleep(2)
        assert message in rig.events[-1]["message"]
        assert (await rig.status("kept"))["state"] == "running"


@virtual
async def test_a_relative_release_counts_from_acceptance_and_is_safe_to_repeat(tmp_path):
    async with Rig(tmp_path) as rig:
        request, sent = {"id": "x", "src": "a", "dst": "b", "size": 1}, rig.wall()
        await rig.ask({**request, "release": "+1h30min"})
        await rig.restart(100)
        assert (await rig.ask({**request, "release": "+90 min"}))[0]["duplicate"]
        assert (
            "release is '+5400s', not '+60s'" in (await rig.ask({**request, "release": "+60"}))[0]["message"]
        )
        assert (await rig.status("x"))["release"] == pytest.approx(sent + 5400, abs=0.1)


@virtual
async def test_status_has_progress_and_an_estimate_that_counts_what_goes_first(tmp_path):
    async with Rig(tmp_path) as rig:
        sizes = {"first": 10_000, "second": 20_000, "third": 20_000}
        await rig.ask([{"id": name, "src": "a", "dst": "b", "size": size} for name, size in sizes.items()])
        await rig.submit("later", "c", "d", 10_000, release="+100s")
        await rig.until(lambda: rig.service.health.delivered_bytes == 4000)
        await asyncio.sleep(0.2)
        statuses = {name: await rig.status(name) for name in (*sizes, "later")}
        facts = [statuses["first"][name] for name in ("src", "dst", "size", "percent", "rate", "paths")]
        assert facts == ["a", "b", 10_000, 40, 1000, [["a", "b"]]]
        assert overview.state(rig.service).running[0].estimate == statuses["first"]["estimate"]
        for name, status in statuses.items():
            assert status["estimate"] == pytest.approx((await rig.completed(name))["completion"], abs=0.01), (
                name
            )
        assert [each.id for each in overview.state(rig.service).completions] == [
            "later",
            "third",
            "second",
            "first",
        ]


@virtual
async def test_a_status_drops_its_details_to_fit_a_small_packet(tmp_path):
    nodes = {"é" * 128: 1, "ü" * 128: 1}
    async with Rig(tmp_path, nodes, bus={"max_message_size": 1024}) as rig:
        await rig.submit("x", *nodes, LARGE, group="ñ" * 128)
        await asyncio.sleep(2)
        assert (await rig.status("x"))["state"] == "running"
        assert await listed(rig) == ["x"]
