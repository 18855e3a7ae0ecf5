"""`--delete` deletes what the source lacks, and in any doubt nothing. A link is only ever text."""

import json
import os

import pytest

from controller.client import Client, Submission
from tests.copying.steps import copied, frozen, in_background, submit_paused
from tests.support.processes import lightloom, wait_for
from tests.support.sites import Sites, fill, tree

MIRROR = "--delete", "--overwrite", "--links"


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def deletion(sites, name, kind="file", **more):
    path = f"{sites.name}/{name}" + "/" * (kind == "folder")
    return Submission("a", "b", 0, f"{sites.name}-{name}", src_path=path, dst_path=path, delete=kind, **more)


def endings(sites, submissions):
    assert {each.event for each in sites.client.submit_many(submissions)} == {"accepted"}
    return [
        each.code or each.event for each in sites.client.wait_many([e.id for e in submissions], timeout=60)
    ]


def test_it_shows_in_a_dry_run_spares_what_is_excluded_and_follows_no_link(sites, tmp_path):
    fill(sites.source, {"kept/x": 1})
    fill(sites.target, {"kept/old": 1, "gone/deep/x": 1, "half/x": 1, "half/x.keep": 1})
    fill(outside := tmp_path / "outside", {"x": 1})
    (sites.target / "gone/out").symlink_to(outside)
    (sites.target / "up").symlink_to("..")
    os.mkfifo(sites.target / "pipe")
    (sites.target / "gone/deep").chmod(0o555)
    before, flags = names(sites.target), ("--delete", "--exclude", "*.keep")
    doomed = ["gone/", "gone/deep/", "gone/deep/x", "gone/out", "half/x", "kept/old", "pipe", "up"]
    lines = sites.copy("-rn", *flags, *sites.ends).stdout.splitlines()
    assert lines[:8] == [f"delete b:{sites.name}/{name}" for name in doomed]
    assert (lines[-1], names(sites.target)) == ("would copy 1 file (1 B); 8 to delete", before)
    assert copied(sites, *flags)["deleted"] == 8
    assert (names(sites.target), names(outside)) == (["half", "half/x.keep", "kept", "kept/x"], ["x"])
    for name in (".", "kept"):
        assert (sites.target / name).stat().st_mtime_ns == (sites.source / name).stat().st_mtime_ns


@pytest.mark.parametrize(
    "fault",
    [
        "source missing",
        "source folder closed",
        "file closed",
        "target folder closed",
        "file differs",
        "too many",
    ],
)
def test_nothing_is_deleted_after_any_fault(sites, fault):
    fill(sites.source, {"m/x": 1, "n": 1})
    fill(sites.target, {"a": 1, "m/y": 1, "z/z": 1} | ({"n": 2} if fault == "file differs" else {}))
    before = set(names(sites.target))
    closed = {"source folder closed": sites.source / "m", "file closed": sites.source / "n"}
    if path := (closed | {"target folder closed": sites.target / "z"}).get(fault):
        path.chmod(0)
    if fault == "source missing":
        sites.source.rename(sites.source.with_suffix(".away"))
    done = sites.copy("-r", "--delete", "--max-delete", "3" if fault == "too many" else "4", *sites.ends)
    if path:
        path.chmod(0o700)
    assert done.returncode == (2 if fault == "source missing" else 1), done.stderr
    assert ("not deleted: " in done.stderr) == (fault != "source missing")
    assert set(names(sites.target)) >= before


def test_nothing_is_deleted_if_the_source_goes_after_its_listing(sites, tmp_path):
    fill(sites.source, {"new": 1})
    fill(sites.target, {"old": 1})
    with in_background(
        sites, tmp_path / "log", "--delete", "--release", "+1s", "--group", sites.name
    ) as copy:
        wait_for(lambda: len(list(sites.client.list(group=sites.name))) == 2, "the transfers")
        with frozen(copy):
            assert sites.client.wait_group(sites.name).state == "completed"
            sites.source.rename(sites.source.with_suffix(".away"))
        assert copy.process.wait(60) == 1
    assert ("has gone since it was listed" in copy.log(), names(sites.target)) == (True, ["new", "old"])


def test_a_deletion_is_refused_unless_both_ends_are_as_it_says(sites, tmp_path):
    fill(sites.source, {"back": 1})
    fill(sites.target, {"back": 1, "folder/x": 1, "full/x": 1, "file": 1, "plain": 1})
    fill(outside := tmp_path / "outside", {"x": 1})
    (sites.target / "link").symlink_to(outside)
    cases = {
        deletion(sites, "back"): "source_changed",
        deletion(sites, "folder"): "destination_exists",
        deletion(sites, "full", "folder"): "destination_exists",
        deletion(sites, "file", "folder"): "destination_exists",
        deletion(sites, "link/x"): "forbidden_path",
        deletion(sites, "never/there"): "completed",
        deletion(sites, "plain"): "completed",
    }
    assert endings(sites, list(cases)) == list(cases.values())
    assert (names(sites.target), names(outside)) == (
        ["back", "file", "folder", "folder/x", "full", "full/x", "link"],
        ["x"],
    )


def test_an_earlier_deletion_never_takes_a_later_requests_file(sites):
    fill(sites.target, {"x": 1})
    with Client(sites.daemon.bus_url, producer="other") as other:
        submit_paused(sites, other, [earlier := deletion(sites, "x")])
        fill(sites.source, {"y": 5})
        assert sites.copy("--overwrite", sites.ends[0] + "/y", sites.ends[1] + "/x").returncode == 0
        other.resume_many([earlier.id])
        assert other.wait(earlier.id, timeout=60).code == "superseded"
    assert (sites.target / "x").stat().st_size == 5


