"""Taking a node, a switch or a fibre out of use."""

import asyncio

import pytest

from tests.service.requests.test_operators import PRODUCERS, as_operator
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig, switch_tables

TRIANGLE = {
    "nodes": dict.fromkeys("abc", 1),
    "switches": switch_tables(*"abc"),
    "fibres": [{"a": a, "b": b, "channels": 1} for a, b in ("ab", "bc", "ac")],
}
PARALLEL = {"nodes": dict.fromkeys("abc", 2), "switches": switch_tables("east", "west")}


async def drain(rig, **fields):
    return (await as_operator(rig, {"op": "drain", **fields}))[0]


async def settled_status(rig, id="x"):
    await asyncio.sleep(3)
    return await rig.status(id)


@pytest.mark.parametrize(
    ("sections", "part", "named"),
    [
        ({}, {"node": "b"}, "node b"),
        ({}, {"switch": "switch"}, "the switch"),
        (TRIANGLE, {"switch": "b"}, "switch b"),
    ],
)
@virtual
async def test_traffic_waits_and_says_why_also_after_a_restart(tmp_path, sections, part, named):
    async with Rig(tmp_path, producers=PRODUCERS, **sections) as rig:
        await rig.submit("x", "a", "b", 20_000)
        assert (await drain(rig, **part, reason="new optics"))["event"] == "drained"
        before = await settled_status(rig)
        await rig.restart()
        for status in (before, await settled_status(rig)):
            assert (status["state"], status["remaining"]) == ("waiting", before["remaining"])
            assert f"{named} is drained by ops: new optics" in status["reason"]
            assert "estimate" not in status
        (shown,) = rig.published("status")[-1]["drains"]
        assert ({shown["kind"]: shown["names"][0]}, shown["by"], shown["reason"]) == (
            part,
            "ops",
            "new optics",
        )
        assert "silent_movers" not in rig.published("status")[-1]
        refusal, *_ = await rig.ask({"id": "y", "src": "a", "dst": "b", "size": 1, "deadline": "+1h"})
        assert refusal["code"] == "deadline_unmeetable"
        assert (await drain(rig, **part))["duplicate"]
        await as_operator(rig, {"op": "undrain", **part})
        await rig.restart()
        await rig.completed("x")


@pytest.mark.parametrize(
    ("sections", "part", "routes"),
    [(TRIANGLE, {"fibre": ["b", "a"]}, [("a", "c", "b")]), (PARALLEL, {"switch": "east"}, [("west",)])],
)
@virtual
async def test_traffic_goes_round(tmp_path, sections, part, routes):
    async with Rig(tmp_path, producers=PRODUCERS, **sections) as rig:
        await rig.submit("x", "a", "b", 10**6)
        await asyncio.sleep(3)
        await drain(rig, **part)
        assert (await settled_status(rig))["rate"] == 1000
        assert [tuple(each["via"]) for each in rig.published("topology")[-1]["circuits"]] == routes


@virtual
async def test_a_drained_node_relays_nothing(tmp_path):
    links = [{"a": a, "b": b, "rate": 8000} for a, b in ("ab", "bc", "ad", "dc")]
    sections = {"nodes": dict.fromkeys("abcd", 0), "links": links, "scheduler": {"policy": "static"}}
    async with Rig(tmp_path, producers=PRODUCERS, **sections) as rig:
        await rig.submit("x", "a", "c", 10**6)
        await drain(rig, node="b")
        assert (await settled_status(rig))["paths"] == [["a", "d", "c"]]


@pytest.mark.parametrize(
    ("sections", "part", "broken"),
    [
        (PARALLEL, {"node": "b"}, ["tight", "loose"]),
        (PARALLEL, {"node": "c"}, []),
        (PARALLEL, {"switch": "east"}, ["tight"]),
    ],
)
@virtual
async def test_the_deadlines_that_are_named_are_those_that_break(tmp_path, sections, part, broken):
    async with Rig(tmp_path, producers=PRODUCERS, **sections) as rig:
        await rig.submit("tight", "a", "b", 50_000, deadline="+35s")
        await rig.submit("loose", "a", "b", 10_000, deadline="+200s")
        trial = await drain(rig, **part, dry_run=True)
        assert (trial["event"], trial["count"]) == ("would_drain", len(broken))
        assert [(each["producer"], each["id"]) for each in trial["entries"]] == [("p", id) for id in broken]
        if broken:
            refusal = await drain(rig, **part)
            assert (refusal["code"], refusal["entries"]) == ("deadline_unmeetable", trial["entries"])
        assert (await settled_status(rig, "tight"))["state"] == "running"
        assert len(rig.published("topology")[-1]["circuits"]) == 2
        assert "drains" not in rig.published("status")[-1]
        assert (await drain(rig, **part, force=True))["count"] == len(broken)
        await asyncio.sleep(210)
        late = {each["id"]: each["reason"] for each in rig.events if each["event"] == "late"}
        assert list(late) == broken
        assert all("is drained by ops" in reason for reason in late.values())


@pytest.mark.parametrize(
    ("part", "why"),
    [
        ({"node": "z"}, "there is no node 'z'"),
        ({"switch": "eastt"}, "did you mean 'east'"),
        ({"fibre": ["east", "west"]}, "there is none between 'east' and 'west'"),
        ({"fibre": "east:west"}, "fibre: must be an array"),
        ({"node": "a", "switch": "east"}, "exactly one"),
        ({}, "exactly one"),
        ({"node": "a", "reason": "x" * 201}, "reason:"),
    ],
)
@virtual
async def test_a_bad_drain_is_refused(tmp_path, part, why):
    async with Rig(tmp_path, producers=PRODUCERS, **PARALLEL) as rig:
        assert why in (await drain(rig, **part))["message"]


@virtual
async def test_the_drain_of_a_node_that_has_left_the_config_can_be_lifted(tmp_path):
    async with Rig(tmp_path, producers=PRODUCERS) as rig:
        await drain(rig, node="d")
        await rig.reload(nodes={"a": 1, "b": 1, "c": 2})
        assert (await as_operator(rig, {"op": "undrain", "node": "d"}))[0]["duplicate"] is False
