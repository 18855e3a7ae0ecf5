"""Records stores with a transfer in each state that needs no mover."""

import json
import shutil
import subprocess
import time
from datetime import UTC, datetime
from urllib.parse import urlencode

from tests.compatibility.recordings import write
from tests.compatibility.wire import Tap
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import program
from tests.support.processes import wait_for

FAR_OFF = datetime(2200, 1, 1, tzinfo=UTC)
PRODUCERS = ("msgpack", "json")


def record_stores(release, directory, postgres):
    write(release, "sqlite", _record_store(directory / "sqlite", "sqlite:///lightloom.db"))
    assert not (directory / "sqlite/lightloom.db-wal").exists()
    shutil.copyfile(directory / "sqlite/lightloom.db", release / "sqlite.db")
    url = postgres.new_database()
    write(release, "postgres", _record_store(directory / "postgres", url))
    dump(url, release / "postgres.sql")


def dump(url, file):
    text = subprocess.check_output([program("pg_dump", "postgresql"), "--no-owner", "--no-privileges", url])
    # Only some versions of psql know these two commands.
    lines = [line for line in text.splitlines(True) if not line.startswith((b"\\restrict", b"\\unrestrict"))]
    file.write_bytes(b"".join(lines))


def _record_store(directory, url):
    """Leave a transfer of each producer in each state. Return what the daemon last said of them."""
    requests = []
    nodes = {"a": 1, "b": 1, "c": 1, "d": 1, "gone": 0}
    with (
        Mosquitto(directory / "broker") as broker,
        Daemon(directory, broker.url, nodes, store={"url": url}) as daemon,
    ):

        def look(producer, id):
            return json.loads(
                daemon.get(f"/api/v1/transfer?{urlencode({'producer': producer, 'id': id})}")[1]
            )

        def submit(producer, id, src, dst, size, **more):
            requests.append((producer, {"id": id, "src": src, "dst": dst, "size": size, **more}))
            assert tap.ask(*requests[-1]).event == "accepted"

        def start(producer, id, weight):
            submit(producer, id, "a", "b", 10**6, weight=weight)
            wait_for(lambda: look(producer, id)["remaining"] < 10**6, "progress")

        with Tap(broker) as tap:
            for number, producer in enumerate(PRODUCERS):
                submit(producer, "announced", "c", "d", 2500, weight=0.1)
                tap.completion(producer, "announced")
                start(producer, "cancelled", 1000)
                tap.ask(producer, {"op": "cancel", "id": "cancelled"})
                start(producer, "partly moved", 10 + number)
                start(producer, "moved and reweighted", 100)
                tap.ask(producer, {"op": "reweight", "id": "moved and reweighted", "weight": 1 / 3})
                submit(producer, "waiting", "b", "a", 2**33 + 1)
                submit(producer, "東京/Zürich 🌍 'a\\b\"", "a", "c", 10**7)
                submit(producer, "reweighted", "a", "d", 10**7)
                tap.ask(producer, {"op": "reweight", "id": "reweighted", "weight": 2.5})
                submit(producer, "parked", "c", "gone", 4000)
                submit(producer, "scheduled", "c", "d", 3000, release=FAR_OFF.timestamp())
                submit(producer, "cancelled early", "c", "d", 3000, release=FAR_OFF.isoformat())
                tap.ask(producer, {"op": "cancel", "id": "cancelled early"})
            assert daemon.reload(nodes={"a": 0, "b": 0, "c": 0, "d": 0})
            for producer in PRODUCERS:
                submit(producer, "unannounced", "c", "d", 1500)
        broker.stop()
        assert daemon.reload(nodes={"a": 0, "b": 0, "c": 1, "d": 1})
        wait_for(
            lambda: all(look(each, "unannounced")["state"] == "completed" for each in PRODUCERS), "the ends"
        )
        transfers = {
            f"{producer}/{request['id']}": {"request": request, "status": look(producer, request["id"])}
            for producer, request in requests
        }
        return {"time": time.time(), "tick": daemon.state()["tick"], **transfers}
