"""What a mover must not assume of a file system."""

import errno
import fcntl
import itertools
import mmap
import os
import stat
import subprocess

import pytest

from controller.mover.files import source, syncing, working_file
from controller.mover.files.attributes import kept_mode
from controller.mover.files.file_systems import stamps_every_change
from tests.mover.files.pair import Pair
from tests.support.needs import missing, program
from tests.support.sites import fill, partial_files


@pytest.fixture
def pair(tmp_path):
    return Pair(tmp_path)


@pytest.mark.parametrize("in_an_earlier_round", [False, True])
def test_a_failed_write_back_that_somebody_has_seen_still_fails_its_file(
    pair, monkeypatch, in_an_earlier_round
):
    """As in Linux, an error that was seen once is reported only to descriptors that were open before."""
    names, moments, opened, failure = [str(number) for number in range(30)], itertools.count(), {}, {}
    fill(pair.a, {name: 100 + int(name) for name in names})

    def note_open(*arguments, real=os.open, **options):
        opened[descriptor := real(*arguments, **options)] = next(moments)
        return descriptor

    def write(descriptor, data, offset, real=os.pwrite):
        if len(data) == 129:
            failure.update(moment=next(moments), inode=os.fstat(descriptor).st_ino)
            data = bytes(len(data))
        return real(descriptor, data, offset)

    def hears_of_it(descriptor):
        since, opened[descriptor] = opened[descriptor], next(moments)
        return since < failure.get("moment", -1)

    def fsync(descriptor):
        if os.fstat(descriptor).st_ino == failure.get("inode") and hears_of_it(descriptor):
            raise OSError(errno.EIO, "write-back failed")

    for name, stand_in in {"open": note_open, "pwrite": write, "fsync": fsync}.items():
        monkeypatch.setattr(os, name, stand_in)
    monkeypatch.setattr(working_file, "is_local", lambda _: True)
    monkeypatch.setattr(syncing, "sync_all", lambda descriptor: not hears_of_it(descriptor))
    if in_an_earlier_round:
        pair.send(*names[:15])
    pair.send(*names[15 * in_an_earlier_round :])
    assert [pair.outcome(name) for name in names] == ["ready"] * 29 + ["destination_unwritable"]


