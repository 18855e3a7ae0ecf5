"""What the daemon tells movers about paths. The test speaks for the movers."""

import asyncio

import msgpack

from tests.service.movers.test_files import say, with_movers
from tests.simulation.clock import virtual

RELAYING = ("parts", "relay")
SQUARE = {
    "nodes": dict.fromkeys("abcd", 0),
    "links": [{"a": a, "b": b} for a, b in ("ab", "bc", "cd", "da")],
    "scheduler": {"policy": "static"},
}


async def next_tick(rig):
    """Its message to each node."""
    tick = rig.published("grant/a")[-1]["tick"] + 1
    await rig.until(lambda: all(rig.published(f"grant/{node}")[-1]["tick"] == tick for node in "abcd"))
    return {node: rig.published(f"grant/{node}")[-1] for node in "abcd"}


def paths(message):
    return {"".join(share["nodes"]) for grant in message["grants"] for share in grant.get("paths", ())}


@virtual
async def test_each_relay_hears_of_its_own_paths_and_a_dead_one_is_left_out_at_once(tmp_path):
    async with with_movers(tmp_path, RELAYING, **SQUARE) as rig:
        await rig.submit("x", "a", "c", 100_000)
        await asyncio.sleep(2)
        told = await next_tick(rig)
        assert paths(told["a"]) == paths({"grants": told["c"]["incoming"]}) == {"abc", "adc"}
        (at_b,), (at_d,) = told["b"]["relays"], told["d"]["relays"]
        assert (at_b["nodes"], at_b["bytes"], at_b["transfers"]) == (["a", "b", "c"], 1000, 1)
        assert sorted(told["a"]["relays"], key=str) == [at_b, at_d]
        assert at_b["ticket"] != at_d["ticket"]

        await asyncio.sleep(0.7)
        say(rig, "b")
        say(rig, "b", gone=True)
        del rig.can["b"]
        told = await next_tick(rig)
        assert (paths(told["a"]), told["d"]["relays"]) == ({"adc"}, [at_d])


@virtual
async def test_a_mover_of_the_release_neither_relays_nor_is_relayed_to(tmp_path):
    async with with_movers(tmp_path, RELAYING, **SQUARE) as rig:
        rig.can["b"] = ()
        await asyncio.sleep(1)
        await rig.submit("past", "a", "c", 100_000)
        await rig.submit("to", "a", "b", 100_000, weight=100)
        await asyncio.sleep(3)
        told = await next_tick(rig)
        assert paths(told["a"]) == {"adc"}
        assert [(grant["id"], grant["bytes"]) for grant in told["b"]["incoming"]] == [("to", 1000)]
        assert b"relays" not in msgpack.packb(rig.published("grant/b"))


@virtual
async def test_a_relay_that_a_mover_cannot_reach_is_avoided_for_a_while(tmp_path):
    async with with_movers(tmp_path, RELAYING, **SQUARE) as rig:
        await rig.submit("x", "a", "c", 1_000_000)
        await asyncio.sleep(2)
        say(rig, "a", unreachable=["d", "no such node"])
        await asyncio.sleep(1)
        assert paths((await next_tick(rig))["a"]) == {"abc"}
        await asyncio.sleep(60)
        assert paths((await next_tick(rig))["a"]) == {"abc", "adc"}
