"""Between real processes: `completed` means the right bytes, and `failed` or `cancelled` the old ones."""

import mmap
import os
import shutil
import signal
import stat
import subprocess

import pytest

from controller.client import Client, RejectedError, Submission
from tests.support.needs import missing, program
from tests.support.processes import LIGHTLOOM, lightloom, wait_for
from tests.support.sites import Announcing, Sites, fill, partial_files, tree

NETWORK = {"link_rate": "80Mbps", "tick": "100ms"}
LONG = 8_000_000


@pytest.fixture
def start(tmp_path, mosquitto):
    stack = []

    def started(**network):
        sites = Sites(tmp_path, {"a": 1, "b": 1}, mosquitto.url, network=NETWORK | network)
        sites.a, sites.b = sites.roots.values()
        stack.append(sites.__enter__())
        stack.append(client := Client(mosquitto.url, producer="cli").__enter__())
        sites.client = client
        return sites

    yield started
    for each in reversed(stack):
        each.__exit__(None, None, None)


def submit(sites, id, name, to=None, **fields):
    size = (sites.a / name).stat().st_size
    (answer,) = sites.client.submit_many(
        [Submission("a", "b", size, id, src_path=name, dst_path=to or name, **fields)]
    )
    assert answer.event == "accepted", answer


def outcome(sites, id):
    (event,) = sites.client.wait_many([id], timeout=60)
    return event.code or event.event


def pause_halfway(sites, id):
    wait_for(lambda: sites.client.status(id).percent, "it to move")
    sites.client.pause(id)
    ticks = sites.daemon.metric("ticks_total")
    wait_for(lambda: sites.daemon.metric("ticks_total") > ticks + 3, "its last grant to end")
    assert sites.client.status(id).state == "paused"


def back_up(sites):
    backup = sites.daemon.config_file.with_name("backup.db")
    assert lightloom("backup", "--config", sites.daemon.config_file, backup).returncode == 0
    return backup


def restore(sites, backup):
    sites.daemon.stop()
    for file in backup.parent.glob("lightloom.db*"):
        file.unlink()
    assert lightloom("restore", "--config", sites.daemon.config_file, backup).returncode == 0
    sites.daemon.start()


@pytest.mark.parametrize("second_path", ["x", "y"])
def test_an_id_that_is_used_again_after_a_restore_gets_its_own_file(start, second_path):
    sites = start()
    fill(sites.a, {"first": LONG, "second": LONG})
    backup = back_up(sites)
    submit(sites, "X", "first", "x")
    pause_halfway(sites, "X")
    restore(sites, backup)
    submit(sites, "X", "second", second_path)
    assert outcome(sites, "X") == "completed"
    assert (sites.b / second_path).read_bytes() == (sites.a / "second").read_bytes()
    wait_for(
        lambda: [path.name for path in sites.b.iterdir()] == [second_path], "the first to be cleared away"
    )


def test_a_restored_request_does_not_replace_what_was_written_after_the_backup(start):
    sites = start()
    fill(sites.a, {"old": 5000, "new": 6000, "other": 10})
    fill(sites.b, {"other": 20})
    for id, to in {"old": "x", "other": "other"}.items():
        submit(sites, id, id, to, overwrite=True, release="+1s")
        sites.client.pause(id)
    backup = back_up(sites)
    submit(sites, "new", "new", "x", overwrite=True)
    assert outcome(sites, "new") == "completed"
    restore(sites, backup)
    sites.client.resume("old")
    sites.client.resume("other")
    assert [outcome(sites, "old"), outcome(sites, "other")] == ["superseded", "completed"]
    assert (sites.b / "x").read_bytes() == (sites.a / "new").read_bytes()


def test_an_earlier_request_never_replaces_the_file_of_a_later_one(start):
    sites = start()
    fill(sites.a, {"wrong": LONG, "right": 1000})
    submit(sites, "wrong", "wrong", "x", overwrite=True)
    pause_halfway(sites, "wrong")
    assert sites.copy("--overwrite", "a:right", "b:x").returncode == 0
    sites.client.resume_all()
    assert outcome(sites, "wrong") == "superseded"
    assert (sites.b / "x").read_bytes() == (sites.a / "right").read_bytes()
    wait_for(lambda: not partial_files(sites.b), "its partial file to go")


def test_a_second_mover_with_another_root_gets_no_file_and_says_why(start, tmp_path):
    sites = start()
    fill(sites.a / "tree", {f"{number}": 30_000 for number in range(300)})
    (other := tmp_path / "other").mkdir()
    assert sites.copy("a:tree/0", "b:tree/0").returncode == 0
    command = [*LIGHTLOOM, "mover", "--node", "b", "--root", other, "--bus", sites.daemon.bus_url]
    with Announcing(command, tmp_path / "second.log") as second:
        assert sites.copy("-r", "a:tree", "b:tree").returncode == 0
        assert (tree(sites.b / "tree"), tree(other)) == (tree(sites.a / "tree"), {})
        wait_for(lambda: "b already has a file mover" in second.log(), "its refusal")
        assert str(sites.b) in second.log()
        sites.movers["b"].stop()
        submit(sites, "later", "tree/0", "later")
        wait_for(lambda: "no mover serves b" in (sites.client.status("later").reason or ""), "the reason")
        sites.movers["b"].start()
        assert (outcome(sites, "later"), tree(other)) == ("completed", {})


