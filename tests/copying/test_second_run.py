"""What a run may conclude from the destination, and from the transfers of the runs before it."""

import hashlib
import os
import shutil

import msgpack
import pytest

from controller.client import Client, Submission
from tests.copying.steps import copied, in_background, submit_paused
from tests.support.processes import wait_for
from tests.support.sites import fill, tree

EVEN_SECOND_NS = 1_700_000_000 * 10**9


def left_by_an_earlier_run(sites, *names):
    """Paused transfers with the ids that release 0.1 gave them. Return those."""

    def digest(*parts):
        return hashlib.sha256(msgpack.packb(parts)).hexdigest()

    group = "copy-" + digest(*([node, sites.name.encode()] for node in "ab"))[:10]
    submissions = []
    for name in names:
        path, facts = f"{sites.name}/{name}", (sites.source / name).stat()
        id = f"{group}-{digest(path.encode(), facts.st_size, facts.st_mtime_ns)[:16]}-1"
        submissions.append(Submission("a", "b", facts.st_size, id, src_path=path, dst_path=path, group=group))
    submit_paused(sites, sites.client, submissions)
    return [each.id for each in submissions]


def test_an_adopted_file_that_completed_is_looked_at_again_and_resent_if_it_is_gone(sites, tmp_path):
    fill(sites.source, {"in/gone": 10, "in/stays": 20, "new": 30})
    gone, stays = left_by_an_earlier_run(sites, "in/gone", "in/stays")
    with in_background(sites, tmp_path / "log") as copy:
        wait_for((sites.target / "new").exists, "the run to have looked")
        sites.client.resume(gone)
        assert sites.client.wait(gone, timeout=60).event == "completed"
        (sites.target / "in/gone").unlink()
        sites.client.resume(stays)
        assert copy.process.wait(60) == 0, copy.log()
    assert tree(sites.target) == tree(sites.source)
    assert "copied 3 files (60 B)" in copy.log()
    assert (sites.target / "in").stat().st_mtime_ns == (sites.source / "in").stat().st_mtime_ns
    sent = [each.dst_path for each in sites.client.list(group=sites.client.status(gone).group)]
    assert [sent.count(f"{sites.name}/in/{name}") for name in ("gone", "stays")] == [2, 1]


@pytest.mark.parametrize("flags", [["-r"], []], ids=["tree", "file"])
def test_a_file_that_another_transfer_aims_at_is_not_already_there(sites, flags):
    fill(sites.source, {"x": 100})
    copied(sites)
    fill(sites.roots["a"], {"wrong": 200})
    with Client(sites.daemon.bus_url, producer="other") as other:
        paths = {"src_path": "wrong", "dst_path": f"{sites.name}/x"}
        submit_paused(sites, other, [Submission("a", "b", 200, sites.name, **paths, overwrite=True)])
        done = sites.copy("--overwrite", *flags, *(end + "/x" * (not flags) for end in sites.ends))
        assert (done.returncode, done.stdout[:14]) == (0, "copied 1 file "), done
        other.resume_many([sites.name])
        assert other.wait(sites.name, timeout=60).code == "superseded"
    assert tree(sites.target) == tree(sites.source)


def test_small_changes_of_time_or_mode_are_seen(sites):
    later_ns = {"second": 10**9, "millisecond": 10**6, "nanosecond": 1, "same": 0, "mode": 0}
    fill(sites.source, dict.fromkeys(later_ns, 100))
    for name in later_ns:
        os.utime(sites.source / name, ns=(0, EVEN_SECOND_NS))
    copied(sites)
    fill(sites.source, {name: 100 for name, step in later_ns.items() if step}, seed=2)
    for name, step in later_ns.items():
        os.utime(sites.source / name, ns=(0, EVEN_SECOND_NS + step))
    (sites.source / "mode").chmod(0o600)
    summary = copied(sites, "--overwrite")
    assert (summary["copied_files"], summary["already_there"]) == (4, 1)
    assert tree(sites.target) == tree(sites.source)
    (sites.source / "mode").chmod(0o640)
    assert copied(sites)["copied_files"] == 1
    assert tree(sites.target) == tree(sites.source)


@pytest.mark.parametrize("flags", [[], ["--deadline", "+1h"]], ids=["plain", "deadline"])
def test_a_folder_that_is_no_longer_read_only_takes_new_files(sites, flags):
    fill(sites.source, {"in/old": 1})
    (sites.source / "in").chmod(0o555)
    copied(sites)
    (sites.source / "in").chmod(0o755)
    fill(sites.source, {"in/new": 1, "in/deeper/new": 1})
    assert copied(sites, *flags)["copied_files"] == 2
    assert tree(sites.target) == tree(sites.source)


@pytest.mark.parametrize("node", "ab")
def test_a_listing_waits_for_a_root_that_is_away_and_says_so(sites, tmp_path, node):
    fill(sites.source, {"old": 1})
    copied(sites)
    fill(sites.source, {"new": 1})
    root = sites.roots[node]
    away = root.rename(root.with_name("away"))
    with in_background(sites, tmp_path / "log") as copy:
        try:
            wait_for(lambda: "waiting: " in copy.log() or copy.process.poll() is not None, "the notice")
        finally:
            shutil.move(away, root)
        assert copy.process.wait(60) == 0, copy.log()
    assert f"waiting: the mover at {node} is out of service: its root is away" in copy.log()
    assert "copied 1 file" in copy.log()
    assert "1 already there" in copy.log()
