"""PostgreSQL on a disk that really fills up."""

import contextlib
from pathlib import Path

import pytest

from tests.support.daemon import Daemon
from tests.support.machines import need_root_and_namespaces
from tests.support.postgres import Postgres
from tests.support.processes import LIGHTLOOM, Server, lightloom, wait_for
from tests.support.sites import Sites, fill, tree

FULL = "the disk of the PostgreSQL database postgres is full"
ON_A_SMALL_DISK = """
cp -a data saved
mount -t tmpfs -o size=64m tmpfs data
cp -a saved/. data
exec setpriv --reuid=nobody --regid=nogroup --clear-groups "$@"
"""


@pytest.fixture
def cramped():
    need_root_and_namespaces()
    server = Postgres()
    server.command = ["unshare", "--mount", "sh", "-ec", ON_A_SMALL_DISK, "sh", *server.command]
    del server.options["user"]
    with server:
        yield server


def fill_the_disk(server):
    filler = Path(f"/proc/{server.process.pid}/root{server.directory}/data/filler")
    with filler.open("wb", buffering=0) as file, contextlib.suppress(OSError):
        for _ in range(64 * 16):
            file.write(bytes(2**16))
    return filler


@pytest.mark.long
def test_a_full_disk_is_named_everywhere_until_it_has_room(tmp_path, cramped, mosquitto):
    store = {"url": cramped.url()}
    with Sites(tmp_path, {"a": 1, "b": 1}, mosquitto.url, store=store) as sites:
        daemon = sites.daemon
        fill(sites.roots["a"], {f"tree/{number}": 10 for number in range(3)})
        filler = fill_the_disk(cramped)

        command = [*LIGHTLOOM, "copy", "-r", "a:tree", "b:tree", "--bus", mosquitto.url]
        with Server(command, tmp_path / "copy.log") as copy:
            wait_for(lambda: FULL in copy.log(), "the copy to say why it waits", timeout=30)
            assert "mover" not in copy.log()
        for command in ("submit a b 1", "status"):
            result = lightloom(*command.split(), "--bus", mosquitto.url, "--timeout", "1s")
            assert (result.returncode, FULL in result.stderr) == (1, True), result.stderr
        assert (daemon.get("/readyz")[0], FULL in daemon.get("/readyz")[1]) == (503, True)
        assert daemon.metric("store_errors_total") > 1
        assert [line for line in daemon.errors() if FULL not in line] == []
        assert daemon.log().count('"leading"') == 1

        daemon.stop()
        successor = Daemon(tmp_path / "successor", mosquitto.url, store=store).start(wait=False)
        try:
            wait_for(lambda: FULL in successor.get("/readyz")[1], "another daemon to find the disk full")
            assert '"leading"' not in successor.log()
        finally:
            successor.stop()

        daemon.start(wait=False)
        wait_for(lambda: FULL in daemon.get("/readyz")[1], "the restarted daemon to find the disk full")
        filler.unlink()
        wait_for(daemon.ready, "the daemon to find room")
        assert sites.copy("-r", "a:tree", "b:tree").returncode == 0
        assert tree(sites.roots["b"]) == tree(sites.roots["a"])
