"""Fair share and usage in the daemon."""

import asyncio

import pytest

from controller.config import parse_config
from controller.service.ledger.shares import Shares
from tests.service.requests.test_operators import as_operator
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

OPERATOR = {"ops": {"operator": True}}


async def compete(rig):
    await rig.ask([{"id": f"{n}", "src": "a", "dst": "b", "size": 250} for n in range(2000)], "small")
    await rig.submit("large", "a", "c", 200_000)


async def rate_of_large(rig, seconds=40):
    before = (await rig.status("large"))["remaining"]
    await asyncio.sleep(seconds)
    return (before - (await rig.status("large"))["remaining"]) / seconds


async def status_of_large(rig):
    return next(each for each in await rig.ask({"op": "status", "id": "large"}) if each["event"] == "status")


@virtual
async def test_shares_follow_a_reload_and_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await compete(rig)
        for producers, rate in (
            (None, 0),
            ({"p": {"share": 3}}, 750),
            ({"*": {"share": 4}, "p": {"share": 1}}, 200),
        ):
            sections = {"scheduler": {"fair_share": producers is not None}, "producers": producers or {}}
            await rig.reload(**sections)
            assert await rate_of_large(rig) == pytest.approx(rate, rel=0.15)
        await rig.restart(**sections)
        assert await rate_of_large(rig) == pytest.approx(200, rel=0.15)


@virtual
async def test_an_estimate_counts_on_the_share(tmp_path):
    async with Rig(tmp_path, scheduler={"fair_share": True}, producers={"p": {"share": 3}}) as rig:
        await compete(rig)
        estimate, began = (await rig.status("large"))["estimate"], rig.wall()
        assert (await rig.completed("large"))["completion"] - began == pytest.approx(
            estimate - began, rel=0.05
        )


def test_numbers_pass_from_idle_producers_to_new_ones_and_then_run_out(monkeypatch):
    monkeypatch.setattr("controller.service.ledger.shares.most_producers", lambda _: 4)
    values = [0.0] * 4
    shares = Shares(
        parse_config('[nodes]\na=1\nb=1\n[producers."*"]\nshare=2\n[producers.lab]\nshare=5'), values
    )
    assert [shares.number_of(name, {"x", "y"}) for name in ("x", "y", "z", "lab", "x")] == [2, 3, 0, 1, 2]
    assert shares.number_of("z", {"x"}) == 3
    assert (values, shares.names) == ([2, 5, 2, 2], ["*", "lab", "x", "z"])


def figures(answer):
    return {each["producer"]: (each["delivered"], *each["counts"].values()) for each in answer["entries"]}


@virtual
async def test_usage_outlives_the_transfers_and_only_an_operator_sees_that_of_others(tmp_path):
    async with Rig(tmp_path, producers=OPERATOR, limits={"retention": "10s"}) as rig:
        await rig.submit("x", "a", "b", 2500)
        flow_time = (await rig.completed("x"))["flow_time"]
        await asyncio.sleep(120)
        middle = rig.wall()
        await rig.ask({"id": "y", "src": "a", "dst": "b", "size": 10**6}, "q")
        await asyncio.sleep(4)
        left = (await rig.ask({"op": "cancel", "id": "y"}, "q"))[0]["remaining"]
        await rig.submit("z", "a", "b", 7, group="g")
        await asyncio.sleep(30)
        await rig.restart()
        assert (await rig.status("x"))["code"] == "unknown_transfer"
        cancelled = (10**6 - left, 0, 0, 1)
        for period, expected in (
            ({}, {"p": (2507, 2, 0, 0), "q": cancelled}),
            ({"since": middle}, {"p": (7, 1, 0, 0), "q": cancelled}),
            ({"since": middle + 3600}, {}),
            ({"until": middle}, {"p": (2500, 1, 0, 0)}),
        ):
            answer, _ = await as_operator(rig, {"op": "usage", **period})
            assert figures(answer) == expected
        assert answer["entries"][0]["flow_time"] == pytest.approx(flow_time)
        assert figures((await rig.ask({"op": "usage"}, "q"))[0]) == {"q": cancelled}
