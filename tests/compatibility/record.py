"""Records a release, by running it. Run it once for each release, from the root of that release's checkout:

    PYTHONPATH=/path/to/this/checkout python -m tests.compatibility.record VERSION

The current folder comes first on the path, so the daemon, the client and the movers are the release's own.
"""

import contextlib
import json
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode

import controller
from controller.client import Client, RejectedError, Submission
from tests.compatibility import interface, schedules
from tests.compatibility.recordings import FOLDER, write
from tests.compatibility.wire import Report, Tap, accept_frames, decode
from tests.support.daemon import Daemon, toml
from tests.support.mosquitto import Mosquitto
from tests.support.needs import program
from tests.support.postgres import Postgres
from tests.support.processes import LIGHTLOOM, Server, free_port, listening, wait_for

FAR_OFF = datetime(2200, 1, 1, tzinfo=UTC)
PRODUCERS = ("msgpack", "json")


def record_store(directory, url):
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


def record_stores(release, directory):
    write(release, "sqlite", record_store(directory / "sqlite", "sqlite:///lightloom.db"))
    assert not (directory / "sqlite/lightloom.db-wal").exists()
    shutil.copyfile(directory / "sqlite/lightloom.db", release / "sqlite.db")
    with Postgres() as server:
        url = server.new_database()
        write(release, "postgres", record_store(directory / "postgres", url))
        dump = subprocess.check_output(
            [program("pg_dump", "postgresql"), "--no-owner", "--no-privileges", url]
        )
    # Only some versions of psql know these two commands.
    lines = [line for line in dump.splitlines(True) if not line.startswith((b"\\restrict", b"\\unrestrict"))]
    (release / "postgres.sql").write_bytes(b"".join(lines))


def record_requests(directory, broker):
    """Each message of the client, with the answers to it."""
    with Tap(broker) as tap, Daemon(directory, broker.url), Client(broker.url, producer="p") as client:
        client.submit("a", "b", "1.5 GB", id="東京", weight=2, release=FAR_OFF)
        client.submit("a", "b", "1.5 GB", id="東京", weight=2, release=FAR_OFF)
        client.submit_many([Submission("c", "d", size, id=f"batch {size}") for size in (1, 2000, 2**40)])
        client.reweight("東京", 0.5)
        client.status("東京")
        client.cancel("東京")
        client.status("東京")
        for refused in (
            lambda: client.submit("a", "b", 1, id="東京"),
            lambda: client.submit("a", "nowhere", 1, id="lost"),
            lambda: client.submit("a", "a", 1, id="loop"),
            lambda: client.reweight("東京", 3),
            lambda: client.status("unknown"),
        ):
            with contextlib.suppress(RejectedError):
                refused()
        tap.ask("other", {"op": "status", "id": "all before this has been heard"})
        answers = [each for payload in tap.payloads("event/p") for each in decode(payload, list[dict])]
        return {
            "requests": [payload.hex() for payload in tap.payloads("request/p")],
            "answers": [answer for answer in answers if "ref" in answer],
        }


def record_movers(directory, broker):
    """One transfer each way between two movers, with this process in the middle."""
    recorded, ports = {}, {"a": free_port(), "b": free_port()}
    with contextlib.ExitStack() as stack:
        tap, middle = (
            stack.enter_context(Tap(broker)),
            stack.enter_context(socket.create_server(("127.0.0.1", 0))),
        )
        stack.enter_context(Daemon(directory, broker.url, scheduler={"progress": "reported"}))
        for node, peer in ("ab", "ba"):
            flags = ["--node", node, "--bus", broker.url, "--listen", f"127.0.0.1:{ports[node]}", "--json"]
            flags += ["--peer", f"{peer}=127.0.0.1:{middle.getsockname()[1]}"]
            stack.enter_context(Server([*LIGHTLOOM, "mover", *flags], directory / f"{node}.log"))
            wait_for(lambda node=node: listening(ports[node]), "the mover")
        for id, (src, dst) in {"there": "ab", "zurück": "ba"}.items():
            request = {"id": id, "src": src, "dst": dst, "size": 2500}
            tap.ask("p", request)
            frames, _ = accept_frames(middle, request["size"])
            with socket.create_connection(("127.0.0.1", ports[dst])) as onward:
                onward.sendall(frames)
                tap.completion("p", id)
            reports = dict.fromkeys(tap.payloads(f"progress/{dst}"))
            reports = [
                each.hex() for each in reports if [r for r in decode(each, list[Report]) if r.id == id]
            ]
            recorded[id] = {"request": request, "frames": frames.hex(), "reports": reports}
        recorded["heartbeat"] = tap.payloads("progress/a")[0].hex()
    totals = json.loads((directory / "b.log").read_text().splitlines()[-1])
    return {**recorded, "totals": dict(interface.fields("$", totals))}


def record_schedules(release, directory):
    names = "abcdef"
    degrees = dict(zip(names, (1, 2, 1, 3, 2, 1), strict=True))
    reach = {name: [other for other in names if abs(ord(other) - ord(name)) in (1, 2, 5)] for name in names}
    limited = {name: {"degree": degrees[name], "reach": reach[name]} for name in names}
    for name, nodes in {"uneven": degrees, "reach": limited}.items():
        (release / f"{name}.toml").write_text(toml({"network": {"link_rate": "8kbps"}, "nodes": nodes}))
    for seed, name in enumerate(("slots", "bytes", "reach")):
        dice, now, lines = random.Random(seed), 0.0, ["id,src,dst,size,weight,release"]
        for number in range(200):
            now += dice.expovariate(1.2 if name == "slots" else 2)
            src = dice.choice(names)
            dst = dice.choice(reach[src] if name == "reach" else names.replace(src, ""))
            size, at = int(dice.lognormvariate(7, 1.1)) + 1, round(now, 2)
            if name == "slots":
                size, at = dice.randint(1, 4), int(now)
            lines.append(f"t{number},{src},{dst},{size},{dice.uniform(1, 10):.3f},{at}")
        (release / f"{name}.csv").write_text("\n".join([*lines, ""]))
    results = [schedules.simulate(release, case, directory) for case in schedules.CASES]
    write(release, "schedules", {name: result for each in results for name, result in each.items()})


def main(version):
    assert Path(controller.__file__).parents[1] == Path.cwd()
    release = FOLDER / version
    release.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        write(release, "declared", interface.declared())
        (release / "init.toml").write_text(interface.run("init"))
        record_schedules(release, directory)
        record_stores(release, directory)
        for name, record in {
            "observed": interface.observed,
            "client": record_requests,
            "movers": record_movers,
        }.items():
            with Mosquitto(directory / name / "broker") as broker:
                write(release, name, record(directory / name, broker))


if __name__ == "__main__":
    main(*sys.argv[1:])
