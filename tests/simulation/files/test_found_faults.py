"""Faults that take several rare events at once, each staged on purpose."""

import asyncio
import contextlib
import os
import random
import shutil
import time
from pathlib import Path
from unittest import mock

import pytest

from controller.mover.files.destination import Destination
from controller.mover.files.errors import TransferError
from controller.mover.files.partials import Partials, partial_path
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant, Grants
from controller.protocol.instances import Standing
from controller.protocol.permits import Orders
from tests.mover.files.pair import Pair
from tests.simulation.clock import virtual
from tests.simulation.files.kernel import Kernel
from tests.simulation.files.movers import Sites
from tests.simulation.rig import Rig
from tests.support.processes import wait_for


@contextlib.contextmanager
def model_root(**habits):
    kernel = Kernel(time.monotonic, 0)
    kernel.process = kernel.witness = mock.Mock()
    disk = kernel.mount(b"/model", **habits)
    with kernel.installed():
        yield disk, Root("b", Path("/model"))


def destination(root, path, size):
    copy = FileCopy(b"source", path, size, overwrite=True)
    return Destination(root, Partials(root, "i"), Grant("p", "x", "a", "b", size, 0, size, 1, 1, copy), copy)


def test_no_file_goes_into_a_folder_that_is_spelled_otherwise():
    with model_root(folds_case=True) as (disk, root), Visit(root) as visit:
        disk.put(b"data/other", b"1")
        with pytest.raises(TransferError, match="b:Data would be the same as b:data"):
            destination(root, b"Data/file", 1).write(visit, 0, memoryview(b"2"), 1, ())


def a_moment_for_a_backup(directory):
    """The kernel's clock for files lags behind the real one."""
    now, probe = time.time(), directory / "probe"
    wait_for(lambda: probe.touch() or probe.stat().st_ctime > now, "the time of files to pass")
    return now


@pytest.mark.parametrize("has_permit", [False, True])
def test_a_receiver_that_lived_through_a_restore_keeps_what_is_newer_than_the_backup(tmp_path, has_permit):
    pair = Pair(tmp_path)
    (pair.a / "x").write_text("earlier")
    pair.send("x", overwrite=True)
    pair.backed_up = a_moment_for_a_backup(tmp_path)
    (pair.b / "x").write_text("later")
    if not has_permit:
        pair.send("x", overwrite=True)
    pair.permit("x")
    assert ((pair.b / "x").read_text(), pair.outcome("x")) == ("later", "superseded")


def test_a_restored_transfer_keeps_a_file_that_a_later_one_found_already_there(tmp_path):
    pair = Pair(tmp_path)
    (pair.a / "earlier").write_text("earlier")
    (pair.a / "x").write_text("later")
    shutil.copy2(pair.a / "x", pair.b / "x")
    a_moment_for_a_backup(tmp_path)
    backed_up = a_moment_for_a_backup(tmp_path)
    assert pair.copy("x") == ["completed"]
    pair.backed_up = backed_up
    assert pair.copy("earlier", to="x", overwrite=True) == ["superseded"]
    assert (pair.b / "x").read_text() == "later"


@pytest.mark.parametrize(
    ("is_local", "late_piece"), [(True, bytes(4096)), (False, bytes(4096)), (True, b"of an older source")]
)
def test_a_mover_that_wakes_up_does_no_harm_to_the_file_that_another_has_finished(is_local, late_piece):
    with model_root(is_local=is_local) as (disk, root), Visit(root) as visit:
        asleep = destination(root, b"file", 10_000)
        asleep.write(visit, 0, memoryview(b"1" * 4096), 4096, ())
        file = disk.find(asleep.file.path)
        file.write(4096, bytes(5904))
        disk.top.change({asleep.file.path: None, b"file": file})
        with contextlib.suppress(TransferError):
            asleep.write(visit, 4096, memoryview(late_piece), 4096 + len(late_piece), ())
        assert file.data == b"1" * 4096 + bytes(5904)


@virtual
async def test_a_new_daemon_sends_no_permit_to_a_mover_with_another_root(tmp_path):
    rig = Rig(tmp_path, nodes={"a": 1, "b": 1}, scheduler={"progress": "reported"})
    kernel = Kernel(rig.loop.time, rig.wall_offset)
    kernel.witness = mock.Mock()
    disks = {node: kernel.mount(f"/model/{node}".encode()) for node in "ab"}
    disks["a"].put(b"x", b"new")
    with kernel.installed():
        async with rig, Sites(rig, random.Random(0), kernel, disks) as sites:
            sites.traps.append(lambda mover, call: call == "reply" and mover.kill())
            await rig.submit("t", "a", "b", 3, src_path="x", dst_path="x")
            await rig.until(lambda: disks["b"].find(b"x"))
            sites.traps.clear()
            await rig.restart()
            sites.start("b", kernel.mount(b"/model/other"))
            await asyncio.sleep(10)
            assert "begun under the root /model/b" in str(await rig.status("t"))
            sites.start("b")
            await rig.completed("t")


@pytest.mark.parametrize("change", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_a_file_that_changes_while_it_is_compared_is_not_called_a_lost_partial_file(tmp_path, change):
    pair = Pair(tmp_path)
    for side in (pair.a, pair.b):
        (side / "x").write_text("the same")
    pair.send("x")
    change(pair.b / "x")
    pair.permit("x")
    assert pair.outcome("x") == "destination_exists"


def test_a_folder_that_another_transfer_made_is_synced_all_the_same(tmp_path, monkeypatch):
    pair, synced = Pair(tmp_path), set()
    for side in (pair.a, pair.b):
        (side / "outer/inner").mkdir(parents=True)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    assert pair.copy("outer/inner/") == ["completed"]
    assert synced == {(pair.b / path).stat().st_ino for path in ("", "outer", "outer/inner")}


@pytest.mark.parametrize("stood_by", [False, True])
def test_a_mover_clears_up_after_one_that_served_while_it_heard_nothing_or_stood_by(tmp_path, stood_by):
    pair = Pair(tmp_path)
    pair.send()
    deaf = pair.movers["b"]
    with Visit(deaf.root) as visit:
        other = Partials(deaf.root, "other")
        other.add(name := ("p", "gone", 1), b"")
        os.close(visit.create(partial_path(b"", name)))
        other.rest()
    pair.tick += 1
    if stood_by:
        standings = [Standing("other", "serving"), Standing("b", "waiting")]
        deaf.take(Grants(pair.tick, 1, [], [], [], standings=standings), [])
    pair.send()
    deaf.obey(Orders(ended=[name]))
    pair.settle()
    assert not list(pair.b.iterdir())
