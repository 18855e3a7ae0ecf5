"""`lightloom copy` and file transfers, between real movers on the loopback."""

import hashlib
import json
import os
import signal
import socket
import time

import pytest

from controller.client import Client, Submission
from tests.support.processes import LIGHTLOOM, Server, lightloom, wait_for
from tests.support.sites import Sites, fill, partial_files, tree

NETWORK = {"link_rate": "160Mbps", "tick": "100ms", "duplex": True}
LONG = 20_000_000


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with (
        Sites(
            tmp_path_factory.mktemp("sites"),
            {"a": 2, "b": 1, "sealed": 1},
            flags={"sealed": ["--read-only"]},
            network=NETWORK,
            producers={"guest": {"paths": ["a:public", "b:inbox"]}, "small": {"max_backlog": 5}},
        ) as sites,
        Client(sites.daemon.bus_url, producer="cli") as sites.client,
    ):
        yield sites


@pytest.fixture
def sites(running, tmp_path):
    """With `name`, a folder for this test alone, which is `source` at a and `target` at b."""
    running.name = tmp_path.name
    running.source, running.target = (running.roots[node] / running.name for node in "ab")
    running.source.mkdir()
    running.ends = f"a:{running.name}", f"b:{running.name}"
    return running


def submission(sites, name, size, to=None, dst="b", **fields):
    paths = {"src_path": f"{sites.name}/{name}", "dst_path": f"{sites.name}/{to or name}"}
    return Submission("a", dst, size, f"{sites.name}/{name}/{to!s:.20}/{dst}", **paths, **fields)


def outcomes(sites, *submissions):
    accepted = sites.client.submit_many(submissions)
    assert {each.event for each in accepted} == {"accepted"}, accepted
    return [each.code or each.event for each in sites.client.wait_many([e.id for e in accepted], timeout=60)]


def under_way(sites):
    """Submit a long file, and pause it once some has been counted."""
    fill(sites.source, {"long": LONG})
    (accepted,) = sites.client.submit_many([submission(sites, "long", LONG)])
    wait_for(lambda: sites.client.status(accepted.id).remaining < LONG, "it to move")
    sites.client.pause(accepted.id)
    ticks = sites.daemon.metric("ticks_total")
    wait_for(lambda: sites.daemon.metric("ticks_total") > ticks + 3, "its last grant to end")
    assert not (sites.target / "long").exists()
    return accepted.id


def test_a_tree_arrives_whole_and_a_second_run_sends_only_what_changed(sites):
    names = [b"caf\xe9", "東京/line\nbreak", "-rf", "a:b *", "x" * 255, "deep/" * 40 + "file", "private/key"]
    fill(sites.source, {**dict.fromkeys(names, 3000), "empty": 0, "large": 3_000_001, "tool": 9, "kept": 5})
    (sites.source / "hollow/inner").mkdir(parents=True)
    for name, mode in {"private": 0o700, "private/key": 0o600, "kept": 0o444, "hollow/inner": 0o750}.items():
        (sites.source / name).chmod(mode)
    (sites.source / "tool").chmod(0o4755)
    os.utime(sites.source / "kept", ns=(0, -1_000_000_001))
    (sites.source / "link").symlink_to("large")
    os.mkfifo(sites.source / "pipe")
    dry = json.loads(sites.copy("-r", "--dry-run", "--json", *sites.ends).stdout)
    assert (dry["files"], dry["folders"], len(dry["would_copy"]), sites.target.exists()) == (11, 1, 12, False)

    first = sites.copy("-r", *sites.ends)
    assert first.returncode == 0, first.stderr
    assert first.stdout.startswith("copied 11 files (3.02 MB) in ")
    assert f"skipped a:{sites.name}/link: a symbolic link" in first.stderr
    assert f"skipped a:{sites.name}/pipe: a special file" in first.stderr
    (sites.source / "tool").chmod(0o755)
    assert tree(sites.target) == tree(sites.source)
    assert partial_files(sites.roots["b"]) == []

    (sites.target / "large").unlink()
    fill(sites.source, {"tool": 9}, seed=2)
    second = sites.copy("-r", "--json", *sites.ends)
    summary = json.loads(second.stdout)
    assert (second.returncode, summary["copied_files"], summary["already_there"]) == (1, 1, 9)
    assert [each["code"] for each in summary["failed"]] == ["destination_exists"]
    assert sites.copy("-r", "--overwrite", *sites.ends).stdout.startswith("copied 1 file (9 B)")
    assert tree(sites.target) == tree(sites.source)


