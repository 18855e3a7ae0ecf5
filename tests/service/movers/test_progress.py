"""Reported progress, from the daemon's side. A tick is a second, and a circuit carries 1,000 bytes in it."""

import asyncio
import contextlib
import json

import msgpack
import pytest

from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import NODES


@contextlib.asynccontextmanager
async def reporting(directory, **sections):
    """The nodes in `rig.alive` have movers that say only that they live."""

    async def beat():
        while True:
            for node in sorted(rig.alive):
                say(rig, node, [])
            await asyncio.sleep(0.4)

    async with Rig(directory, scheduler={"progress": "reported"}, **sections) as rig:
        rig.alive = set(NODES)
        beating = asyncio.create_task(beat())
        yield rig
        beating.cancel()


def say(rig, node, message, retain=False):
    payload = message if isinstance(message, bytes) else msgpack.packb(message)
    rig.broker.publish(f"lightloom/v1/progress/{node}", payload, retain)


def total(received, id="x"):
    return [{"producer": "p", "id": id, "received": received}]


async def remaining_after(rig, node, *messages):
    for message in messages:
        say(rig, node, message)
    await asyncio.sleep(2)
    return (await rig.status("x"))["remaining"]


async def start_x(rig):
    await rig.submit("x", "a", "b", 5000)
    await rig.until(lambda: rig.published("grant/b") and latest(rig, "b")["incoming"])


def latest(rig, node):
    return rig.published(f"grant/{node}")[-1]


@virtual
async def test_both_ends_hear_of_a_grant_and_nothing_counts_unreported(tmp_path):
    async with reporting(tmp_path) as rig:
        await rig.submit("x", "c", "d", 5000)
        assert await remaining_after(rig, "d") == 5000
        assert await remaining_after(rig, "d", total(700)) == 4300
        grant = {"producer": "p", "id": "x", "src": "c", "dst": "d", "size": 5000}
        grant |= {"received": 700, "bytes": 2000, "circuits": 2}
        assert {node: (latest(rig, node)["grants"], latest(rig, node)["incoming"]) for node in NODES} == {
            "a": ([], []),
            "b": ([], []),
            "c": ([grant], []),
            "d": ([], [grant]),
        }
        assert 0.9 < latest(rig, "a")["seconds_left"] < 1


@virtual
async def test_duplicate_and_late_reports_count_no_byte_twice(tmp_path):
    async with reporting(tmp_path) as rig:
        await start_x(rig)
        assert await remaining_after(rig, "b", total(900), total(900), total(300)) == 4100
        assert await remaining_after(rig, "b", total(900), total(0)) == 4100
        assert await remaining_after(rig, "b", json.dumps(total(1000)).encode()) == 4000
        for _ in range(3):
            say(rig, "b", total(5000))
            await asyncio.sleep(1.5)
        assert [event["event"] for event in rig.events].count("completed") == 1
        assert rig.service.health.delivered_bytes == 5000
        assert [["p", "x"]] in [message["finished"] for message in rig.published("grant/b")]


@virtual
async def test_a_transfer_completes_in_the_tick_of_its_report_even_when_preempted(tmp_path):
    async with reporting(tmp_path) as rig:
        await start_x(rig)
        await rig.submit("urgent", "a", "c", 5000, weight=10)
        await rig.until(lambda: latest(rig, "c")["incoming"])
        assert latest(rig, "b")["incoming"] == []
        tick = latest(rig, "b")["tick"]
        say(rig, "b", total(5000))
        assert (await rig.completed("x"))["tick"] == tick


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("b", total(5001)),
        ("b", total(2**63)),
        ("b", total(-1)),
        ("b", total("5000")),
        ("a", total(5000)),
        ("c", total(5000)),
        ("b", total(5000)[0]),
        ("b", b"\xdd\xff\xff\xff\xff"),
        ("b", b""),
        ("b", total(5000) * 100),
    ],
)
@virtual
async def test_a_bad_report_is_ignored_with_one_warning(tmp_path, logs, node, message):
    async with reporting(tmp_path, limits={"message_size": 1000}) as rig:
        await start_x(rig)
        assert await remaining_after(rig, node, message, message) == 5000
        assert [entry["node"] for entry in logs if entry["log_level"] != "info" and "node" in entry] == [node]
        assert await remaining_after(rig, "b", total(1)) == 4999


