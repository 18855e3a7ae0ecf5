"""Every row of the table of errors, from each call that a mover makes on a file."""

import errno
import gzip
import os
import re
from pathlib import Path

import pytest

from controller.mover.files import root as root_module
from controller.mover.files.errors import VERDICTS, Verdict
from tests.mover.files.pair import Pair
from tests.support.needs import missing
from tests.support.sites import fill, partial_files

RETRIED = (
    "EAGAIN EINTR EBUSY ETXTBSY EDEADLK ENOLCK EMFILE ENFILE ENOMEM ENOBUFS ESTALE EBADF EREMCHG EREMOTEIO "
    "ETIMEDOUT ECONNRESET ECONNABORTED ECONNREFUSED ENETRESET EPIPE ECOMM ENOLINK ENOKEY"
)
STOPPING = (
    "ENODEV ENOMEDIUM ESHUTDOWN ENOTCONN EHOSTDOWN EHOSTUNREACH ENETDOWN ENETUNREACH EKEYEXPIRED EKEYREVOKED "
    "EKEYREJECTED"
)
JUKEBOX = 528
CALLS = (
    "open read write fsync sync close rename link unlink mkdir truncate chmod utimensat stat statfs getxattr "
    "getdents"
)


def numbers(names):
    return {getattr(errno, name) for name in names.split() if hasattr(errno, name)}


def failing(monkeypatch, call, number, when=lambda *_, **__: True):
    real = getattr(os, call)

    def refuse(*arguments, **options):
        if when(*arguments, **options):
            raise OSError(number, os.strerror(number))
        return real(*arguments, **options)

    monkeypatch.setattr(os, call, refuse)


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.setattr(root_module, "_REST_SECONDS", 1000)
    fill(tmp_path, {"a/x": 7, "b/x": 5})
    pair = Pair(tmp_path)
    pair.old, pair.new = (pair.b / "x").read_bytes(), (pair.a / "x").read_bytes()
    return pair


@pytest.mark.parametrize(
    "number", [*sorted(VERDICTS), JUKEBOX], ids=lambda number: errno.errorcode.get(number)
)
def test_each_error_from_reading_writing_syncing_and_renaming(tmp_path, monkeypatch, number):
    monkeypatch.setattr(root_module, "_REST_SECONDS", 1000)
    for call in ("preadv", "pwrite", "fsync", "rename"):
        fill(tmp_path / call, {"a/x": 7, "b/x": 5})
        pair, is_reading = Pair(tmp_path / call), call == "preadv"
        with monkeypatch.context() as patch:
            failing(patch, call, number)
            (found,) = pair.copy("x", overwrite=True)
        if (call, number) == ("fsync", errno.EINVAL):
            assert found == "completed"  # such a file system has nothing to sync
            continue
        root = pair.movers["a" if is_reading else "b"].root
        assert bool(root.problem) == (number in numbers(STOPPING)), call
        assert (pair.b / "x").stat().st_size == 5
        if number in {JUKEBOX, *numbers(f"{RETRIED} {STOPPING}")}:
            assert (found, pair.copy("x", overwrite=True)) == ("retry", ["completed"]), call
            assert (pair.b / "x").read_bytes() == (pair.a / "x").read_bytes()
        elif is_reading:
            assert found == ("source_missing" if number in numbers("ENOENT ENOTDIR") else "source_unreadable")
        elif (call, number) == ("rename", errno.EEXIST):
            assert found == "retry"
            continue
        else:
            codes = {errno.ENOSPC: "disk_full", errno.EDQUOT: "disk_full", errno.ENOENT: "partial_lost"}
            assert found == codes.get(number, "destination_unwritable"), call
        assert partial_files(pair.b) == []


def test_the_table_has_every_error_of_the_manual_pages():
    listed = set()
    for call in CALLS.split():
        if not (page := Path(f"/usr/share/man/man2/{call}.2.gz")).exists():
            missing("needs the manual pages of the system calls: install the package manpages-dev")
        section = (
            gzip.decompress(page.read_bytes()).decode().partition("\n.SH ERRORS")[2].partition("\n.SH ")[0]
        )
        listed |= numbers(" ".join(re.findall(r"(?m)^\.BR? (E[A-Z]+)\b", section)))
    assert len(listed) > 30
    assert listed <= VERDICTS.keys()


def test_a_file_system_that_turns_read_only_takes_the_mover_out_of_service(pair, monkeypatch):
    assert VERDICTS[errno.EROFS] is Verdict.STOP
    with monkeypatch.context() as patch:
        failing(patch, "pwrite", errno.EROFS)
        patch.setattr(os, "fstatvfs", lambda _: os.statvfs_result((0,) * 8 + (os.ST_RDONLY, 255)))
        assert pair.copy("x", overwrite=True) == ["retry"]
        assert pair.movers["b"].role.introduction().problem == "its file system has become read-only"
    assert pair.movers["b"].root.examine() is None
    assert pair.copy("x", overwrite=True) == ["completed"]


@pytest.mark.parametrize("call", ["utime", "fchmod", "link"])
@pytest.mark.parametrize("number", [errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS])
def test_a_file_system_without_times_modes_or_hard_links_still_takes_files(pair, monkeypatch, call, number):
    failing(monkeypatch, call, number)
    assert pair.copy("x", to="in/y") == ["completed"]
    assert (pair.b / "in/y").read_bytes() == pair.new


def test_an_error_after_the_rename_is_never_a_failure(pair, monkeypatch):
    pair.send("x", overwrite=True)
    with monkeypatch.context() as patch:
        failing(patch, "fsync", errno.EIO)
        for _ in range(2):
            pair.permit("x")
            assert (pair.outcome("x"), (pair.b / "x").read_bytes()) == ("retry", pair.new)
    pair.permit("x")
    assert pair.outcome("x") == "completed"


def test_a_rename_that_reports_an_error_but_was_made_is_no_failure(pair, monkeypatch):
    def rename_and_fail(*arguments, rename=os.rename, **options):
        rename(*arguments, **options)
        raise OSError(errno.EIO, "the reply was lost")

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", rename_and_fail)
        assert pair.copy("x", overwrite=True) == ["retry"]
    pair.permit("x")
    assert (pair.outcome("x"), (pair.b / "x").read_bytes()) == ("completed", pair.new)


def test_an_error_from_a_folder_above_counts(pair, monkeypatch):
    failing(
        monkeypatch,
        "fsync",
        errno.EIO,
        lambda descriptor: os.fstat(descriptor).st_ino == pair.b.stat().st_ino,
    )
    assert pair.copy("x", to="in/deep/y") == ["destination_unwritable"]
    assert not (pair.b / "in/deep/y").exists()


def test_an_error_from_closing_counts(pair, monkeypatch):
    """NFS writes back then."""

    def close(descriptor, real=os.close):
        is_partial = os.fstat(descriptor).st_size == 7 and "/b/" in str(
            Path(f"/proc/self/fd/{descriptor}").readlink()
        )
        real(descriptor)
        if is_partial:
            raise OSError(errno.EDQUOT, "over the quota")

    monkeypatch.setattr(os, "close", close)
    assert (pair.copy("x", overwrite=True), (pair.b / "x").read_bytes()) == (["disk_full"], pair.old)
