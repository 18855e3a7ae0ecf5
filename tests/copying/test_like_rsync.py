"""A tree arrives as `rsync -aS` leaves it, the first time and after changes."""

import contextlib
import os
import random
import stat
import subprocess

import pytest

from tests.copying.steps import copied, mounted
from tests.support import needs

# They sort differently as names and as paths, since a slash is not the lowest byte.
NAMES = [
    "a",
    "a b",
    "a.b",
    "a0",
    "a\x01",
    "A",
    "-rf",
    "東京",
    "line\nbreak",
    os.fsdecode(b"caf\xe9"),
    "x" * 255,
]
FILE_MODES = [0o644, 0o600, 0o400, 0o444, 0o755, 0o640, 0o666, 0o507]
FOLDER_MODES = [0o755, 0o700, 0o750, 0o555, 0o500, 0o1777, 0o2775]
BLOCK = 2**16


def some_time(generator):
    """A file system that cannot hold it keeps the nearest that it can."""
    seconds = generator.choice([0, 1_700_000_000, 2**31, 2**32, 2**63 // 10**9, 15 * 10**9, 2**36, 2**62])
    seconds = generator.choice([1, 1, -1]) * seconds + generator.randint(-2, 2)
    return seconds * 10**9 + generator.choice([0, 1, 999_999_999, generator.randrange(10**9)])


@contextlib.contextmanager
def writable(path):
    mode = stat.S_IMODE(path.stat().st_mode)
    path.chmod(mode | 0o200)
    yield
    path.chmod(mode)


def write(path, generator):
    with path.open("wb") as file:
        if generator.random() < 0.7:
            file.write(generator.randbytes(generator.choice([0, 1, 100, 4096, 70_001])))
            return
        blocks = generator.randint(8, 40)
        for block in generator.sample(range(blocks), generator.randint(0, 3)):
            file.seek(block * BLOCK)
            file.write(generator.randbytes(BLOCK))
        file.truncate(blocks * BLOCK + generator.choice([0, 5]))


def set_attributes(path, generator):
    path.chmod(generator.choice(FOLDER_MODES if path.is_dir() else FILE_MODES))
    os.utime(path, ns=(0, some_time(generator)))


def grow(folder, generator, depth):
    with writable(folder):
        for name in generator.sample(NAMES, generator.randint(depth, 2 * depth + 1)):
            if (path := folder / name).exists():
                continue
            if depth and generator.random() < 0.4:
                path.mkdir()
                grow(path, generator, depth - 1)
            else:
                write(path, generator)
            set_attributes(path, generator)


def change(top, generator):
    for path in [top, *sorted(top.rglob("*"))]:
        before, choice = path.stat(), generator.randrange(8)
        if choice == 0:
            # A destination keeps a set-gid bit that it has, which the manual says.
            modes = FOLDER_MODES if path.is_dir() else FILE_MODES
            path.chmod(generator.choice(modes) | before.st_mode & stat.S_ISGID)
        elif choice == 1:
            os.utime(path, ns=(0, some_time(generator)))
        elif choice == 2 and path.is_dir():
            grow(path, generator, 1)
        elif choice in (2, 3) and path.is_file():
            with writable(path):
                path.write_bytes(generator.randbytes(before.st_size)) if choice == 2 else write(
                    path, generator
                )
            # Towards 1970, so that it stays within the file system's range.
            os.utime(path, ns=(0, before.st_mtime_ns + (10**9 if before.st_mtime_ns < 0 else -(10**9))))
        elif choice == 4 and path.is_file():
            with writable(path.parent):
                path.unlink()


def facts(top):
    found = {}
    for path in [top, *top.rglob("*")]:
        each = path.stat()
        content = hash(path.read_bytes()) if path.is_file() else None
        found[str(path.relative_to(top))] = stat.filemode(each.st_mode), each.st_mtime_ns, content
    return found


def taken_blocks(path):
    """Those that hold any data. How much a file system allocates besides is its own affair."""
    taken, offset = set(), 0
    with path.open("rb") as file, contextlib.suppress(OSError):
        while True:
            start = os.lseek(file.fileno(), offset, os.SEEK_DATA)
            offset = os.lseek(file.fileno(), start, os.SEEK_HOLE)
            taken.update(range(start // BLOCK, -(-offset // BLOCK)))
    return taken


def compare_with_rsync(sites, seed, theirs):
    generator = random.Random(seed)
    grow(sites.source, generator, 3)
    set_attributes(sites.source, generator)
    # With the window of -1, rsync too looks at the nanoseconds.
    rsync = [needs.program("rsync", "rsync"), "-aS", "--modify-window=-1", f"{sites.source}/", theirs]
    for step in range(3):
        copied(sites, *["--overwrite"] * bool(step))
        subprocess.run(rsync, check=True)
        assert facts(sites.target) == facts(theirs), step
        for path in filter(os.path.isfile, theirs.rglob("*")):
            assert taken_blocks(sites.target / path.relative_to(theirs)) <= taken_blocks(path), (step, path)
        if step < 2:
            change(sites.source, generator)
    accepted = sites.daemon.metric("transfers_total", outcome="accepted")
    copied(sites)
    assert sites.daemon.metric("transfers_total", outcome="accepted") == accepted


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 3))]


@pytest.mark.parametrize("seed", SEEDS)
def test_on_the_disk(sites, tmp_path, seed):
    compare_with_rsync(sites, seed, tmp_path / "rsync")


@pytest.mark.parametrize("seed", SEEDS)
def test_on_tmpfs_which_keeps_any_time(sites, tmp_path, seed):
    with contextlib.ExitStack() as stack:
        for folder in (sites.source, sites.target, theirs := tmp_path / "rsync"):
            stack.enter_context(
                mounted(folder, "mount", "-t", "tmpfs", "-o", "size=512m,huge=never", "tmpfs")
            )
        compare_with_rsync(sites, 100 + seed, theirs)
        times = [time_ns for _, time_ns, _ in facts(sites.target).values()]
        assert min(times) < -(2**63) < 2**63 < max(times)
