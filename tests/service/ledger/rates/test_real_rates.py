"""On a virtual clock: what the daemon learns from slow movers, and what it then says and promises."""

import asyncio
import contextlib

import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.simulation.slow_movers import SlowFleet

LINK = 10**8
TENTH = LINK // 10
SLOW = {
    "network": (("a", "b"), "network", "the path from a to b carries only about 80 Mbit/s"),
    "source": (("a", None), "disk", "the disk at a"),
    "destination": ((None, "b"), "disk", "the disk at b"),
}


@contextlib.asynccontextmanager
async def sites(directory, limits=(), degree=1, policy="hdf", **network):
    scheduler, nodes = {"progress": "reported", "policy": policy}, dict.fromkeys("abc", degree)
    async with (
        Rig(directory, nodes, scheduler=scheduler, network={"link_rate": 8 * LINK, **network}) as rig,
        SlowFleet(rig, nodes, limits) as fleet,
    ):
        await asyncio.sleep(2)
        yield rig, fleet


def measured(rig):
    return {scope: each.bytes_per_second for scope, each in rig.service.ledger.engine.limits.measured.items()}


async def answer(rig, id, size, deadline, dst="b"):
    answers = await rig.ask({"id": id, "src": "a", "dst": dst, "size": size, "deadline": deadline})
    return answers[0]


def lates(rig):
    return [event for event in rig.events if event["event"] == "late"]


async def never_slow(rig, seconds):
    for _ in range(2 * seconds):
        await asyncio.sleep(0.5)
        assert not measured(rig)


@pytest.mark.parametrize("policy", ["hdf", "mesh"])
@pytest.mark.parametrize("where", SLOW)
@virtual
async def test_status_has_the_real_rate_a_true_estimate_and_the_cause(tmp_path, where, policy):
    scope, kind, reason = SLOW[where]
    async with sites(tmp_path, {scope: TENTH}, 2, policy) as (rig, _):
        await rig.submit("x", "a", "b", 60 * TENTH, group="g")
        await rig.submit("y", "a", "b", 60 * TENTH, group="g")
        await asyncio.sleep(10)
        now, first, second = rig.wall(), await rig.status("x"), await rig.status("y")
        (group,) = await rig.ask({"op": "status", "group": "g"})
        assert first["rate"] == group["rate"] == pytest.approx(TENTH, rel=0.05)
        for status in (first, second, group):
            assert status["limited_by"] == kind
            assert reason in status["reason"]
        ends = [(await rig.completed(id))["completion"] - now for id in "xy"]
        estimates = [each["estimate"] - now for each in (first, second, group)]
        assert estimates == pytest.approx([*ends, ends[1]], rel=0.1)


@virtual
async def test_ports_are_named_when_the_movers_keep_up(tmp_path):
    async with sites(tmp_path) as (rig, _):
        await rig.submit("x", "a", "b", 20 * LINK)
        await rig.submit("y", "a", "c", 30 * LINK)
        await asyncio.sleep(10)
        running, waiting = await rig.status("x"), await rig.status("y")
        assert (running["rate"], running["limited_by"], waiting["limited_by"]) == (LINK, "ports", "ports")


@virtual
async def test_movers_that_name_no_cause_are_measured_all_the_same(tmp_path):
    async with sites(tmp_path, {("a", None): TENTH}) as (rig, fleet):
        fleet.tells = False
        await rig.submit("x", "a", "b", 60 * TENTH)
        await asyncio.sleep(10)
        assert measured(rig) == {("a", "b"): TENTH}
        assert "do not say whether a disk is the cause" in (await rig.status("x"))["reason"]


@pytest.mark.parametrize("where", SLOW)
@virtual
async def test_a_promise_goes_late_early_and_none_is_false_from_then_on(tmp_path, where):
    async with sites(tmp_path, {SLOW[where][0]: TENTH}) as (rig, _):
        assert (await answer(rig, "cold", 100 * TENTH, "+60"))["event"] == "accepted"
        await asyncio.sleep(10)
        (late,) = lates(rig)
        assert "less than was booked" in late["reason"]
        assert late["estimate"] == pytest.approx((await rig.completed("cold"))["completion"], abs=10)
        await asyncio.sleep(200)
        refusal = await answer(rig, "x", 100 * TENTH, "+60")
        assert refusal["code"] == "deadline_unmeetable"
        assert "80 Mbit/s" in refusal["message"]
        assert 100 < refusal["earliest"] - rig.wall() < 133
        assert (await answer(rig, "x", 100 * TENTH, refusal["earliest"]))["event"] == "accepted"
        await rig.submit("rival", "a", "b", 300 * TENTH, weight=1000)
        assert (await rig.completed("x"))["completion"] <= refusal["earliest"]
        assert lates(rig) == [late]


@pytest.mark.parametrize(("where", "promised"), [("network", True), ("source", False)])
@virtual
async def test_a_slow_disk_counts_for_all_of_its_nodes_paths_and_a_slow_path_does_not(
    tmp_path, where, promised
):
    async with sites(tmp_path, {SLOW[where][0]: TENTH}) as (rig, _):
        await rig.submit("x", "a", "b", 15 * TENTH)
        await rig.completed("x")
        assert ((await answer(rig, "y", 100 * TENTH, "+60", "c"))["event"] == "accepted") == promised


