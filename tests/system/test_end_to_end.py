"""Real Mosquitto, the daemon as a process, and real Prometheus."""

import csv
import json
import resource
import signal
import subprocess

import msgpack
import pytest

from controller.client import Client, NoAnswerError, Submission
from tests.support.daemon import Daemon
from tests.support.needs import program, shared
from tests.support.processes import lightloom, listening, wait_for
from tests.support.prometheus import Prometheus


def test_flow_times_come_back_by_promql(tmp_path, mosquitto):
    with (
        Daemon(tmp_path, mosquitto.url) as daemon,
        Prometheus(tmp_path / "prometheus", daemon.port) as prometheus,
        Client(mosquitto.url) as client,
        Client(mosquitto.url, producer="shell") as shell,
    ):
        request = '{"id": "j", "src": "a", "dst": "b", "size": "10 kB", "weight": 3}'
        topic = "lightloom/v1/request/shell"
        subprocess.run([*mosquitto.tool("pub"), "-t", topic, "-m", request], check=True)
        from_client = client.wait(client.submit("c", "d", 8000).id, timeout=60)
        wait_for(lambda: daemon.metric("transfers_total", outcome="accepted") == 2, "both")
        from_shell = shell.wait("j", timeout=60)

        # Ten slots on one circuit and eight on two, each after at most one tick of waiting.
        late = 0.05 * daemon.metric("tick_overruns_total")
        assert 0.5 <= from_shell.flow_time <= 0.551 + late
        assert 0.2 <= from_client.flow_time <= 0.251 + late
        wait_for(lambda: prometheus.query("lightloom_flow_time_seconds_count") == [2], "the scrape")
        mean = prometheus.query(
            "lightloom_weighted_flow_time_seconds_total / lightloom_completed_weight_total"
        )
        assert mean == [pytest.approx((3 * from_shell.flow_time + from_client.flow_time) / 4)]
        assert prometheus.query("lightloom_delivered_bytes_total") == [18_000]
        assert prometheus.query('lightloom_flow_time_seconds_bucket{le="0.15"}') == [0]
        assert prometheus.query('lightloom_reconfigurations_total{action="add"}') == [3]

        promtool = [program("promtool", "prometheus"), "check", "metrics"]
        lint = subprocess.run(promtool, input=daemon.get("/metrics")[1], capture_output=True, text=True)
        assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
        assert daemon.get("/healthz") == daemon.get("/readyz") == (200, "ok\n")
    assert (daemon.process.returncode, daemon.errors()) == (0, [])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_status_topic_says_offline_however_the_daemon_ends(tmp_path, mosquitto, number):
    def status():
        command = [*mosquitto.tool("sub"), "-t", "lightloom/v1/status", "-C", "1", "-N", "-W", "30"]
        return msgpack.unpackb(subprocess.run(command, check=True, capture_output=True).stdout)

    with Daemon(tmp_path, mosquitto.url) as daemon:
        assert status() == {"state": "online"}
        daemon.stop(number)
        wait_for(lambda: status() == {"state": "offline"}, "the will")


def test_requests_sent_while_the_daemon_is_down_wait_in_the_broker(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url) as daemon:
        daemon.stop()
        lines = "".join(f'{{"id": "{n}", "src": "a", "dst": "b", "size": 1}}\n' for n in range(3000))
        subprocess.run(
            [*mosquitto.tool("pub"), "-t", "lightloom/v1/request/p", "-l"], input=lines, text=True, check=True
        )
        mosquitto.stop()
        daemon.start(wait=False)
        wait_for(lambda: "bus: mqtt://" in daemon.get("/readyz")[1], "the daemon to miss its broker")
        assert daemon.metric("bus_connected") == 0
        mosquitto.start()
        wait_for(lambda: daemon.metric("transfers_total", outcome="completed") == 3000, "all of them")


def test_the_embedded_broker_serves_and_goes_with_a_killed_daemon(tmp_path):
    with Daemon(tmp_path) as daemon, Client(daemon.config_file) as client:
        ids = [each.id for each in client.submit_many([Submission("a", "b", 20)] * 2000)]
        daemon.kill()
        wait_for(lambda: not listening(daemon.sections["bus"]["listen"]), "the broker to go")
        daemon.start()
        assert {event.event for event in client.wait_many(ids, timeout=120)} == {"completed"}


