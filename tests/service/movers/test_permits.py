"""Permits, retries and the order of requests for one path. The test speaks for movers that have permits."""

import asyncio
import contextlib
import itertools

import msgpack
import pytest

from controller.mover.names import ABILITIES
from tests.service.movers.test_files import granted, heard, with_movers
from tests.service.movers.test_files import say as say_as_released
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

TROUBLE = {"code": "source_unreadable", "message": "a:x cannot be read: Stale file handle"}


@contextlib.asynccontextmanager
async def with_permits(directory, **scheduler):
    """`rig.movers` has the introduction of each node's."""

    async def beat():
        while True:
            for node in rig.movers:
                say(rig, node)
            await asyncio.sleep(0.2)

    async with Rig(directory, scheduler={"progress": "reported", **scheduler}) as rig:
        rig.movers = {node: {"instance": node} for node in "ab"}
        beating = asyncio.create_task(beat())
        yield rig
        beating.cancel()


def say(rig, node, grant=None, **report):
    entry = {"producer": "", "id": "", "received": 0, "can": ["parts", *ABILITIES], "mover": rig.movers[node]}
    if grant:
        entry |= {
            "producer": "p",
            "id": grant["id"],
            "serial": grant["serial"],
            "attempt": grant["assignment"][0],
        }
    rig.broker.publish(f"lightloom/v1/progress/{node}", msgpack.packb([entry | report]), False)


def grants_of(rig, id):
    messages = rig.published("grant/b")
    return [grant for message in messages for grant in message.get("incoming", ()) if grant["id"] == id]


def permits_of(rig, id):
    messages = rig.published("grant/b")
    return [grant for message in messages for grant, _ in message.get("permits", ()) if grant["id"] == id]


async def submit(rig, id, path="x", size=10, **fields):
    await rig.submit(id, "a", "b", size, src_path=path, dst_path=path, **fields)
    return (await rig.until(lambda: grants_of(rig, id)))[-1]


def ready(rig, grant):
    say(rig, "b", grant, received=grant["size"] - 1, seal=b"seal")


async def install(rig, id):
    permit = (await rig.until(lambda: permits_of(rig, id)))[-1]
    say(rig, "b", permit, received=permit["size"])


@virtual
async def test_a_permit_is_stored_outlives_the_daemon_and_the_mover_and_bars_every_other_ending(tmp_path):
    async with with_permits(tmp_path) as rig:
        grant = await submit(rig, "x")
        say(rig, "b", grant, received=10)
        await asyncio.sleep(2)
        assert not heard(rig, "completed")
        ready(rig, grant)
        await rig.until(lambda: permits_of(rig, "x"))
        say(rig, "a", grant, failure={"code": "source_changed", "message": "later"})
        await rig.restart()
        rig.movers["b"] = {"instance": "b2"}
        assert (await rig.ask({"op": "cancel", "id": "x"}))[0]["code"] == "conflict"
        assert (await rig.ask({"op": "cancel", "all": True}))[0]["count"] == 0
        await rig.until(lambda: permits_of(rig, "x")[-1]["assignment"][2] == "b2")
        assert "putting it in place" in (await rig.status("x"))["reason"]
        await install(rig, "x")
        await rig.completed("x")
        assert not heard(rig, "failed")
        ended = [name for message in rig.published("grant/b") for name in message.get("ended", ())]
        assert ["p", "x", grant["serial"]] in ended


@virtual
async def test_a_file_that_is_ready_after_its_cancel_gets_no_permit(tmp_path):
    async with with_permits(tmp_path) as rig:
        grant = await submit(rig, "x")
        assert (await rig.ask({"op": "cancel", "id": "x"}))[0]["event"] == "cancelled"
        ready(rig, grant)
        await asyncio.sleep(5)
        assert permits_of(rig, "x") == []


@virtual
async def test_a_later_request_waits_for_a_permitted_one_and_supersedes_the_others(tmp_path):
    async with with_permits(tmp_path) as rig:
        grants = {
            id: await submit(rig, id, overwrite=id != "timid") for id in ("first", "timid", "second", "last")
        }
        ready(rig, grants["first"])
        await rig.until(lambda: permits_of(rig, "first"))
        ready(rig, grants["last"])
        await asyncio.sleep(5)
        assert [(each["id"], each["code"]) for each in heard(rig, "failed")] == [("second", "superseded")]
        assert not permits_of(rig, "last")
        await install(rig, "first")
        await install(rig, "last")
        await rig.completed("last")
        assert (await rig.status("timid"))["state"] in ("running", "waiting")


