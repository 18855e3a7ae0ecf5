import asyncio
import random

import pytest

from controller.client.ordering import ask_in_order
from controller.protocol.messages import Event
from controller.service.ledger import settling
from tests.service.store.samples import by_hand
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


def request(id, *depends_on, size=1000, ends="ab", **more):
    return {"id": id, "src": ends[0], "dst": ends[1], "size": size, "depends_on": list(depends_on), **more}


def of_kind(rig, kind):
    return {each["id"]: each for each in rig.events if each["event"] == kind}


async def failed(rig, id):
    return await rig.until(lambda: of_kind(rig, "failed").get(id))


def gates(tmp_path):
    return by_hand(tmp_path / "lightloom.db", "SELECT count(*) FROM lightloom_gates")[0][0]


@virtual
async def test_it_is_released_when_all_have_completed_and_its_flow_time_counts_from_then(tmp_path):
    async with Rig(tmp_path) as rig:
        first = [request("x", size=3000), request("m", size=9000, ends="cd", group="g")]
        await rig.ask([*first, request("y", "x", "g", size=40_000, group="next")])
        await asyncio.sleep(1)
        status = await rig.status("y")
        assert (status["state"], status["reason"]) == ("waiting", "it waits for 'x' and 1 more to complete")
        assert rig.service.ledger.engine.totals().scheduled == 1
        await rig.completed("x")
        await rig.restart()
        assert (await rig.status("y"))["reason"] == "it waits for the group 'g' to complete"
        last = await rig.completed("m")
        await asyncio.sleep(3)
        await rig.restart()
        done = await rig.completed("y")
        assert done["release"] == pytest.approx(last["completion"], abs=1e-6)
        assert done["flow_time"] == pytest.approx(done["completion"] - last["completion"], abs=1e-6)
        (step,) = await rig.ask({"op": "status", "group": "next"})
        assert step["flow_time"] == pytest.approx(done["flow_time"], abs=1e-6)
    assert gates(tmp_path) == 0


@virtual
async def test_a_chain_loses_no_tick_and_keeps_its_own_releases_and_pauses(tmp_path):
    async with Rig(tmp_path) as rig:
        chain = [request("t0"), *(request(f"t{n}", f"t{n - 1}") for n in range(1, 5))]
        await rig.ask([*chain, request("late", "t0", release="+60s"), request("paused", "t0")])
        await rig.ask([{"op": "pause", "id": "paused"}, {"op": "resume", "id": "t4"}])
        late, done = await rig.completed("late"), of_kind(rig, "completed")
        assert [done[f"t{n}"]["tick"] - done["t0"]["tick"] for n in range(5)] == list(range(5))
        assert late["release"] == pytest.approx(done["t0"]["release"] + 60, abs=0.01)
        assert (await rig.status("paused"))["state"] == "paused"
        await rig.submit("afterwards", "a", "b", 1, depends_on="t4", deadline="+1h")
        await rig.completed("afterwards")


@virtual
async def test_the_dependants_of_what_is_cancelled_fail_and_so_do_theirs(tmp_path):
    async with Rig(tmp_path) as rig:
        long = [request("x", size=10**6, group="g"), request("other", size=10**6, group="g")]
        await rig.ask([*long, request("y", "x"), request("z", "y"), request("w", "g")])
        await rig.ask({"op": "cancel", "id": "x"})
        await rig.restart()
        await rig.ask(request("too late", "z", "x"))
        await failed(rig, "too late")
        assert {id: (each["code"], each["message"]) for id, each in of_kind(rig, "failed").items()} == {
            "y": ("dependency_failed", "it depends on 'x', which was cancelled"),
            "z": ("dependency_failed", "it depends on 'y', which failed"),
            "w": ("dependency_failed", "it depends on the group 'g', of which a member was cancelled"),
            "too late": ("dependency_failed", "it depends on 'x', which was cancelled"),
        }
        await rig.restart()
        status = await rig.status("z")
        assert (status["state"], status["code"], status["remaining"]) == ("failed", "dependency_failed", 1000)
    assert gates(tmp_path) == 0


@virtual
async def test_a_group_is_waited_for_until_it_is_first_done_also_across_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask([request("m1", size=4000, group="g"), request("slow", size=60_000, ends="cd")])
        await rig.ask([request("soon", "g"), request("later", "g", "slow")])
        await rig.ask(request("m2", size=9000, group="g"))
        assert (await rig.completed("soon"))["release"] == (await rig.completed("m2"))["completion"]
        await rig.ask(request("m3", "later", group="g"))
        await rig.restart()
        assert (await rig.completed("m3"))["release"] == (await rig.completed("later"))["completion"]


@virtual
async def test_what_has_completed_may_be_forgotten_and_its_id_used_again(tmp_path):
    async with Rig(tmp_path, limits={"retention": "2s"}) as rig:
        await rig.ask([request("x"), request("slow", size=60_000, ends="cd"), request("y", "x", "slow")])
        await asyncio.sleep(15)
        (again,) = await rig.ask(request("x", size=10**9))
        assert not again["duplicate"]
        await rig.restart()
        await rig.completed("y")


