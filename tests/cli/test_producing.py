import json
import signal

import pytest

from controller.client import Client
from controller.config import load_config
from controller.startup_marker import is_starting
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, Server, free_port, lightloom, wait_for


@pytest.fixture
def daemon(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url, switch={"dead_ports": [["d", 0]]}) as running:
        yield running


@pytest.fixture
def run(daemon):
    return lambda *arguments: lightloom(*arguments, "--config", daemon.config_file, "--timeout", "30s")


def test_a_transfers_life_on_the_command_line(run):
    assert run("submit", "a", "b", "1.5 GB", "--id", "x").stdout == "accepted x\n"
    assert run("submit", "a", "c", "2GB", "--id", "y").returncode == 0
    lines = run("status", "y").stdout.splitlines()
    (finish,) = [line for line in lines if line.startswith("  finish")]
    lines.remove(finish)
    assert lines == [
        "waiting y: 2 GB left; every port of a serves transfers that go first",
        "  from      a",
        "  to        c",
        "  done      0% of 2 GB",
        "  limit     ports",
    ]
    assert finish.startswith("  finish    in about 2 d, at 2")
    assert run("reweight", "y", "9").stdout == "reweighted y: weight 9\n"
    assert json.loads(run("status", "y", "--json").stdout)["state"] == "running"
    assert run("cancel", "y").stdout.startswith("cancelled y: 2 GB left")
    waited = [
        json.loads(line) for line in run("submit", "c", "d", "1kB", "--wait", "--json").stdout.splitlines()
    ]
    assert [event["event"] for event in waited] == ["accepted", "completed"]
    assert run("status").stdout.splitlines()[1:] == ["dead port: d:0"]


def test_a_mistake_exits_with_2_and_one_line(run):
    for arguments, message in (
        (("submit", "a", "bb", "1"), "error: dst: there is no node 'bb'; did you mean 'b'? (unknown_node)\n"),
        (("submit", "a", "b", "big"), "error: SIZE: 'big' is not a size, such as 1500 or \"1.5 GB\"\n"),
        (("cancel", "x"), "error: id: this producer has no transfer 'x' (unknown_transfer)\n"),
        (
            ("status", "x", "--producer", "#"),
            "error: producer: '#' holds '#', which has a meaning in MQTT topics\n",
        ),
    ):
        result = run(*arguments)
        assert (result.returncode, result.stdout, result.stderr) == (2, "", message)
    assert json.loads(run("status", "x", "--json").stdout)["code"] == "unknown_transfer"


def test_with_no_daemon_in_reach_it_says_so_and_leaves_no_request_behind(daemon):
    nowhere = lightloom("watch", "--bus", f"mqtt://127.0.0.1:{free_port()}", "--timeout", "1s")
    assert (nowhere.returncode, "cannot reach the broker" in nowhere.stderr) == (1, True)
    daemon.stop()
    offline = lightloom("submit", "a", "b", "1", "--id", "x", "--bus", daemon.bus_url)
    assert (offline.returncode, "no daemon is online" in offline.stderr) == (1, True)
    daemon.start()
    assert "unknown_transfer" in lightloom("status", "x", "--bus", daemon.bus_url, "--timeout", "30s").stderr


def test_watch_follows_every_producer_and_the_topology(daemon, tmp_path):
    command = [*LIGHTLOOM, "watch", "--bus", daemon.bus_url, "--count", "2", "--timeout", "30s"]
    with Server(command, tmp_path / "watch.log") as watch, Client(daemon.bus_url, producer="p") as client:
        wait_for(lambda: "online" in watch.log(), "watch to listen")
        client.submit("a", "b", 1, id="x")
        assert watch.process.wait(60) == 0
    accepted, topology, completed = watch.log().splitlines()[-3:]
    assert accepted == "[p] accepted x"
    assert topology.endswith(": 1 lit  +a:0-b:0")
    assert completed.startswith("[p] completed x: flow time")


def test_replay_keeps_time_can_resume_and_reports_rejected_rows(run, daemon, tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("id,src,dst,size,release\nlate,a,b,1,100\nbad,a,zz,1,0\nearly,a,b,1,0\n")
    for _ in range(2):
        result = run("replay", trace, "--speedup", "50", "--id-prefix", "r-")
        assert result.returncode == 2
        assert result.stdout.startswith("2 of 2 transfers completed")
        assert "rejected: id bad: dst: there is no node 'zz'" in result.stderr
    assert daemon.metric("transfers_total", outcome="accepted") == 2
    with Client(daemon.bus_url, producer="cli") as client:
        assert client.status("r-late").release - client.status("r-early").release > 1


def test_a_backup_of_a_running_daemon_restores_into_postgresql(run, daemon, tmp_path, postgres):
    run("submit", "a", "b", "1GB", "--id", "x")
    backup = ("backup", "-c", daemon.config_file, tmp_path / "backup.db")
    assert lightloom(*backup).stdout.startswith("copied 1 transfers")
    assert "exists" in lightloom(*backup).stderr
    daemon.stop()
    daemon.configure(store={"url": postgres.new_database()})
    assert lightloom("restore", *backup[1:]).returncode == 0
    assert [path.name for path in tmp_path.glob("*backup*")] == ["backup.db"]
    assert "already holds a store" in lightloom("restore", *backup[1:]).stderr
    daemon.start()
    assert run("status", "x").stdout.startswith("running x")


def test_submit_waits_for_a_daemon_that_starts_more_slowly_than_the_timeout(tmp_path):
    daemon = Daemon(tmp_path)
    daemon.fresh = True
    bus = load_config(daemon.config_file).bus
    submit = [*LIGHTLOOM, "submit", "a", "b", "1", "--id", "x", "--bus", daemon.bus_url, "--timeout", "2s"]
    daemon.start(wait=False)
    try:
        wait_for(lambda: is_starting(bus), "the daemon to begin")
        daemon.process.send_signal(signal.SIGSTOP)
        with Server(submit, tmp_path / "submit.log") as submitting:
            wait_for(submitting.log, "the timeout to pass")
            daemon.process.send_signal(signal.SIGCONT)
            assert submitting.process.wait(60) == 0, submitting.log()
        assert submitting.log() == "notice: waiting for the daemon, which is still starting\naccepted x\n"
        wait_for(lambda: not is_starting(bus), "the mark to go")
    finally:
        daemon.stop()
