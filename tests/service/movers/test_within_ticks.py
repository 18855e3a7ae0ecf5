"""What does not wait for the tick, and how fast paths may go. A circuit carries 1,000 bytes in a tick."""

import asyncio
import contextlib

import pytest

from controller.core import spare_room
from controller.protocol.grants import PACING, PARTS, RELAY, Card, Report, encode_reports
from controller.service.movers import granting
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

CAN = (PARTS, RELAY, PACING)


class Paced(Rig):
    def say(self, node, **received):
        reports = [Report("p", id, size) for id, size in received.items()]
        can = CAN[:2] if node in self.released else CAN
        for payload in encode_reports(reports, can, 2**16, Card("host", 1, node * 64)):
            self.broker.publish(f"lightloom/v1/progress/{node}", payload, False)

    def ticks(self, node):
        return [each for each in self.published(f"grant/{node}") if "seconds_left" in each]

    def top_ups(self, node, side="grants"):
        told = [each["top_up"] for each in self.published(f"grant/{node}") if "top_up" in each]
        return [(grant["id"], grant["bytes"]) for each in told for grant in each.get(side, ())]

    async def granted(self, node):
        """Return the next message with grants, within 20 ms."""
        seen = len(self.ticks(node))
        return (await self.until(lambda: [each for each in self.ticks(node)[seen:] if each["grants"]]))[0]


@contextlib.asynccontextmanager
async def paced(directory, released=(), **sections):
    async def beat():
        while True:
            for node in rig.sections["nodes"]:
                rig.say(node)
            await asyncio.sleep(0.4)

    scheduler = {"progress": "reported", **sections.pop("scheduler", {})}
    async with Paced(directory, scheduler=scheduler, **sections) as rig:
        rig.released = released
        beating = asyncio.create_task(beat())
        yield rig
        beating.cancel()


@virtual
async def test_a_transfer_starts_at_once_on_a_lit_circuit_and_completes_at_once(tmp_path):
    async with paced(tmp_path) as rig:
        await rig.submit("first", "a", "b", 100)
        tick = (await rig.granted("a"))["tick"]
        await rig.submit("second", "a", "b", 200)
        await rig.submit("unlit", "c", "d", 200)
        await asyncio.sleep(0.05)
        assert rig.top_ups("a") == rig.top_ups("b", "incoming") == [("second", 200)]
        assert rig.top_ups("c") == []
        assert (await rig.status("unlit"))["reason"] == "it arrived after this tick was planned"
        rig.say("b", second=200)
        event = await rig.completed("second")
        assert (event["tick"], rig.ticks("a")[-1]["tick"]) == (tick, tick)
        assert event["flow_time"] < 0.2
        await rig.restart()
        assert (await rig.status("second"))["state"] == "completed"


@virtual
async def test_only_the_room_that_is_left_is_given_and_a_completion_frees_more(tmp_path):
    async with paced(tmp_path) as rig:
        await rig.submit("first", "a", "b", 600)
        await rig.granted("a")
        await rig.submit("second", "a", "b", 5000)
        await rig.submit("third", "a", "b", 9000)
        await asyncio.sleep(0.4)
        ((id, size),) = rig.top_ups("a")
        assert (id, size) == ("second", pytest.approx(380, abs=20))
        rig.say("b", first=600)
        await rig.completed("first")
        assert [id for id, _ in rig.top_ups("a")] == ["second", "second"]
        assert 450 < sum(size for _, size in rig.top_ups("a")) < 600


@virtual
async def test_a_mover_without_the_ability_hears_of_neither_paces_nor_top_ups(tmp_path):
    async with paced(tmp_path, released="b") as rig:
        await rig.submit("first", "a", "b", 100)
        await rig.granted("a")
        await rig.submit("second", "a", "b", 200)
        assert [grant["id"] for grant in (await rig.granted("a"))["grants"]] == ["first", "second"]
        assert rig.top_ups("a") == []
        assert all("seconds_left" in each and "paces" not in each for each in rig.published("grant/b"))


@virtual
async def test_one_that_is_passed_over_stalls_although_the_others_complete_within_their_ticks(tmp_path):
    async with paced(tmp_path, scheduler={"stall_timeout": "3s"}) as rig:
        await rig.submit("stuck", "a", "b", 10)
        await rig.granted("a")
        for number in range(5):
            await rig.submit(f"x{number}", "a", "b", 100)
            await asyncio.sleep(0.1)
            rig.say("b", **{f"x{number}": 100})
            await asyncio.sleep(0.9)
        assert "it was granted, but none of it arrived" in (await rig.status("stuck"))["reason"]


@virtual
async def test_a_pace_has_the_rate_the_distance_and_the_dark_of_a_new_circuit(tmp_path):
    async with paced(tmp_path, network={"round_trip": "80ms", "reconfig_delay": "120ms"}) as rig:
        await rig.submit("x", "a", "b", 5000)
        new, lit = await rig.granted("a"), await rig.granted("a")
    assert new["paces"] == [[["a", "b"], 800, 1000, 0.08, pytest.approx(0.2), True]]
    assert lit["paces"] == [[["a", "b"], 1000, 1000, 0.08, 0, True]]


@virtual
async def test_paths_share_the_rate_of_a_link_and_relayed_bytes_take_its_room(tmp_path):
    links = [{"a": a, "b": b} for a, b in ("ab", "bc")]
    network, nodes = {"round_trip": "80ms", "duplex": True}, dict.fromkeys("abc", 0)
    async with paced(
        tmp_path, nodes=nodes, links=links, network=network, scheduler={"policy": "static"}
    ) as rig:
        await rig.submit("far", "a", "c", 200, release=rig.wall() + 3)
        await rig.submit("near", "a", "b", 600, release=rig.wall() + 3)
        message = await rig.granted("a")
        assert [pace[:4] for pace in message["paces"]] == [
            [["a", "b"], 600, 1000, 0.08],
            [["a", "b", "c"], 200, 750, 0.16],
        ]
        await rig.submit("late", "b", "c", 5000)
        assert await rig.until(lambda: rig.top_ups("b")) == [("late", pytest.approx(780, abs=20))]


@virtual
async def test_of_a_flood_only_so_many_run_at_once_and_each_completion_starts_another(tmp_path, monkeypatch):
    for module in (spare_room, granting):
        monkeypatch.setattr(module, "MOST_RUNNING", 3)
    async with paced(tmp_path) as rig:
        rig.send([{"id": f"x{number}", "src": "a", "dst": "b", "size": 1} for number in range(9)])
        assert [grant["id"] for grant in (await rig.granted("a"))["grants"]] == ["x0", "x1", "x2"]
        rig.say("b", x0=1, x1=1)
        await rig.completed("x1")
        assert rig.top_ups("a") == [("x3", 1), ("x4", 1)]