def test_a_cancel_just_after_the_rename_is_too_late(start):
    sites = start(tick="1s")
    fill(sites.a, {"x": 1000})
    fill(sites.b, {"x": 5})
    submit(sites, "x", "x", overwrite=True)
    wait_for(lambda: (sites.b / "x").stat().st_size == 1000, "the rename")
    with pytest.raises(RejectedError) as refusal:
        sites.client.cancel("x")
    assert (refusal.value.code, outcome(sites, "x")) == ("conflict", "completed")


def test_a_receiver_that_dies_after_the_rename_needs_no_source_to_complete(start):
    sites = start(tick="1s")
    fill(sites.a, {"x": 1000})
    fill(sites.b, {"x": 5})
    sent = (sites.a / "x").read_bytes()
    submit(sites, "x", "x", overwrite=True)
    wait_for(lambda: (sites.b / "x").stat().st_size == 1000, "the rename")
    sites.daemon.process.send_signal(signal.SIGSTOP)
    for server in (sites.movers["b"], sites.daemon, sites.movers["a"]):
        server.kill()
    (sites.a / "x").write_bytes(sent + b"more")
    for server in (sites.daemon, *sites.movers.values()):
        server.start()
    assert (outcome(sites, "x"), (sites.b / "x").read_bytes()) == ("completed", sent)


def test_a_source_that_is_rewritten_through_a_mapping_has_changed(start):
    sites = start()
    fill(sites.a, {"x": LONG})
    with (sites.a / "x").open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[:] = b"1" * LONG
        submit(sites, "x", "x")
        pause_halfway(sites, "x")
        mapping[:] = b"2" * LONG
        sites.client.resume("x")
        assert (outcome(sites, "x"), (sites.b / "x").exists()) == ("source_changed", False)


def test_a_new_hard_link_to_a_source_changes_nothing(start):
    sites = start()
    fill(sites.a, {"x": LONG})
    submit(sites, "x", "x")
    pause_halfway(sites, "x")
    (sites.a / "snapshot").hardlink_to(sites.a / "x")
    sites.client.resume("x")
    assert outcome(sites, "x") == "completed"
    assert (sites.b / "x").read_bytes() == (sites.a / "x").read_bytes()


def _moved_away(root):
    root.rename(away := root.with_name("away"))
    root.mkdir()
    yield
    root.rmdir()
    away.rename(root)


def _unmounted(root):
    subprocess.run([program("umount", "mount"), "--lazy", root], check=True)
    yield
    subprocess.run([program("mount", "mount"), "--bind", root.with_name("disk"), root], check=True)


@pytest.mark.parametrize("node", ["a", "b"])
@pytest.mark.parametrize("absence", [_moved_away, _unmounted])
def test_transfers_wait_for_a_root_that_is_away_and_leave_its_mount_point_bare(start, request, node, absence):
    sites = start()
    root = sites.roots[node]
    if absence is _unmounted:
        (disk := root.with_name("disk")).mkdir()
        if subprocess.run([program("mount", "mount"), "--bind", disk, root], capture_output=True).returncode:
            missing("needs the right to mount")
        request.addfinalizer(lambda: subprocess.run([shutil.which("umount"), "--lazy", root]))
        sites.movers[node].stop()
        sites.movers[node].start()
    fill(sites.a, {"long": LONG, "in/small": 10})
    submit(sites, "long", "long")
    pause_halfway(sites, "long")
    for _ in absence(root):
        sites.client.resume("long")
        (answer,) = sites.client.submit_many(
            [Submission("a", "b", 10, "small", src_path="in/small", dst_path="in/small")]
        )
        for id in ("long", answer.id):
            said = f"the mover at {node} is out of service: its root is away"
            wait_for(lambda id=id, said=said: said in (sites.client.status(id).reason or ""), "the reason")
        assert list(root.iterdir()) == []
    assert [outcome(sites, "long"), outcome(sites, "small")] == ["completed"] * 2
    wait_for(lambda: tree(sites.b) == tree(sites.a), "equal trees")
    assert "out of service" in sites.movers[node].log()


def test_what_arrives(start):
    sites = start(link_rate="1Gbps")
    fill(sites.a, {"shared": 10, "old": 10, "in/x": 1})
    subprocess.run(["chmod", "600", sites.a / "shared"], check=True)
    subprocess.run(["chmod", "700", sites.a / "in"], check=True)
    subprocess.run(
        [program("setfacl", "acl"), "-m", "u:12345:rwx", sites.a / "shared", sites.a / "in"], check=True
    )
    os.utime(sites.a / "old", (1000, 1000))
    with (sites.a / "sparse").open("wb") as file:
        file.seek(3_000_000)
        file.write(b"middle")
        file.truncate(LONG)
    began = (sites.a / "sparse").stat().st_mtime
    for name in (names := ("shared", "old", "sparse", "in/x")):
        submit(sites, name, name)
    assert {outcome(sites, name) for name in names} == {"completed"}
    found = {name: (sites.b / name).stat() for name in (*names, "in")}
    assert [stat.S_IMODE(found[name].st_mode) for name in ("shared", "in")] == [0o600, 0o700]
    assert (found["old"].st_mtime, found["old"].st_atime >= began) == (1000, True)
    assert found["sparse"].st_blocks * 512 < 100_000
    assert (sites.b / "sparse").read_bytes() == (sites.a / "sparse").read_bytes()
