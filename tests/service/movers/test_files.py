"""Transfers that name files, from the daemon's side. The test speaks for the movers."""

import asyncio
import contextlib

import msgpack
import pytest

from controller.service.http.overview import state
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import NODES

PATHS = {"src_path": "in/x", "dst_path": "out/x"}
FAILURE = {"code": "disk_full", "message": "no room\nfor 東京"}


@contextlib.asynccontextmanager
async def with_movers(directory, can=("parts", "files"), scheduler=None, **sections):
    """`rig.can` says what the mover of each node announces."""

    async def beat():
        while True:
            for node in sorted(rig.can):
                say(rig, node)
            await asyncio.sleep(0.2)

    async with Rig(directory, scheduler={"progress": "reported", **(scheduler or {})}, **sections) as rig:
        rig.can = dict.fromkeys(sections.get("nodes", NODES), can)
        beating = asyncio.create_task(beat())
        yield rig
        beating.cancel()


def say(rig, node, **report):
    entry = {"producer": "p" if report else "", "id": "", "received": 0, **report}
    abilities = {"can": rig.can[node]} if rig.can[node] else {}
    rig.broker.publish(f"lightloom/v1/progress/{node}", msgpack.packb([entry | abilities]), False)


def granted(rig, node="a"):
    return [grant for message in rig.published(f"grant/{node}") for grant in message["grants"]]


def heard(rig, kind):
    return [event for event in rig.events if event["event"] == kind]


@pytest.mark.parametrize("node", ["a", "b"])
@virtual
async def test_a_failure_is_stored_announced_and_frees_the_ports(tmp_path, node):
    async with with_movers(tmp_path) as rig:
        await rig.submit("x", "a", "b", 5000, **PATHS)
        await rig.submit("next", "a", "c", 9000)
        (grant, *_) = await rig.until(lambda: granted(rig))
        assert grant["file"] == {"src_path": b"in/x", "dst_path": b"out/x", "size": 5000}
        say(rig, "c", id="x", serial=grant["serial"], failure=FAILURE)
        say(rig, node, id="x", serial=grant["serial"] + 7, failure=FAILURE)
        await asyncio.sleep(3)
        assert not heard(rig, "failed")
        for _ in range(2):
            say(rig, node, id="x", serial=grant["serial"], failure=FAILURE)
        await rig.until(lambda: granted(rig)[-1]["id"] == "next")
        cause = {"id": "x", "code": "disk_full", "message": "no room\\nfor 東京", "remaining": 5000}
        assert heard(rig, "failed") == [{"event": "failed", **cause}]
        now = state(rig.service)
        assert (now.totals.failed, now.totals.rejected, now.totals.cancelled) == (1, 0, 0)
        assert [(each.id, each.code) for each in now.failures] == [("x", "disk_full")]
        await rig.restart()
        assert (await rig.status("x")).items() >= {"state": "failed", **cause}.items()
        again = await rig.ask({"id": "x", "src": "a", "dst": "b", "size": 5000, **PATHS})
        assert [each["event"] for each in again] == ["accepted", "failed"]
        assert (await rig.ask({"op": "cancel", "id": "x"}))[0]["code"] == "conflict"


@virtual
async def test_a_transfer_without_files_cannot_fail(tmp_path):
    async with with_movers(tmp_path) as rig:
        await rig.submit("x", "a", "b", 5000)
        (grant, *_) = await rig.until(lambda: granted(rig))
        say(rig, "b", id="x", serial=grant["serial"], failure=FAILURE)
        await asyncio.sleep(3)
        assert (await rig.status("x"))["state"] == "running"


@pytest.mark.parametrize("can", [(), ("parts",)])
@virtual
async def test_a_file_waits_for_movers_that_can_copy_it_and_holds_no_port(tmp_path, can):
    async with with_movers(tmp_path) as rig:
        rig.can["b"] = can
        await rig.submit("x", "a", "b", 5000, **PATHS)
        await rig.submit("plain", "a", "c", 9000)
        await asyncio.sleep(5)
        assert {grant["id"] for grant in granted(rig)} == {"plain"}
        assert (await rig.status("x"))["reason"].startswith("the mover at b moves no files")
        rig.can["b"] = ("parts", "files")
        await rig.until(lambda: granted(rig)[-1]["id"] == "x")


@virtual
async def test_any_name_survives_a_restart_and_modelled_progress_completes_no_file(tmp_path):
    name = b"caf\xe9/new\nline"
    async with with_movers(tmp_path) as rig:
        await rig.submit(
            "x", "a", "b", 0, src_path=name, dst_path="./a//b", checksum="CRC32:1F", overwrite=True
        )
        await rig.restart(scheduler={"progress": "modelled"})
        await asyncio.sleep(5)
        assert 'progress = "reported"' in (await rig.status("x"))["reason"]
        (refusal,) = await rig.ask({"id": "y", "src": "a", "dst": "b", "size": 1, **PATHS})
        assert 'progress = "reported"' in refusal["message"]
        before = len(granted(rig))
        await rig.restart()
        grant = (await rig.until(lambda: granted(rig)[before:]))[0]
        file = {
            "src_path": name,
            "dst_path": b"a/b",
            "size": 0,
            "checksum": "crc32:0000001f",
            "overwrite": True,
        }
        assert (grant["size"], grant["file"]) == (1, file)


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"src_path": "in/../../x"}, "invalid", "src_path: 'in/../../x' holds '..'"),
        ({"dst_path": "/out/x"}, "invalid", "dst_path: '/out/x' begins with a slash"),
        ({"dst_path": None}, "invalid", "dst_path: is missing"),
        ({"dst_path": "out/"}, "invalid", "dst_path: give the file's whole name"),
        ({"src_path": 7}, "invalid", "src_path: 7 is not text"),
        ({"checksum": "0" * 32}, "invalid", "begin it with md5: or xxh128:"),
        ({"checksum": "sha256:00"}, "invalid", "checksum: sha256 has 64 hex digits, not 2"),
        ({"overwrite": "no"}, "invalid", "overwrite: 'no' is not true or false"),
        ({"src_path": None, "dst_path": None, "overwrite": True}, "invalid", "src_path: is missing"),
        ({"src_path": None, "dst_path": None, "size": 0}, "invalid", "size:"),
        ({"src_path": "inn/x"}, "forbidden_path", "src_path: 'a:inn/x' is not among the paths of p"),
        ({"dst": "c"}, "forbidden_path", "which may use nothing at c"),
        ({"id": "x", "dst_path": "out/y"}, "conflict", "whose dst_path is 'out/x'"),
        ({"id": "x", "src_path": None, "dst_path": None}, "conflict", "whose src_path is 'in/x'"),
    ],
)
@virtual
async def test_refusals(tmp_path, fields, code, cause):
    async with with_movers(tmp_path, producers={"p": {"paths": ["a:in", "b:out/"]}}) as rig:
        await rig.submit("x", "a", "b", 5, **PATHS)
        (answer,) = await rig.ask({"id": "y", "src": "a", "dst": "b", "size": 5, **PATHS, **fields})
        assert answer["code"] == code
        assert cause in answer["message"]
