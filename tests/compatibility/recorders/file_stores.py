"""Records stores with files, groups, deadlines and pauses, and their movers' roots, after a crash."""

import contextlib
import hashlib
import shutil
import sqlite3

import msgspec

from controller.client import Client, Submission
from tests.compatibility import trees
from tests.compatibility.file_stores import BULK, NODES, survey
from tests.compatibility.networks import REPORTED
from tests.compatibility.recorders.stores import dump
from tests.compatibility.recordings import write
from tests.compatibility.stand_in import StandIns, granted
from tests.compatibility.wire import Tap
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.processes import lightloom, wait_for
from tests.support.sites import Sites, fill, partial_files

_BULK_TRANSFERS, _BULK_COMPLETED = 520, 500
_TICKS_BETWEEN_FILINGS = 8


def record_file_stores(release, directory, postgres):
    crashed, copy = directory / "files-sqlite", directory / "files-copy"
    recorded = _leave(crashed, "sqlite:///lightloom.db")
    copy.mkdir()
    for suffix in ("", "-wal"):
        for target in (release / f"files-sqlite.db{suffix}", copy / f"lightloom.db{suffix}"):
            shutil.copyfile(crashed / f"lightloom.db{suffix}", target)
    backup = lightloom("backup", "--config", crashed / "lightloom.toml", release / "files-backup.db")
    assert backup.returncode == 0, backup
    (release / "files-backup.db.lock").unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(release / "files-backup.db")) as store:
        assert store.execute("SELECT count(*) FROM lightloom_journal").fetchone()[0], "the journal was filed"
    write(release, "files-sqlite", recorded | _reopened(copy, "sqlite:///lightloom.db"))

    url = postgres.new_database()
    recorded = _leave(directory / "files-postgres", url)
    dump(url, release / "files-postgres.sql")
    write(release, "files-postgres", recorded | _reopened(directory / "files-reopened", url))


def _reopened(directory, url):
    """Asking before the crash would have made the daemon file its journal."""
    with (
        Mosquitto(directory / "broker") as broker,
        Daemon(directory, broker.url, NODES, scheduler=REPORTED, store={"url": url}),
    ):
        found = survey(broker.url)
    left = _BULK_TRANSFERS - _BULK_COMPLETED
    assert found[BULK] == {"completed with 0 left": _BULK_COMPLETED, "waiting with 1 left": left}, found[BULK]
    return found


def _leave(directory, url):
    with Mosquitto(directory / "broker") as broker, Tap(broker) as tap:
        with (
            Sites(directory, NODES, broker.url, store={"url": url}) as sites,
            Client(broker.url, producer="p") as client,
        ):
            wait_for(lambda: sites.daemon.metric("silent_movers") == 0, "the movers")
            _end_some(client, sites.roots)
            _begin_some(client, sites)
        assert len(partial_files(sites.roots["b"])) == 3, "two partial files, and their journal"
        requests = {
            request["id"]: msgspec.msgpack.encode(request).hex()
            for message in tap.values("request/p")
            for request in message
            if request["op"] == "submit"
        }
        _crash_after_a_large_tick(sites.daemon, tap)
    return {"requests": requests, **{f"root {node}": trees.snapshot(sites.roots[node]) for node in "ab"}}


def _file(id, size, path=None, **more):
    return Submission("a", "b", size, id=id, src_path=path or id, dst_path=path or id, **more)


def _end_some(client, roots):
    fill(roots["a"], {b"caf\xe9/done": 1500, "empty": 0, "clash": 10})
    fill(roots["b"], {"clash": 11})
    (roots["a"] / "hollow").mkdir()
    ending = [
        _file("done", 1500, b"caf\xe9/done", group="completed", deadline="+1h"),
        _file("empty", 0, group="completed"),
        _file("hollow/", 0, group="completed"),
        _file("missing 東京", 10, group="failed"),
        _file("clash", 10, group="failed"),
        Submission("c", "d", 1200, id="generated", group="open"),
    ]
    client.wait_many([each.id for each in client.submit_many(ending)], timeout=60)
    client.submit("c", "d", 10**6, id="cancelled", group="cancelled", release="+1h")
    client.cancel("cancelled")


def _begin_some(client, sites):
    source = sites.roots["a"]
    fill(source, {"deep/er/paused": 20_000, "interrupted": 20_000, b"unbegun \xff": 700}, seed=2)
    fill(sites.roots["b"], {b"unbegun \xff": 5})
    checksum = "sha256:" + hashlib.sha256((source / "interrupted").read_bytes()).hexdigest()

    def begin(submission):
        client.submit_many([submission])
        wait_for(lambda: client.status(submission.id).remaining < submission.size - 2000, "progress")

    client.submit("c", "d", 40_000, id="late", deadline="+6s")
    client.pause("late")
    begin(_file("deep/er/paused", 20_000, group="open", weight=3))
    client.pause("deep/er/paused")
    wait_for(lambda: client.status("late").late, "the deadline to be lost")
    begin(_file("interrupted", 20_000, checksum=checksum, group="open", deadline="+300d"))
    sites.movers["b"].kill()
    client.submit_many([_file("unbegun", 700, b"unbegun \xff", overwrite=True)])


def _crash_after_a_large_tick(daemon, tap):
    """Starting afresh keeps the write-ahead log short."""
    daemon.configure(network={"tick": "500ms", "link_rate": "1Mbps"})
    submits = [
        {"id": str(n), "src": "c", "dst": "d", "size": 2, "group": BULK} for n in range(_BULK_TRANSFERS)
    ]
    heartbeat = msgspec.msgpack.encode([{"producer": "", "id": "", "received": 0, "can": ["parts"]}])
    with daemon, StandIns(tap, dict.fromkeys("cd", heartbeat)):
        wait_for(lambda: daemon.metric("silent_movers") == 2, "the movers")
        tap.publish(f"request/{BULK}", msgspec.msgpack.encode(submits))
        message, _ = granted(tap, "d", "incoming", submits[-1]["id"])
        reports = [
            {"producer": BULK, "id": each["id"], "serial": each["serial"]}
            | {"received": 2 if place < _BULK_COMPLETED else 1}
            for place, each in enumerate(message["incoming"])
        ]
        wait_for(lambda: daemon.state()["tick"] % _TICKS_BETWEEN_FILINGS == 2, "a tick just after a filing")
        tap.publish("progress/d", msgspec.msgpack.encode([{**reports[0], "can": ["parts"]}, *reports[1:]]))
        tap.completion(BULK, reports[0]["id"])
        daemon.kill()
