"""After a crash of a release, today's daemon and movers go on from its store and its partial files."""

import contextlib
import shutil
import sqlite3

import msgspec
import pytest

from controller.client import Client
from tests.compatibility import trees
from tests.compatibility.file_stores import BULK, NODES, survey
from tests.compatibility.likeness import differences
from tests.compatibility.networks import PAIR, REPORTED
from tests.compatibility.recordings import read, releases_with
from tests.compatibility.stores import command, new_store, released_store
from tests.compatibility.wire import Tap
from tests.support.daemon import Daemon
from tests.support.processes import wait_for
from tests.support.sites import Sites, partial_files

FAST = {"link_rate": "1Gbps"}
BEGUN = ("deep/er/paused", "interrupted")


def statuses(recorded):
    return {name: was for name, was in recorded.items() if not name.startswith(("root ", "requests"))}


def sites_as_left(recorded, directory, broker, url):
    """Not started. The nodes c and d get no movers."""
    sites = Sites(directory, PAIR, broker.url, network=FAST, store={"url": url})
    sites.daemon.configure(nodes=NODES)
    for node, root in sites.roots.items():
        trees.restore(root, recorded[f"root {node}"])
    assert len(partial_files(sites.roots["b"])) == len(BEGUN) + 1, "and their journal"
    return sites


@releases_with("files-sqlite")
@pytest.mark.parametrize(
    ("kind", "restored_to"),
    [
        ("sqlite", None),
        ("postgres", None),
        pytest.param("backup", "postgres", marks=pytest.mark.long),
        pytest.param("backup", "sqlite", marks=pytest.mark.long),
        pytest.param("sqlite", "postgres", marks=pytest.mark.long),
        pytest.param("postgres", "sqlite", marks=pytest.mark.long),
    ],
)
def test_files_groups_deadlines_and_pauses_are_as_they_were_left(
    release, kind, restored_to, tmp_path, mosquitto, request
):
    """A `backup` is the release's own, of the SQLite store. Both have a journal that is not filed."""
    name = "files-postgres" if kind == "postgres" else "files-sqlite"
    recorded, backup = read(release, name), tmp_path / "backup.db"
    if kind == "backup":
        shutil.copyfile(release / "files-backup.db", backup)
    else:
        url = released_store(release / name, kind, tmp_path / "released", request)
        if restored_to:
            command("backup", url, backup)
    if restored_to:
        command("restore", url := new_store(restored_to, tmp_path / "restored", request), backup)

    with (
        Tap(mosquitto) as tap,
        Daemon(tmp_path, mosquitto.url, NODES, scheduler=REPORTED, store={"url": url}) as daemon,
        Client(mosquitto.url, producer="p") as client,
    ):
        today = survey(mosquitto.url)
        assert differences(statuses(recorded), today) == []
        assert (today.keys(), today[BULK]) == (statuses(recorded).keys(), recorded[BULK])
        assert daemon.metric("promised_transfers") == 2
        wait_for(lambda: client.status("late").late, "the lost deadline to be noticed")
        submits = [msgspec.msgpack.decode(bytes.fromhex(each)) for each in recorded["requests"].values()]
        answers = tap.ask_each(("p", each) for each in submits)
        assert [answer for answer in answers if not answer.duplicate] == []
        assert daemon.errors() == []


@releases_with("files-sqlite")
@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgres", marks=pytest.mark.long)])
def test_partial_files_are_resumed(release, kind, tmp_path, mosquitto, request):
    recorded = read(release, f"files-{kind}")
    url = released_store(release / f"files-{kind}", kind, tmp_path / "released", request)
    unfinished = [*BEGUN, "unbegun"]
    with (
        sites_as_left(recorded, tmp_path, mosquitto, url) as sites,
        Client(mosquitto.url, producer="p") as client,
    ):
        assert client.wait("interrupted", timeout=60).event == "completed"
        assert client.status("deep/er/paused").remaining == recorded["transfer deep/er/paused"]["remaining"]
        client.resume("deep/er/paused")
        assert {end.event for end in client.wait_many(unfinished, timeout=60)} == {"completed"}
        group = client.group_status("open")
        assert (group.state, group.counts["completed"]) == ("completed", 3)
        wait_for(lambda: not partial_files(sites.roots["b"]), "the journal to go")
        taken_bytes = sites.movers["b"].totals()["bytes_verified"]
    assert taken_bytes == sum(recorded[f"transfer {id}"]["remaining"] for id in unfinished)
    assert trees.snapshot(sites.roots["b"]) == recorded["root a"] | {"clash": recorded["root b"]["clash"]}


@releases_with("files-sqlite")
@pytest.mark.parametrize("how", ["cancelled", "forgotten"])
def test_partial_files_are_removed_if_their_transfers_are_gone(release, how, tmp_path, mosquitto, request):
    recorded = read(release, "files-sqlite")
    if how == "cancelled":
        url = released_store(release / "files-sqlite", "sqlite", tmp_path / "released", request)
    else:
        url = new_store("sqlite", tmp_path / "empty", request)
    sites = sites_as_left(recorded, tmp_path, mosquitto, url)
    with sites.daemon, Client(mosquitto.url, producer="p") as client:
        assert client.cancel_all(node="b") == (len(BEGUN) + 1 if how == "cancelled" else 0)
        with sites.movers["b"]:
            wait_for(lambda: not partial_files(sites.roots["b"]), "the partial files and their journal to go")
    others = {name: each for name, each in recorded["root b"].items() if ".lightloom-" not in name}
    assert trees.snapshot(sites.roots["b"]) == others


@releases_with("files-sqlite")
def test_the_recorded_crash_left_its_last_tick_only_in_the_log_and_the_journal(release, tmp_path):
    """Opening the recording in place would fold the log in, and the tests above would then prove less."""

    def journal_entries(*suffixes):
        (folder := tmp_path / str(len(suffixes))).mkdir()
        for suffix in suffixes:
            shutil.copyfile(release / f"files-sqlite{suffix}", folder / f"store{suffix}")
        with contextlib.closing(sqlite3.connect(folder / "store.db")) as store:
            return store.execute("SELECT count(*) FROM lightloom_journal").fetchone()[0]

    assert journal_entries(".db") == 0 < journal_entries(".db", ".db-wal")