@pytest.mark.parametrize("policy", ["hdf", "gain", "mesh"])
@virtual
async def test_the_ports_that_a_slow_transfer_cannot_fill_go_to_others(tmp_path, policy):
    async with sites(tmp_path, {("a", "b"): TENTH}, 2, policy) as (rig, _):
        await rig.submit("slow", "a", "b", 200 * TENTH, weight=100)
        await rig.submit("fast", "a", "c", 40 * LINK)
        assert (await rig.completed("fast"))["flow_time"] < 52
        assert (await rig.completed("slow"))["flow_time"] < 205


@virtual
async def test_one_slow_folder_does_not_hold_up_the_rest_of_its_node(tmp_path):
    async with sites(tmp_path, {("a", "b"): TENTH}, 2) as (rig, fleet):
        carry = fleet.carry

        def blaming_the_disk(*arguments):
            size_bytes = carry(*arguments)
            fleet.causes["a", "b"] = "source_disk"
            return size_bytes

        fleet.carry = blaming_the_disk
        await rig.submit("slow", "a", "b", 500 * TENTH, weight=100)
        await asyncio.sleep(10)
        await rig.submit("fast", "a", "c", 40 * LINK)
        assert (await rig.completed("fast"))["flow_time"] < 55


@pytest.mark.parametrize("size", [1000 * LINK, 3 * TENTH, TENTH // 3])
@pytest.mark.parametrize("where", ["network", "source"])
@virtual
async def test_the_rate_follows_the_path_down_and_up_again(tmp_path, where, size):
    scope = SLOW[where][0]
    async with sites(tmp_path) as (rig, fleet):
        fleet.lag_ticks = 1
        count = max(1, 35 * LINK // size)
        await rig.ask([{"id": f"{n}", "src": "a", "dst": "b", "size": size} for n in range(count)])
        await never_slow(rig, 6)
        for rate in (TENTH, 2 * TENTH, TENTH):
            fleet.limits[scope] = rate
            await asyncio.sleep(25)
            assert measured(rig)["a", "b"] == pytest.approx(rate, rel=0.15)
            assert fleet.carried[rig.service.ledger.marks.tick, scope] == rate
        fleet.limits.clear()
        await asyncio.sleep(18)
        moved = [fleet.carried[rig.service.ledger.marks.tick - back, scope] for back in range(2)]
        # Bytes are granted again until they are reported, which costs files of this size half their room.
        assert sum(moved) >= (2 * LINK if size > LINK else 0.9 * LINK)
        assert not measured(rig) or size < LINK


@pytest.mark.parametrize("delay", ["0.9s", "5s"])
@virtual
async def test_a_dark_circuit_is_not_slowness(tmp_path, delay):
    async with sites(tmp_path, reconfig_delay=delay) as (rig, _):
        await rig.submit("x", "a", "b", 100 * LINK)
        for number in range(4):
            await never_slow(rig, 11)
            await rig.submit(f"urgent{number}", "a", "c", 2 * LINK)


@pytest.mark.parametrize(
    "shares",
    [
        [0, 0, 0, 0.05, 0.3, 0.7],
        [1, 1, 1, 1, 1, 0.2, 0, 0, 0.2],
        [1, 1, 1, 1, 0.1, *[0] * 12, 0.1, 0.5],
        [0.8, 0.9] * 8,
    ],
    ids=["cold start", "flap", "outage", "headers"],
)
@virtual
async def test_a_cold_start_or_an_interruption_is_not_slowness(tmp_path, shares):
    async with sites(tmp_path) as (rig, fleet):
        await rig.submit("x", "a", "b", 100 * LINK)
        for share in [*shares, *[1] * 6]:
            fleet.limits["a", "b"] = int(share * LINK)
            await never_slow(rig, 1)


@pytest.mark.parametrize(("lag_ticks", "report_ticks"), [(0, 1), (2, 1), (0, 2)])
@virtual
async def test_a_lack_of_work_and_late_reports_are_not_slowness(tmp_path, lag_ticks, report_ticks):
    async with sites(tmp_path) as (rig, fleet):
        fleet.lag_ticks, fleet.report_ticks = lag_ticks, report_ticks
        for number in range(20):
            await rig.submit(f"{number}", "a", "b", TENTH)
            await never_slow(rig, 1)
        await rig.submit("large", "a", "b", 15 * LINK)
        await never_slow(rig, 20)


@virtual
async def test_small_files_get_true_estimates_and_leave_the_path_its_rate(tmp_path):
    async with sites(tmp_path) as (rig, fleet):
        fleet.files_a_tick = 10
        await rig.ask(
            [{"id": f"{n}", "src": "a", "dst": "b", "size": 30_000, "group": "g"} for n in range(400)]
        )
        await never_slow(rig, 10)
        now, (group,) = rig.wall(), await rig.ask({"op": "status", "group": "g"})
        assert group["rate"] == pytest.approx(300_000)
        await never_slow(rig, 20)
        assert group["estimate"] - now == pytest.approx(
            (await rig.completed("399"))["completion"] - now, rel=0.2
        )
        assert (await answer(rig, "large", 10 * LINK, "+15"))["event"] == "accepted"
