"""A real exFAT, which folds case, has no modes, and keeps coarse times."""

import contextlib
import os
import subprocess

import pytest

from tests.copying.steps import copied, mounted
from tests.support import needs
from tests.support.sites import fill


@pytest.fixture
def exfat(sites, tmp_path):
    """The test's target is on it."""
    with (image := tmp_path / "image").open("wb") as file:
        file.truncate(2**24)
    subprocess.run([needs.program("mkfs.exfat", "exfatprogs"), image], check=True, capture_output=True)
    losetup = needs.program("losetup", "mount")
    attached = subprocess.run([losetup, "--find", "--show", image], capture_output=True, text=True)
    if attached.returncode:
        needs.missing(f"needs a loop device: {attached.stderr}")
    with contextlib.ExitStack() as stack:
        stack.callback(subprocess.run, [losetup, "--detach", device := attached.stdout.strip()], check=True)
        stack.enter_context(mounted(sites.target, needs.program("mount.exfat-fuse", "exfat-fuse"), device))
        yield sites


def test_two_names_that_differ_in_case_never_become_one_file(exfat):
    fill(exfat.source, {"README": 100, "readme": 100})
    for name in ("README", "readme"):
        os.utime(exfat.source / name, (0, 1_700_000_000))
    for already_there in (0, 1):
        summary = copied(exfat, "--overwrite", exit_code=1)
        (failure,) = summary["failed"]
        assert (failure["code"], summary["already_there"]) == ("destination_exists", already_there)
        assert all(f"b:{exfat.name}/{name}" in failure["message"] for name in ("README", "readme"))
        (kept,) = exfat.target.iterdir()
        assert kept.read_bytes() == (exfat.source / kept.name).read_bytes()
    alone = exfat.copy(*(f"{end}/{kept.name.swapcase()}" for end in exfat.ends))
    assert (alone.returncode, "destination_exists" in alone.stderr) == (1, True), alone


def test_a_second_run_knows_what_the_file_system_cannot_keep(exfat):
    times_ns = {"even": 1_700_000_000_000_000_000, "in/odd": 1_700_000_001_987_654_321}
    fill(exfat.source, dict.fromkeys(times_ns, 100))
    for name, time_ns in times_ns.items():
        os.utime(exfat.source / name, ns=(0, time_ns))
    assert [copied(exfat)["copied_files"] for _ in range(2)] == [2, 0]
    fill(exfat.source, {"even": 100}, seed=2)
    os.utime(exfat.source / "even", ns=(0, times_ns["even"] + 10**9))
    assert copied(exfat, "--overwrite")["copied_files"] == 1
    assert (exfat.target / "even").read_bytes() == (exfat.source / "even").read_bytes()
    assert sorted(path.name for path in exfat.target.iterdir()) == ["even", "in"]
