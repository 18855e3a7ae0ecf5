"""Transfers whose movers report but move nothing. A tick is a second, and the timeout is ten."""

import asyncio
import contextlib
import itertools

import pytest

from tests.service.movers.test_limits import completions, submit_many
from tests.simulation.clock import virtual
from tests.simulation.movers import Fleet
from tests.simulation.rig import Rig


@contextlib.asynccontextmanager
async def stalling(directory, stalls, release="", **sections):
    scheduler = {"progress": "reported", "stall_timeout": "10s"}
    async with Rig(directory, scheduler=scheduler, **sections) as rig, Fleet(rig, "abc", release) as fleet:
        fleet.stalls = stalls
        yield rig, fleet


def ticks_with_grants(rig, node):
    return sorted({message["tick"] for message in rig.published(f"grant/{node}") if message["incoming"]})


@pytest.mark.parametrize("release", ["", "abc"])
@virtual
async def test_a_stalled_transfer_gives_up_its_port_and_is_tried_again(tmp_path, release):
    async with stalling(tmp_path, lambda grant: grant.id == "x", release) as (rig, fleet):
        await rig.submit("x", "a", "b", 5000, weight=10)
        await rig.submit("other", "a", "c", 2000)
        assert 12 <= (await rig.completed("other"))["tick"] <= 16
        status = await rig.status("x")
        assert (status["state"], status["reason"][:8]) == ("waiting", "stalled:")
        assert rig.service.health.stalls == 1
        fleet.stalls = lambda _: False
        await rig.completed("x")


@virtual
async def test_the_pauses_double_up_to_a_limit(tmp_path):
    async with stalling(tmp_path, lambda _: True) as (rig, _):
        await rig.submit("x", "a", "b", 5000)
        await asyncio.sleep(560)
        steps = itertools.pairwise(ticks_with_grants(rig, "b"))
        assert [after - before - 1 for before, after in steps if after > before + 1] == [
            10,
            20,
            40,
            80,
            160,
            160,
        ]


@pytest.mark.parametrize("in_order", [False, True])
@virtual
async def test_a_healthy_transfer_behind_a_stalled_one_is_not_blamed(tmp_path, in_order):
    async with stalling(tmp_path, lambda grant: grant.id == "bad") as (rig, fleet):
        fleet.in_order = in_order
        await rig.submit("bad", "a", "b", 10)
        await rig.submit("good", "a", "b", 6000)
        assert (await rig.completed("good"))["tick"] <= 20
        await rig.until(lambda: rig.service.health.stalls)
        assert rig.service.health.stalls == 1


@pytest.mark.parametrize(("count", "size"), [(3, 5000), (3, 1), (60, 1)])
@virtual
async def test_a_healthy_transfer_behind_many_stalled_ones_gets_its_turn(tmp_path, count, size):
    async with stalling(tmp_path, lambda grant: grant.id != "good") as (rig, fleet):
        fleet.in_order = count == 3
        submit_many(rig, count, size=size if count == 3 else 20)
        await rig.submit("good", "a", "b", 6000)
        await asyncio.sleep(100)
        await rig.completed("good")


@virtual
async def test_a_pair_on_which_nothing_arrives_rests_as_a_whole(tmp_path):
    async with stalling(tmp_path, lambda grant: grant.dst == "b") as (rig, fleet):
        submit_many(rig, 300, size=100, weight=10)
        await rig.submit("other", "a", "c", 3000)
        assert (await rig.completed("other"))["tick"] <= 27
        assert "nothing arrives from a at b" in (await rig.status("t299"))["reason"]
        await rig.ask({"op": "cancel", "id": "t100"})
        fleet.stalls = lambda _: False
        await rig.until(lambda: len(completions(rig)) == 300)


@virtual
async def test_bytes_that_arrive_after_it_stepped_aside_count(tmp_path):
    async with stalling(tmp_path, lambda _: True) as (rig, fleet):
        await rig.submit("x", "a", "b", 500)
        await rig.until(lambda: rig.service.health.stalls)
        tick = rig.published("grant/b")[-1]["tick"]
        fleet["b"].counts["p", "x"] = 0, 500
        assert (await rig.completed("x"))["tick"] <= tick + 1


@pytest.mark.parametrize("fault", ["broker", "switch", "sender", "receiver", "darkness"])
@virtual
async def test_no_transfer_is_blamed_for_what_is_not_its_fault(tmp_path, fault):
    async def no_answer():
        await asyncio.sleep(1000)

    network = {"reconfig_delay": "40s"} if fault == "darkness" else {}
    async with stalling(tmp_path, lambda _: False, network=network) as (rig, fleet):
        await rig.submit("x", "a", "b", 10_000)
        await asyncio.sleep(4)
        read = rig.switch.read
        if fault == "broker":
            rig.broker.stop(forget=False)
        elif fault == "switch":
            rig.switch.read = no_answer
        elif fault != "darkness":
            await fleet["a" if fault == "sender" else "b"].stop()
        await asyncio.sleep(35)
        assert not completions(rig)
        rig.broker.up, rig.switch.read = True, read
        for mover in fleet.values():
            await mover.restart()
        await rig.completed("x")
        assert rig.service.health.stalls == 0
