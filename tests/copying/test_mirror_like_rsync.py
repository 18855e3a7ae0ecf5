"""Filters, lists of names, links and deleting leave a tree as rsync does with the same flags."""

import os
import random
import shutil
import stat
import subprocess

import pytest

from controller.copying.name_lists import read_names
from controller.copying.order import Order
from controller.copying.planning import Comparison
from controller.copying.rules import Rule, Rules
from controller.copying.summary import Summary
from controller.filepaths import Place
from tests.copying.test_listings import Direct
from tests.support import needs

NAMES = ["a", "b", "a.b", "ab", ".a", "a b", "*", "[a]", "a\\", "7", "é"]
PIECES = [
    "a",
    "b",
    "a.b",
    "*",
    "*",
    "**",
    "?",
    "a*",
    "*b",
    ".*",
    "[ab]",
    "[!a]*",
    "[[:digit:]]",
    r"\*",
    "a\\",
    "[a-c]?",
]
LINK_TEXTS = ["a", "..", "../b", "/nowhere", "./a//b/", os.fsdecode(b"caf\xe9")]


def grow(folder, generator, depth=3):
    folder.mkdir(parents=True, exist_ok=True)
    for name in generator.sample(NAMES, generator.randint(depth, depth + 2)):
        path, choice = folder / name, generator.random()
        if depth and choice < 0.45:
            grow(path, generator, depth - 1)
        elif choice < 0.85:
            path.write_bytes(b"x" * generator.randrange(3))
        elif choice < 0.97:
            path.symlink_to(generator.choice(LINK_TEXTS))
        else:
            os.mkfifo(path)
        os.utime(path, (0, generator.choice([10**9, 10**9 + 1])), follow_symlinks=False)
    os.utime(folder, (0, generator.choice([10**9, 10**9 + 1])))


def paths_in(top):
    return sorted(
        os.path.relpath(f"{folder}/{name}", top)
        for folder, folders, files in os.walk(top)
        for name in folders + files
    )


def some_pattern(generator):
    pattern = "/".join(generator.choices(PIECES, k=generator.choice([1, 1, 1, 2, 2, 3])))
    return generator.choice(["", "", "", "/", "**/"]) + pattern + generator.choice(["", "", "", "/", "/***"])


def scene(seed, source, targets, listed):
    """Plant the trees, and return the flags for both programs."""
    generator = random.Random(seed)
    grow(source, generator)
    for target in targets:
        grow(target, random.Random(seed if seed % 5 == 0 else -seed))
    flags = [
        f"--{generator.choice(['exclude', 'exclude', 'include'])}={some_pattern(generator)}"
        for _ in range(seed % 4)
    ]
    flags += generator.choice([["--links"], ["--delete"], ["--links", "--delete"], ["--links", "--delete"]])
    if seed % 3:
        return [*flags, "-r"]
    chosen = generator.sample(paths := paths_in(source), min(4, len(paths)))
    slashes = [
        "/" * (stat.S_ISDIR((source / each).lstat().st_mode) and generator.random() < 0.5) for each in chosen
    ]
    listed.write_text("# a comment\n" + "".join(f"{a}{b}\n" for a, b in zip(chosen, slashes, strict=True)))
    return [*flags, f"--files-from={listed}", *["-r"] * (seed % 2)]


def rsync(flags, source, target):
    """Whether it succeeded. It fails where a folder that is not empty stands in a file's way."""
    command = [needs.program("rsync", "rsync"), "-pt", "--modify-window=-1", *flags, f"{source}/", target]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode in (0, 23), done.stderr
    return done.returncode == 0


def facts(top, times_of=()):
    found = {}
    for name in paths_in(top):
        each, path = (top / name).lstat(), top / name
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()  # noqa: PTH115
        found[name] = (
            each.st_mode,
            content,
            each.st_mtime_ns if name in times_of or not stat.S_ISDIR(each.st_mode) else None,
        )
    return found


async def carry_out(folder, flags, page_bytes):
    """Plans a copy, and does in the plainest way what each transfer says. False if one would fail."""
    values = [flag[2:].partition("=") for flag in flags]
    rules = Rules(
        Rule(name == "include", text.encode()) for name, _, text in values if name.endswith("clude")
    )
    names = read_names(folder / "list", False) if any(name == "files-from" for name, *_ in values) else None
    given = {"recursive": "-r" in flags, "links": "--links" in flags, "delete": "--delete" in flags}
    order = Order(Place("a", b"t"), Place("b", b"t"), overwrite=True, rules=rules, names=names, **given)
    comparison = Comparison(Direct(folder, page_bytes), order, summary := Summary("g"))
    items = [item async for page in comparison.pages() for item in page]
    for spool in (comparison.deletions.items, comparison.deletions.afterwards):
        items += [item for page in spool.pages() for item in page]
    comparison.deletions.close()
    assert summary.failed == []
    succeeded = True
    for item in items:
        source, target = folder / "a" / os.fsdecode(item.src_path), folder / "b" / os.fsdecode(item.dst_path)
        assert not any(each.is_symlink() for each in target.parents)
        try:
            if item.deletes:
                target.rmdir() if item.entry.kind == "folder" else target.unlink()
            elif item.entry.kind == "folder":
                target.mkdir(parents=True, exist_ok=True)
            else:
                target.parent.mkdir(parents=True, exist_ok=True)
                target.unlink(missing_ok=True)
                shutil.copy2(source, target, follow_symlinks=False)
        except OSError:
            succeeded = False
    return succeeded


@pytest.mark.parametrize(
    "seeds", [range(1, 41), pytest.param(range(41, 250), marks=pytest.mark.long)], ids=["few", "many"]
)
async def test_the_plan_leads_to_rsyncs_tree(tmp_path, seeds):
    for seed in seeds:
        folder = tmp_path / str(seed)
        flags = scene(seed, folder / "a/t", [folder / "b/t", folder / "rsync"], folder / "list")
        ours, theirs = (
            await carry_out(folder, flags, 60 + seed % 7 * 100),
            rsync(flags, folder / "a/t", folder / "rsync"),
        )
        assert (facts(folder / "b/t"), ours) == (facts(folder / "rsync"), theirs), (seed, flags)
        shutil.rmtree(folder)


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.long) for seed in (3, 7, 8, 12))])
def test_real_movers_leave_rsyncs_tree(sites, tmp_path, seed):
    flags = scene(seed, sites.source, [sites.target, theirs := tmp_path / "rsync"], tmp_path / "list")
    done = sites.copy("--overwrite", *flags, *sites.ends)
    assert done.returncode == (0 if rsync(flags, sites.source, theirs) else 1), (flags, done.stderr)
    # Of the folders, those that rsync gave their source's time.
    timed = [name for name in paths_in(theirs) if (theirs / name).lstat().st_mtime < 1.1e9]
    assert facts(sites.target, timed) == facts(theirs, timed), flags
