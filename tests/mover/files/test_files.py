"""A mover's work on its disk: staying under the root, checksums, and faults that are hard to stage live."""

import contextlib
import errno
import os
import posixpath
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.filepaths import parse_path, spelled
from controller.mover.files.checksums import Checksum
from controller.mover.files.destination import Destination
from controller.mover.files.errors import TransferError
from controller.mover.files.listing import look_up, walk
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root
from controller.mover.files.source import Source
from controller.mover.files.visit import Visit
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant
from tests.support.sites import fill, tree

NAMES = [b"", b".", b"..", b"in", b"file", b"up", b"out", b"link", b"outside", b"secret", b"\xff", b"\0"]
paths = st.lists(st.sampled_from(NAMES), min_size=1, max_size=4).map(b"/".join)


def send(root, copy, counted_bytes=0, before_install=lambda: None):
    """One whole file, from and to the same root. Return the code of the failure, if any."""
    data = memoryview(bytearray(copy.size))
    grant = Grant("p", "x", "a", "a", copy.size, counted_bytes, copy.size, 1, 1, copy)
    try:
        with Visit(root) as visit:
            source = Source(root, copy)
            source.read(visit, 0, data)
            destination = Destination(root, Partials(root, "i"), grant, copy)
            destination.write(visit, counted_bytes, data[counted_bytes:], copy.size, ())
            destination.verify(visit, source.seal)
        before_install()
        with Visit(root) as visit:
            assert destination.install(visit, source.seal)
    except TransferError as error:
        return error.failure.code
    return None


@given(paths | st.binary(max_size=12))
def test_an_accepted_path_is_plain_and_survives_the_wire(path):
    with contextlib.suppress(InputError):
        parsed = parse_path(path)
        assert posixpath.normpath(b"/root/" + path) == (b"/root/" + parsed).rstrip(b"/")
        assert parse_path(spelled(parsed).encode().decode()) == parsed


@given(paths, st.booleans())
@example(b"out/secret", False)
@example(b"in/up/outside/secret", True)
@example(b"link", True)
def test_no_path_reads_lists_or_writes_outside_the_root(path, overwrite):
    with tempfile.TemporaryDirectory() as directory:
        inside, outside = Path(directory, "root"), Path(directory, "outside")
        fill(inside, {"file": 7, "in/file": 7})
        fill(outside, {"secret": 9})
        for name, target in {
            "in/up": "../..",
            "up": "..",
            "out": outside,
            "link": outside / "secret",
        }.items():
            (inside / name).symlink_to(target)
        root, before = Root("a", inside), tree(outside)
        assert send(root, FileCopy(path, b"stolen", 9)) is not None
        with Visit(root) as visit:
            assert all(entry.size != 9 for entry in [look_up(visit, b"", path), *walk(root, path)])
        send(root, FileCopy(b"file", path, 7, overwrite=overwrite))
        assert (tree(outside), set(Path(directory).iterdir())) == (before, {inside, outside})


def test_a_folder_swapped_for_a_link_at_the_last_moment_gets_no_file(tmp_path):
    def swap():
        (tmp_path / "root/in").rename(tmp_path / "moved")
        (tmp_path / "root/in").symlink_to(tmp_path / "moved")

    fill(tmp_path, {"root/file": 7})
    assert send(Root("a", tmp_path / "root"), FileCopy(b"file", b"in/x", 7), 0, swap) == "forbidden_path"
    assert not (tmp_path / "moved/x").exists()


@pytest.mark.parametrize(
    ("number", "code"), [(errno.ENOSPC, "disk_full"), (errno.EIO, "destination_unwritable")]
)
def test_a_write_that_fails(tmp_path, monkeypatch, number, code):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    fill(tmp_path, {"file": 7})
    monkeypatch.setattr(os, "pwrite", refuse)
    assert send(Root("a", tmp_path), FileCopy(b"file", b"x", 7)) == code


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_mover_that_died_just_after_the_rename_finds_its_file(tmp_path, overwrite):
    fill(tmp_path, {"file": 7})
    root, copy = Root("a", tmp_path), FileCopy(b"file", b"x", 7, overwrite=overwrite)
    assert [send(root, copy), send(root, copy, counted_bytes=6)] == [None, None]
    (tmp_path / "x").write_bytes(b"other!" + (tmp_path / "file").read_bytes()[6:])
    assert send(root, copy, counted_bytes=6) == ("partial_lost" if overwrite else "destination_exists")


@pytest.mark.parametrize(
    "stated", ["adler32:091e01de", "crc32:cbf43926", "md5:25f9e794323b453885f5181f1b624d0b"]
)
def test_checksums_give_their_published_check_values(stated):
    checksum = Checksum(stated)
    for offset, data in ((0, b"1234"), (6, b"789"), (2, b"3456"), (6, b"789")):
        checksum.add(offset, data)
    assert checksum.as_stated == stated