def test_the_list_names_each_file_on_one_line(sites):
    fill(sites.source, {"line\nbreak": 1})
    assert sites.copy("-r", "--producer", "lister", *sites.ends).returncode == 0
    listed = lightloom("list", "--producer", "lister", "--bus", sites.daemon.bus_url).stdout
    _, row, folder = listed.splitlines()
    assert folder.endswith(f"  {sites.name}/")
    assert row.endswith(f"  {sites.name}/line\\nbreak")


def test_each_failure_has_its_code_and_stops_no_other_transfer(sites, tmp_path):
    fill(sites.source, {"good": 5000, "folder/x": 1})
    fill(tmp_path, {"secret": 5000})
    fill(sites.target, {"other size": 1, "folder/x": 1})
    fill(sites.target, {"other bytes": 5000}, seed=2)
    fill(sites.target, {"same": 5000})
    for folder in (sites.source, sites.target):
        (folder / "out").symlink_to(tmp_path)
        (folder / "link").symlink_to(tmp_path / "secret")
    os.mkfifo(sites.source / "pipe")
    outside, right = tree(tmp_path), hashlib.sha256((sites.source / "good").read_bytes()).hexdigest()
    cases = [
        ("source_missing", submission(sites, "none", 5)),
        ("source_changed", submission(sites, "good", 5001, "longer")),
        ("source_changed", submission(sites, "good", 4999, "shorter")),
        ("source_unreadable", submission(sites, "pipe", 5)),
        ("source_unreadable", submission(sites, "folder", 5, "f")),
        ("forbidden_path", submission(sites, "link", 5000, "stolen")),
        ("forbidden_path", submission(sites, "out/secret", 5000, "stolen")),
        ("forbidden_path", submission(sites, "good", 5000, "out/planted")),
        ("forbidden_path", submission(sites, "good", 5000, "link", overwrite=True)),
        ("destination_exists", submission(sites, "good", 5000, "other size")),
        ("destination_exists", submission(sites, "good", 5000, "other bytes")),
        ("destination_exists", submission(sites, "good", 5000, "folder", overwrite=True)),
        ("destination_unwritable", submission(sites, "good", 5000, "other size/x")),
        ("destination_unwritable", submission(sites, "good", 5000, "y" * 256)),
        ("destination_unwritable", submission(sites, "good", 5000, dst="sealed")),
        ("checksum_mismatch", submission(sites, "good", 5000, "wrong", checksum="md5:" + "0" * 32)),
        ("completed", submission(sites, "good", 5000, "same")),
        ("completed", submission(sites, "good", 5000, checksum=f"SHA256:{right}")),
    ]
    assert outcomes(sites, *(each for _, each in cases)) == [code for code, _ in cases]
    wait_for(lambda: not partial_files(sites.roots["b"]), "the partial files to go")
    assert {path.name for path in sites.target.iterdir()} == {
        "folder",
        "good",
        "link",
        "other bytes",
        "other size",
        "out",
        "same",
    }
    assert (tree(tmp_path), tree(sites.roots["sealed"])) == (outside, {})


def test_a_deadline_is_promised_for_the_whole_copy_or_nothing_is_submitted(sites):
    fill(sites.source, {"small": 10})
    with (sites.source / "sparse").open("wb") as file:
        file.truncate(10**10)
    before = sites.daemon.metric("transfers_total", outcome="accepted")
    refused = sites.copy("-r", "--deadline", "+1m", *sites.ends)
    assert (refused.returncode, "deadline_unmeetable" in refused.stderr) == (1, True), refused.stderr
    assert "go on" not in refused.stderr
    assert sites.daemon.metric("transfers_total", outcome="accepted") == before
    fill(sites.source, {"sparse": 10})
    summary = json.loads(sites.copy("-r", "--deadline", "+1m", "--json", *sites.ends).stdout)
    assert (summary["copied_files"], summary["late"]) == (2, None)
    assert summary["deadline"] > time.time()


def test_a_copy_larger_than_the_backlog_waits_for_room(sites):
    fill(sites.source, {str(number): 10 for number in range(12)})
    assert sites.copy("-r", "--producer", "small", *sites.ends).returncode == 0
    assert tree(sites.target) == tree(sites.source)