def test_a_daemon_that_cannot_start_says_why_and_disturbs_nobody(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url) as first:
        (tmp_path / "damaged.db").write_text("not a database\n" * 100)
        other = {"LIGHTLOOM_STORE__URL": "sqlite:///other.db", "LIGHTLOOM_BUS__PREFIX": "other"}
        for environment, cause in (
            ({}, "lightloom.db is in use by another Lightloom daemon"),
            (other, f"http.listen: cannot listen on 127.0.0.1:{first.port}: Address already in use"),
            (
                {"LIGHTLOOM_STORE__URL": "sqlite:///damaged.db", "LIGHTLOOM_HTTP__LISTEN": "0"},
                "damaged.db is damaged",
            ),
            ({"LIGHTLOOM_STORE__URL": "sqlite:///no/folder.db"}, "No such file or directory"),
        ):
            refused = lightloom("run", "--config", first.config_file, env=environment)
            assert refused.returncode == 1
            assert cause in refused.stderr.splitlines()[-1]
            assert "Traceback" not in refused.stderr
        assert first.errors() == []
        embedded = Daemon(tmp_path / "embedded", bus={"listen": mosquitto.port})
        assert (
            "Address already in use. To use a broker" in lightloom("run", "-c", embedded.config_file).stderr
        )


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit another process's files")
def test_a_disk_that_really_refuses_writes_stops_acceptance_until_it_has_room(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url) as daemon, Client(mosquitto.url) as client:
        client.submit("a", "b", 20_000, id="before")
        # The log is a file too, and is cut off with the store.
        limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        wait_for(lambda: daemon.get("/readyz")[1].startswith("store: disk I/O error"), "the store to fail")
        with (
            Client(mosquitto.url, timeout=3) as hasty,
            pytest.raises(NoAnswerError, match="store is unavailable"),
        ):
            hasty.submit("c", "d", 1)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
        client.submit("c", "d", 1, id="after")
        assert [event.event for event in client.wait_many(["before", "after"], timeout=60)] == [
            "completed"
        ] * 2


def test_the_live_daemon_completes_in_the_same_ticks_as_the_simulator(tmp_path, mosquitto):
    network = {"reconfig_delay": "70ms"}
    pairs = ["ab", "cd", "ac", "db", "ca", "dc", "bc"] * 6
    rows = [(f"t{n}", *pair, 37 * n * n % 2900 + 1, 1 + n % 3) for n, pair in enumerate(pairs)]
    trace = tmp_path / "trace.csv"
    trace.write_text("id,src,dst,size,weight\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    with Daemon(tmp_path, mosquitto.url, network=network) as daemon, Client(mosquitto.url) as client:
        client.submit_many(Submission(src, dst, size, name, weight) for name, src, dst, size, weight in rows)
        live = {event.id: event.tick for event in client.wait_many([row[0] for row in rows], timeout=120)}
    simulation = lightloom("simulate", trace, "-c", daemon.config_file, "--out", tmp_path / "out.csv")
    assert simulation.returncode == 0, simulation.stderr
    with (tmp_path / "out.csv").open() as file:
        simulated = {row["id"]: round(float(row["completion"]) / 0.05) for row in csv.DictReader(file)}
    offset = live["t0"] - simulated["t0"]
    assert {name: tick - offset for name, tick in live.items()} == simulated
    assert len(set(simulated.values())) > 10


def test_fifty_facebook_coflows_all_complete_and_the_metrics_agree(tmp_path, mosquitto):
    trace = shared("data/coflow/FB2010-1Hr-150-0.txt")
    nodes, network = dict.fromkeys(map(str, range(150)), 4), {"link_rate": "200Gbps", "tick": "50ms"}
    with Daemon(tmp_path, mosquitto.url, nodes, network=network) as daemon:
        arguments = ("--first", 50, "--speedup", 20, "--timeout", 60, "--json")
        replayed = lightloom("replay", trace, "-c", daemon.config_file, *arguments, timeout=280)
        assert replayed.returncode == 0, replayed.stderr
        summary = json.loads(replayed.stdout)
        assert summary["completed"] == summary["submitted"] > 10_000
        assert daemon.metric("transfers_total", outcome="completed") == summary["completed"]
        assert daemon.metric("weighted_flow_time_seconds_total") == pytest.approx(
            summary["weighted_flow_time"]
        )
        assert (daemon.metric("backlog_bytes"), daemon.errors()) == (0, [])