def test_a_file_and_a_folder_change_places_as_with_rsync(sites):
    fill(sites.source, {"was file/x": 1, "was empty": 2, "was full": 3})
    fill(sites.target, {"was file": 4, "was full/deep/x": 5})
    (sites.target / "was empty").mkdir()
    before = tree(sites.target)
    assert (copied(sites, "--delete", exit_code=1)["deleted"], tree(sites.target)) == (0, before)
    (problem,) = copied(sites, "--overwrite", exit_code=1)["failed"]
    assert problem["message"] == f"b:{sites.name}/was full is a folder that is not empty, so it stays"
    assert names(sites.target) == [
        "was empty",
        "was file",
        "was file/x",
        "was full",
        "was full/deep",
        "was full/deep/x",
    ]
    copied(sites, *MIRROR)
    assert tree(sites.target) == tree(sites.source)


def test_nothing_passes_through_a_link_that_was_copied(sites, tmp_path):
    fill(outside := tmp_path / "outside", {"x": 1})
    (sites.source / "out").symlink_to(outside)
    assert copied(sites, "--links")["copied_files"] == 1
    assert ((sites.target / "out").readlink(), copied(sites, "--links")["already_there"]) == (outside, 1)
    read = sites.copy(f"b:{sites.name}/out/x", f"a:{sites.name}/stolen")
    assert (read.returncode, "symbolic link" in read.stderr) == (2, True)
    (sites.source / "out").unlink()
    fill(sites.source, {"out/x": 2, "out/y": 2})
    assert {each["code"] for each in copied(sites, "--overwrite", exit_code=1)["failed"]} == {
        "forbidden_path"
    }
    copied(sites, *MIRROR)
    assert tree(sites.target) == tree(sites.source)
    assert [(path.name, path.stat().st_size) for path in outside.iterdir()] == [("x", 1)]


def test_a_link_is_made_only_if_the_source_is_that_link(sites):
    (sites.source / "x").symlink_to("here")
    paths = {"src_path": f"{sites.name}/x", "dst_path": f"{sites.name}/x"}
    assert endings(sites, [Submission("a", "b", 0, sites.name, **paths, symlink="/etc")]) == [
        "source_changed"
    ]
    assert not sites.target.exists()


def test_wildcards_are_expanded_by_the_mover_unless_the_name_exists(sites):
    fill(
        sites.source,
        dict.fromkeys(
            ["1/a.root", "1/.b.root", "1/c.txt", "1/d.root/x", "2/e.root", "3/*.root", "3/f.root"], 1
        ),
    )
    fill(sites.target, {"other": 1, "d.root/old": 1})
    source, target = sites.ends
    done = sites.copy(f"{source}/[12]/*.root", target)
    assert (done.returncode, done.stderr) == (0, f"skipped {source}/1/d.root: a folder; give -r to copy it\n")
    assert sites.copy("-r", "--delete", f"{source}/?/*.root", target).returncode == 0
    assert names(sites.target) == ["*.root", "a.root", "d.root", "d.root/x", "e.root", "other"]
    fill(sites.source, {"2/a.root": 1})
    for pattern, words in (("?/a.root", "would have one name"), ("*.none", "does not exist")):
        done = sites.copy(f"{source}/{pattern}", target)
        assert (done.returncode, words in done.stderr) == (2, True)


def test_ls_lists_a_folder_a_tree_and_wildcards(sites):
    def ls(path, *flags):
        done = lightloom("ls", "--bus", sites.daemon.bus_url, sites.ends[0] + path, *flags)
        return done.returncode, done.stdout.splitlines()

    fill(sites.source, {"in/x": 1500, "new\nline": 1})
    (sites.source / "link").symlink_to("in")
    (sites.source / "in/x").chmod(0o640)
    os.utime(sites.source / "in/x", (0, 86400))
    assert ls("") == (0, ["in/", "link", "new\\nline"])
    assert ls("/in", "-l") == (0, ["-rw-r-----    1.5 kB  1970-01-02 00:00:00  x"])
    assert ls("/i*", "-r") == (0, [f"{sites.name}/in/", f"{sites.name}/in/x"])
    assert [json.loads(line)["kind"] for line in ls("", "-r", "--json")[1]] == [
        "folder",
        "file",
        "link",
        "file",
    ]
    assert ls("/none") == (2, [])


def test_the_first_rule_decides_and_a_quiet_copy_says_nothing(sites):
    fill(sites.source, {"a.log": 1, "b.log": 1, "c": 1})
    (sites.source / "link").symlink_to("c")
    done = sites.copy("-rq", "--exclude", "b*", "--include", "*.log", "--exclude", "c", *sites.ends)
    assert (done.returncode, done.stdout + done.stderr, names(sites.target)) == (0, "", ["a.log"])


def test_a_mover_can_refuse_deletions_and_a_producer_is_held_to_its_paths(tmp_path):
    limits = {"producers": {"cli": {"paths": ["a:t", "b:t"]}}, "flags": {"b": ["--no-delete"]}}
    with (
        Sites(tmp_path, {"a": 1, "b": 1}, **limits) as sites,
        Client(sites.daemon.bus_url, producer="cli") as client,
    ):
        fill(sites.roots["a"], {"t/x": 1})
        fill(sites.roots["b"], {"t/old": 1, "other": 1})
        done = sites.copy("-r", "--delete", "a:t", "b:t")
        assert (done.returncode, "its mover runs with --no-delete" in done.stderr) == (1, True)
        (answer,) = client.submit_many(
            [Submission("a", "b", 0, src_path="t/y", dst_path="other", delete="file")]
        )
        assert (answer.code, names(sites.roots["b"])) == ("forbidden_path", ["other", "t", "t/old", "t/x"])