@virtual
async def test_reports_from_no_node_or_before_the_release_count_nothing(tmp_path):
    async with reporting(tmp_path) as rig:
        await rig.submit("x", "a", "b", 5000, release=rig.wall() + 5)
        assert await remaining_after(rig, "b", total(5000)) == 5000
        await asyncio.sleep(5)
        assert await remaining_after(rig, "nowhere", total(5000)) == 5000


@virtual
async def test_a_cancelled_transfer_is_named_as_finished(tmp_path):
    async with reporting(tmp_path) as rig:
        await start_x(rig)
        await rig.ask({"op": "cancel", "id": "x"})
        say(rig, "b", total(5000))
        await rig.until(lambda: latest(rig, "b")["finished"] == [["p", "x"]])
        assert rig.service.health.delivered_bytes == 0


@virtual
async def test_no_mover_is_told_to_forget_a_transfer_whose_end_is_not_stored(tmp_path):
    async with reporting(tmp_path) as rig:
        await start_x(rig)
        worker = rig.service.world.worker
        call = worker.call

        async def slowly(function, *arguments):
            if getattr(arguments[0] if arguments else None, "results", None):
                await asyncio.sleep(100)
            return await call(function, *arguments)

        async def cancel_meanwhile(remove, add):
            """From now on the cancel waits for the disk."""
            rig.send({"op": "cancel", "id": "x"})
            await asyncio.sleep(0.1)
            say(rig, "b", total(10))
            await asyncio.sleep(0.1)
            await rig.switch.apply(remove, add)

        worker.call, rig.tamper = slowly, cancel_meanwhile
        await rig.submit("y", "c", "d", 5000)
        await rig.until(lambda: latest(rig, "d")["incoming"])
        await asyncio.sleep(5)
        assert rig.service.ledger.lock.locked()
        assert [key for grants in rig.published("grant/b") for key in grants["finished"]] == []


@pytest.mark.parametrize(("src", "dst"), [("a", "b"), ("b", "a")])
@virtual
async def test_a_silent_mover_is_the_reason_and_its_circuit_goes_to_others(tmp_path, src, dst):
    async def joined():
        return {(circuit.a, circuit.b) for circuit in await rig.switch.read()}

    async with reporting(tmp_path) as rig:
        await rig.submit("x", src, dst, 5000, weight=10)
        await rig.submit("other", "a", "c", 5000)
        rig.alive.remove("b")
        await asyncio.sleep(4)
        assert await joined() == {("a", "b")}
        await asyncio.sleep(3)
        status = await rig.status("x")
        assert (status["state"], status["reason"]) == ("waiting", "the mover at b is silent")
        assert await joined() == {("a", "c")}
        rig.alive.add("b")
        await asyncio.sleep(2)
        assert (await rig.status("x"))["state"] == "running"
        assert await joined() == {("a", "b")}


@virtual
async def test_a_restarted_daemon_keeps_the_count_and_believes_no_retained_report(tmp_path):
    async with reporting(tmp_path) as rig:
        await start_x(rig)
        assert await remaining_after(rig, "b", total(1200)) == 3800
        rig.alive.clear()
        await rig.kill()
        say(rig, "b", total(5000), retain=True)
        rig.start()
        await asyncio.sleep(3)
        status = await rig.status("x")
        assert (status["remaining"], status["reason"]) == (3800, "the mover at a is silent")
        rig.alive.update(NODES)
        assert await remaining_after(rig, "b", total(1200)) == 3800
        assert latest(rig, "a")["grants"][0]["received"] == 1200
        say(rig, "b", total(5000))
        await rig.completed("x")
        assert rig.service.health.delivered_bytes == 3800