@virtual
async def test_a_folder_gets_its_attributes_after_what_its_group_puts_into_it(tmp_path):
    async with with_permits(tmp_path) as rig:
        inside = await submit(rig, "inside", "in/x", group="g")
        await submit(rig, "of another group", "in/y")
        ready(rig, await submit(rig, "folder", "in/", 0, group="g", attributes=True))
        await asyncio.sleep(3)
        assert (await rig.status("folder"))["reason"] == "the folder waits for 'inside', which goes into it"
        ready(rig, inside)
        await install(rig, "inside")
        await install(rig, "folder")
        await rig.completed("folder")


@virtual
async def test_an_error_that_passes_is_tried_again_with_growing_pauses_until_the_limit(tmp_path):
    async with with_permits(tmp_path, retry_for="30s") as rig:
        await submit(rig, "x")
        attempts = {}
        while not heard(rig, "failed"):
            grant = grants_of(rig, "x")[-1]
            attempts.setdefault(grant["assignment"][0], rig.loop.time())
            say(rig, "a", grant, failure=TROUBLE, passes=True)
            await asyncio.sleep(0.25)
        times = list(attempts.values())
        assert [round(b - a) for a, b in itertools.pairwise(times)] == pytest.approx([2, 3, 5, 9, 17], abs=1)
        assert heard(rig, "failed")[0]["message"] == f"{TROUBLE['message']} (tried again for 31 s)"


@virtual
async def test_transfers_wait_without_limit_for_a_mover_that_is_out_of_service(tmp_path):
    async with with_permits(tmp_path, retry_for="5s") as rig:
        grant = await submit(rig, "x")
        rig.movers["a"]["problem"] = "its root is away"
        say(rig, "a", grant, failure=TROUBLE, passes=True)
        await asyncio.sleep(100)
        assert (await rig.status("x"))["reason"] == "the mover at a is out of service: its root is away"
        del rig.movers["a"]["problem"]
        await rig.until(lambda: grants_of(rig, "x")[-1]["assignment"] != grant["assignment"])


@virtual
async def test_an_unknown_code_fails_its_transfer_and_adds_no_label(tmp_path):
    async with with_permits(tmp_path) as rig:
        say(rig, "b", await submit(rig, "x"), failure={"code": "tape_jam", "message": "stuck"})
        assert (await rig.until(lambda: heard(rig, "failed")))[0]["code"] == "tape_jam"
        assert dict(rig.service.health.failures) == {"other": 1}


@virtual
async def test_a_released_mover_is_not_sent_a_folder_that_it_would_misread(tmp_path):
    async with with_movers(tmp_path) as rig:
        await rig.submit("x", "a", "b", 0, src_path="in/", dst_path="in/", attributes=True)
        await asyncio.sleep(5)
        assert granted(rig) == []
        assert (await rig.status("x"))["reason"] == "the mover at a lacks the ability attributes; upgrade it"


@pytest.mark.parametrize("arrives", [True, False])
@virtual
async def test_a_cancel_waits_for_a_released_receiver_that_may_have_renamed(tmp_path, arrives):
    async with with_movers(tmp_path) as rig:
        grant = await submit(rig, "x")
        assert (await rig.ask({"op": "cancel", "id": "x"}))[0]["code"] == "unavailable"
        if arrives:
            say_as_released(rig, "b", id="x", serial=grant["serial"], received=10)
        await asyncio.sleep(4)
        (answer,) = await rig.ask({"op": "cancel", "id": "x"})
        assert answer.get("code", answer["event"]) == ("conflict" if arrives else "cancelled")


@virtual
async def test_a_released_receiver_gets_the_requests_for_one_path_in_turn(tmp_path):
    async with with_movers(tmp_path) as rig:
        grant = await submit(rig, "first", overwrite=True)
        await rig.submit("second", "a", "b", 10, src_path="y", dst_path="x", overwrite=True)
        await asyncio.sleep(5)
        assert grants_of(rig, "second") == []
        say_as_released(rig, "b", id="first", serial=grant["serial"], received=10)
        await rig.until(lambda: grants_of(rig, "second"))