@virtual
async def test_an_unknown_name_or_a_cycle_is_refused_by_name(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask([request("m", size=10**6, group="g"), request("w", "g", group="h"), request("v", "h")])
        for asked, code, words in [
            (request("n", "nobody"), "unknown_transfer", "no transfer or group 'nobody'"),
            (request("n", "n"), "invalid", "cycle: 'n' waits for 'n'"),
            (request("n", "g", group="g"), "invalid", "'n' waits for 'g', which waits for 'n'"),
            (
                request("n", "v", group="g"),
                "invalid",
                "for 'h', which waits for 'w', which waits for 'g', which",
            ),
            (request("n", "m", deadline="+1h"), "deadline_unmeetable", "while it waits for 'm'"),
            (request("w", "m", group="h"), "conflict", "whose depends_on is ['g'], not ['m']"),
            (request("n", 5), "invalid", "depends_on: 5 is not text"),
            (request("n", ""), "invalid", "depends_on: '' is not text"),
            (request("n", *map(str, range(1001))), "invalid", "name a group instead"),
        ]:
            (answer,) = await rig.ask(asked)
            assert (answer["code"], words in answer["message"]) == (code, True), answer
        assert (await rig.ask(request("n", "m"), "another producer"))[0]["code"] == "unknown_transfer"
        await rig.restart()
        assert (await rig.ask(request("w", "g", group="h")))[0]["duplicate"]
        assert (await rig.ask(request("n", "m", group="g")))[0]["event"] == "accepted"


@virtual
async def test_the_members_of_a_batch_name_each_other_in_any_order(tmp_path):
    async with Rig(tmp_path) as rig:

        async def batch(name, *members):
            return await rig.ask([each | {"batch": name, "batch_size": len(members)} for each in members])

        answers = await batch("cycle", request("x", "y"), request("y", "x"), request("free"))
        assert [("'x' waits for 'y', which waits for 'x'" in each["message"]) for each in answers] == [
            True
        ] * 3
        await batch("fine", request("z", "g"), request("y", "x", group="g"), request("x", group="g"))
        await rig.completed("z")
        assert list(of_kind(rig, "completed")) == ["x", "y", "z"]
        await rig.ask([request("m", size=10**6, group="open"), request("w", "open")])
        answers = await batch("round about", request("p", "q", group="open"), request("q", "w"))
        assert all("'p' waits for 'q', which waits for 'w'" in each["message"] for each in answers)


@virtual
async def test_more_than_a_tick_may_settle_follow_with_their_right_release(tmp_path, monkeypatch):
    monkeypatch.setattr(settling, "_WORK_IN_A_TICK", 40)
    async with Rig(tmp_path) as rig:
        await rig.ask([request("x"), *(request(f"w{n}", "x", size=1) for n in range(200))])
        end = await rig.completed("x")
        await asyncio.sleep(2.5)
        assert 1 < len(of_kind(rig, "completed")) < 100
        await rig.restart()
        await rig.completed("w199")
        releases = [each["release"] for id, each in of_kind(rig, "completed").items() if id != "x"]
        assert releases == pytest.approx([end["completion"]] * 200, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
@virtual
async def test_through_cancels_and_kills_each_ends_as_its_dependencies_demand(tmp_path, seed):
    draw, asked = random.Random(seed), {}
    async with Rig(tmp_path) as rig:
        for number in range(48):
            earlier = [*asked, *(f"g{group}" for group in range(number // 4))]
            names = draw.sample(earlier[-20:], min(len(earlier), draw.randint(0, 2)))
            terms = {
                "size": draw.randint(1, 6000),
                "ends": draw.sample("abcd", 2),
                "group": f"g{number // 4}",
            }
            asked[f"t{number}"] = request(f"t{number}", *names, **terms)
            await rig.ask(asked[f"t{number}"])
            await asyncio.sleep(draw.random())
            if draw.random() < 0.04:
                await rig.ask({"op": "cancel", "id": draw.choice(list(asked)[-4:])})
            if draw.random() < 0.15:
                await rig.restart()
        await rig.until(lambda: not len(rig.service.ledger.engine))
        await asyncio.sleep(2)
        ends = {id: await rig.status(id) for id in asked}
        assert not rig.service.ledger.dependencies.waits
    for id, end in ends.items():
        named = [
            ends[other]
            for other, each in asked.items()
            if {other, each["group"]} & set(asked[id]["depends_on"])
        ]
        if end["state"] != "cancelled":
            assert (end["state"] == "completed") == all(each["state"] == "completed" for each in named)
        if end["state"] == "completed":
            assert all(end["completion"] > end["release"] >= each["completion"] - 1e-6 for each in named)
    assert gates(tmp_path) == 0


class Forgetful:
    """Answers as the daemon does. The first message with `late` in it arrives after the others."""

    def __init__(self, late=None, refused=None):
        self.calls, self._known, self._late, self._refused = [], set(), late, refused

    async def __call__(self, requests):
        self.calls.append([each["id"] for each in requests])
        answers = {}
        for each in sorted(requests, key=lambda each: each["id"] == self._late):
            is_known = self._known.issuperset(each["depends_on"])
            code = "backlog_full" if each["id"] == self._refused else None if is_known else "unknown_transfer"
            answers[each["id"]] = Event("rejected" if code else "accepted", each["id"], code=code)
            self._known |= set() if code else {each["id"], each.get("group")}
        return [answers[each["id"]] for each in requests]


JOB = [request("last", "g"), request("z", "y", group="g"), request("y", "x"), request("x", group="g")]


async def test_the_client_sends_in_order_and_again_what_overtook_a_lost_message():
    daemon = Forgetful(late="x")
    answers = await ask_in_order(daemon, JOB)
    assert [(each.id, each.event) for each in answers] == [(each["id"], "accepted") for each in JOB]
    assert daemon.calls == [["x", "y", "z"], ["y", "z"], ["last"]]


async def test_the_client_lets_nobody_wait_for_part_of_a_group_or_for_a_cycle():
    answers = await ask_in_order(Forgetful(refused="z"), [*JOB, request("p", "q"), request("q", "p")])
    assert [each.code for each in answers] == ["invalid", "backlog_full", None, None, "invalid", "invalid"]
    assert "a member of the group 'g' was rejected" in answers[0].message
    assert "'p' waits for 'q', which waits for 'p'" in answers[-1].message