def test_two_transfers_to_one_name_leave_one_whole_file(sites):
    fill(sites.source, {"one": 300_000, "two": 300_000})
    ended = outcomes(sites, *(submission(sites, name, 300_000, "x") for name in ("one", "two")))
    assert sorted(ended) == ["completed", "destination_exists"]
    winner = "one" if ended[0] == "completed" else "two"
    assert (sites.target / "x").read_bytes() == (sites.source / winner).read_bytes()


def overwrite_start(path):
    before = path.stat()
    with path.open("r+b") as file:
        file.write(b"changed")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def swap_for_link(sites):
    sites.target.rename(moved := sites.roots["b"].parent / sites.name)
    sites.target.symlink_to(moved)


@pytest.mark.parametrize(
    ("harm", "code"),
    [
        (lambda sites: overwrite_start(sites.source / "long"), "source_changed"),
        (lambda sites: overwrite_start(*partial_files(sites.target)), "checksum_mismatch"),
        (lambda sites: partial_files(sites.target)[0].unlink(), "partial_lost"),
        (swap_for_link, "forbidden_path"),
    ],
    ids=["source", "partial", "removed", "link"],
)
def test_harm_in_mid_transfer_never_gives_a_wrong_file(sites, harm, code):
    id = under_way(sites)
    harm(sites)
    sites.client.resume(id)
    assert sites.client.wait(id, timeout=60).code == code
    assert not (sites.target / "long").exists()


def test_cancelling_removes_the_partial_file_even_if_its_mover_was_down(sites):
    id = under_way(sites)
    sites.movers["b"].kill()
    sites.client.cancel(id)
    assert partial_files(sites.target)
    sites.movers["b"].start()
    wait_for(lambda: not partial_files(sites.roots["b"]), "the partial file to go")
    sites.name += "/again"
    sites.source, sites.target = sites.source / "again", sites.target / "again"
    sites.client.cancel(under_way(sites))
    wait_for(lambda: not partial_files(sites.roots["b"]), "the partial file to go")


def test_a_copy_outlives_ctrl_c_and_kills_without_starting_over(sites, tmp_path):
    size = 80_000_000
    fill(sites.source, {"long": size})
    command = [*LIGHTLOOM, "copy", "--bus", sites.daemon.bus_url, f"a:{sites.name}/long", f"b:{sites.name}/"]
    first = Server(command, tmp_path / "copy.log").start()
    (entry,) = wait_for(lambda: list(sites.client.list(state="running")), "it to run")
    assert first.stop(signal.SIGINT) == 130
    assert f"lightloom cancel --group {entry.group}" in first.log()
    with Server(command, tmp_path / "again.log") as second:
        for victim, left in ((sites.movers["a"], 55e6), (sites.movers["b"], 40e6)):
            wait_for(lambda left=left: sites.client.status(entry.id).remaining < left, "it to move")
            victim.kill()
            victim.start()
        assert second.process.wait(60) == 0, second.log()
    assert tree(sites.target) == tree(sites.source)
    assert [each.id for each in sites.client.list(group=entry.group)] == [entry.id]
    assert sites.movers["b"].totals()["bytes_verified"] < 40e6
    sites.movers["b"].start()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a:public b:inbox", "a:public is a folder; give -r"),
        ("a:none b:inbox", "a:none does not exist"),
        ("a:../x b:", "the source: '../x' holds '..'"),
        ("a:public nowhere:x", "has no node 'nowhere'"),
        ("-r --producer guest a: b:inbox", "'a:' is not among the paths of guest"),
        ("-r --producer guest a:public b:inboxes", "'b:inboxes' is not among the paths of guest"),
    ],
)
def test_a_copy_that_cannot_work_says_why(running, arguments, message):
    fill(running.roots["a"], {"public/x": 1})
    result = running.copy(*arguments.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_relay_that_cannot_be_connected_to_is_reported(tmp_path):
    links = [{"a": a, "b": b} for a, b in ("ar", "rb")]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        flags = {"r": ["--advertise", f"127.0.0.1:{closed.getsockname()[1]}"]}
        sections = {"network": NETWORK, "scheduler": {"policy": "static"}, "links": links}
        with Sites(tmp_path, dict.fromkeys("arb", 0), None, flags, **sections) as sites:
            with Client(sites.daemon.bus_url) as client:
                client.submit("a", "b", 1000)
            wait_for(lambda: '"relay": "r", "tried_by": "a"' in sites.daemon.log(), "the warning")