def test_a_file_is_opened_once_and_synced_through_a_descriptor_that_can_write(pair, monkeypatch):
    """NFS asks its server at each open, and SMB ignores any other sync."""
    opens, synced = [], []

    def note_open(name, *arguments, real=os.open, **options):
        opens.append(name)
        return real(name, *arguments, **options)

    def note_sync(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            synced.append(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE)

    fill(pair.a, {"x": 100_000})
    monkeypatch.setattr(working_file, "is_local", lambda _: False)
    monkeypatch.setattr(os, "open", note_open)
    monkeypatch.setattr(os, "fsync", note_sync)
    assert pair.copy("x", frame_bytes=1000) == ["completed"]
    partials = [name for name in opens if os.fsencode(name).startswith(b".lightloom-")]
    assert len(partials) == 2  # the file, and the list of partial files
    assert pair.copy("x") == ["completed"]  # the second is compared
    assert synced == [os.O_RDWR] * 3


def test_inode_numbers_that_change_at_each_look_fail_nothing(pair, monkeypatch):
    class MadeUp:
        def __init__(self, facts):
            self._facts, self.st_ino = facts, next(numbers) if stat.S_ISREG(facts.st_mode) else facts.st_ino

        def __getattr__(self, name):
            return getattr(self._facts, name)

    numbers = itertools.count()
    fill(pair.a, {"x": 3_000_000})
    monkeypatch.setattr(os, "stat", lambda *given, real=os.stat, **more: MadeUp(real(*given, **more)))
    monkeypatch.setattr(os, "fstat", lambda descriptor, real=os.fstat: MadeUp(real(descriptor)))
    assert pair.copy("x") == ["completed"]


def test_a_mapped_store_to_an_old_source_is_seen_without_reading_it_twice(pair, monkeypatch):
    size, reads = 3 * 2**20, []
    fill(pair.a, {"x": size, "quiet": size})
    monkeypatch.setattr(source, "_RECENT_NS", 0)
    with (pair.a / "x").open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        if not stamps_every_change(file.fileno()):
            missing("needs temporary files on ext4, XFS or Btrfs")
        mapping[:] = b"1" * size
        os.utime(file.fileno(), (1000, 1000))

        def read(descriptor, buffers, offset, real=os.preadv):
            if offset:
                mapping[:] = b"2" * size
            return real(descriptor, buffers, offset)

        monkeypatch.setattr(os, "preadv", read)
        monkeypatch.setattr(os, "pread", lambda *given, real=os.pread: reads.append(given) or real(*given))
        assert (pair.copy("x", "quiet"), reads) == (["source_changed", "completed"], [])


@pytest.mark.parametrize(
    ("mode", "acl", "kept"),
    [
        (0o600, "u:12345:rw", 0o600),
        (0o640, "g:12345:rwx", 0o640),
        (0o664, "u:12345:-", 0o600),
        (0o664, "g:12345:-", 0o660),
        (0o664, "m::r", 0o644),
        (0o6755, "u:12345:rx", 0o755),
    ],
)
def test_without_its_acl_a_copy_is_open_to_nobody_new(tmp_path, mode, acl, kept):
    (file := tmp_path / "x").touch()
    file.chmod(mode)
    subprocess.run([program("setfacl", "acl"), "-m", acl, file], check=True)
    assert oct(kept_mode(file.stat(), bytes(file))) == oct(kept)


@pytest.fixture
def as_nobody(tmp_path, monkeypatch):
    """Call it to go on without root's privileges."""
    if os.geteuid():
        missing("needs root, to become a user who is not in a folder's group")
    groups = os.getgroups()
    for folder in (tmp_path, *tmp_path.parents[:-2]):
        folder.chmod(folder.stat().st_mode | 0o001)

    def become():
        os.setgroups([])
        os.setegid(65534)
        os.seteuid(65534)

    umask = os.umask(0)
    yield become
    os.seteuid(0)
    os.setegid(0)
    os.setgroups(groups)
    os.umask(umask)


def test_new_folders_keep_the_set_gid_bit_of_a_group_that_the_mover_is_not_in(pair, as_nobody):
    fill(pair.a, {"in/deep/x": 1})
    for folder in (pair.a / "in", pair.a / "in/deep"):
        folder.chmod(0o775)
    os.chown(pair.b, 65534, 12345)
    pair.b.chmod(0o2775)
    as_nobody()
    assert pair.copy("in/deep/x") + pair.copy("in/deep/", "in/", attributes=True) == ["completed"] * 3
    found = [(pair.b / name).stat() for name in ("in", "in/deep", "in/deep/x")]
    assert [(each.st_mode & stat.S_ISGID, each.st_gid) for each in found] == [(0o2000, 12345)] * 2 + [
        (0, 12345)
    ]


def test_only_the_copy_of_a_read_only_folder_is_unlocked_for_a_file(pair, as_nobody):
    fill(pair.a, {"sealed/x": 1, "sealed/y": 1, "open/x": 1})
    (pair.a / "sealed/y").chmod(0o044)
    (pair.b / "open").mkdir(0o555)
    for folder in (pair.b, pair.b / "open"):
        os.chown(folder, 65534, 65534)
    (pair.a / "sealed").chmod(0o555)
    as_nobody()
    assert pair.copy("sealed/x") + pair.copy("sealed/", attributes=True) == ["completed"] * 2
    pair.send("sealed/y")
    pair.start("b")
    pair.permit("sealed/y")
    assert [pair.outcome("sealed/y"), *pair.copy("open/x")] == ["completed", "destination_unwritable"]
    assert [stat.S_IMODE((pair.b / name).stat().st_mode) for name in ("sealed", "sealed/y")] == [0o555, 0o044]
    pair.start("b")
    pair.permit("sealed/y")
    assert (pair.outcome("sealed/y"), partial_files(pair.b / "sealed")) == ("completed", [])


def test_a_mount_below_the_root_that_is_away_is_not_filled(pair, tmp_path):
    fill(tmp_path, {"a/x": 5, "disk/there": 1})
    (point := pair.b / "archive").mkdir()
    mount = [program("mount", "mount"), "--bind", tmp_path / "disk", point]
    if subprocess.run(mount, capture_output=True).returncode:
        missing("needs the right to mount")
    pair.start("b")
    subprocess.run([program("umount", "mount"), point], check=True)
    assert (pair.copy("x", to="archive/in/x"), list(point.iterdir())) == (["retry"], [])
    assert pair.movers["b"].root.problem is None
