"""`lightloom mover` as a process beside a real daemon: on loopback, and in the emulated WAN."""

import contextlib
import random
import re
import signal
import socket
import sys

import pytest

from controller.client import Client, Site, Submission
from controller.config import load_config
from controller.mover.process import default_addresses
from controller.wan import inside_node
from tests.support import needs
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.processes import LIGHTLOOM, Server, eventually, free_port, lightloom, wait_for
from tests.support.sites import Announcing

NODES = {"a": 1, "b": 1, "c": 1}
REPORTED = {"progress": "reported", "mover_timeout": "1s"}
NETWORK = {"link_rate": "8Mbps", "tick": "200ms", "reconfig_delay": "20ms", "duplex": True}


def loopback_movers(daemon, directory):
    ports = {node: free_port() for node in NODES}
    peers = [f"--peer={node}=127.0.0.1:{port}" for node, port in ports.items()]
    command = [*LIGHTLOOM, "mover", "--json", "--bus", daemon.bus_url, *peers]
    return {
        node: Announcing([*command, "--node", node, "--listen", port], directory / f"{node}.log")
        for node, port in ports.items()
    }


def remaining_once_moving(client, id):
    """Wait for more to be counted, with some still left."""
    before = client.status(id).remaining
    wait_for(lambda: client.status(id).remaining < before, f"{id} to move")
    remaining = client.status(id).remaining
    assert remaining > 0
    return remaining


def test_preemption_a_cancel_and_a_daemon_crash_lose_nothing(tmp_path):
    with contextlib.ExitStack() as stack:
        daemon = Daemon(tmp_path, nodes=NODES, network=NETWORK, scheduler=REPORTED)
        movers = loopback_movers(daemon, tmp_path)
        for server in (*movers.values(), daemon):
            stack.enter_context(server)
        client = stack.enter_context(Client(daemon.bus_url))
        client.submit("c", "a", "1GB", id="dropped")
        remaining_once_moving(client, "dropped")
        client.cancel("dropped")
        client.submit("a", "b", 4_000_001, id="long/é")
        remaining_once_moving(client, "long/é")
        client.submit("a", "c", 500_000, id="urgent", weight=100)
        urgent = client.wait("urgent", timeout=60)
        daemon.kill()
        daemon.start()
        assert client.wait("long/é", timeout=60).completion > urgent.completion
        assert [movers[node].totals()["bytes_verified"] for node in "bc"] == [4_000_001, 500_000]


@pytest.mark.parametrize("victim", ["emulator", "sender", "receiver"])
def test_a_kill_in_mid_transfer_loses_nothing_and_counts_no_byte_twice(tmp_path, victim):
    if sys.platform != "linux":
        needs.missing("needs Linux")
    size = 5_000_001
    switch = {"adapter": "polatis-scpi", "url": f"tcp://127.0.0.1:{free_port()}"}
    daemon = Daemon(tmp_path, nodes=NODES, network=NETWORK, scheduler=REPORTED, switch=switch)
    config = ["--config", daemon.config_file]
    parts = {"emulator": Announcing([*LIGHTLOOM, "wan", *config, "--backend", "netns"], tmp_path / "wan.log")}
    for name, node in (("sender", "a"), ("receiver", "b")):
        command = [*inside_node(daemon.config_file, node), *LIGHTLOOM, "mover", *config, "--json"]
        parts[name] = Announcing(command, tmp_path / f"{node}.log")
    with contextlib.ExitStack() as stack:
        for server in (*parts.values(), daemon):
            stack.enter_context(server)
        client = stack.enter_context(Client(daemon.bus_url))
        client.submit("a", "b", size, id="x")
        remaining_once_moving(client, "x")
        parts[victim].kill()
        # With the emulator goes the way to the broker, so there the movers fall silent too.
        wait_for(lambda: "is silent" in (client.status("x").reason or ""), "the daemon to notice")
        remaining = client.status("x").remaining
        assert 0 < remaining < size
        parts[victim].start()
        assert client.wait("x", timeout=90).event == "completed"
        assert daemon.metric("delivered_bytes_total") == size
        assert daemon.metric("transfers_total", outcome="completed") == 1
        sent, received = parts["sender"].totals(), parts["receiver"].totals()
    assert received["bytes_verified"] == (remaining if victim == "receiver" else size)
    assert received["corrupt_frames"] == 0
    if victim == "sender":
        assert sent["bytes_sent"] >= remaining


def test_thousands_of_small_transfers_pass_a_broker_that_limits_packets(tmp_path):
    with contextlib.ExitStack() as stack:
        broker = Mosquitto(tmp_path / "mosquitto", "allow_anonymous true\nmax_packet_size 131072")
        daemon = Daemon(tmp_path, broker.url, NODES, network=NETWORK, scheduler={"progress": "reported"})
        movers = loopback_movers(daemon, tmp_path)
        for server in (broker, daemon):
            stack.enter_context(server)
        ids = [f"{number:0100}" for number in range(3000)]
        with Client(broker.url) as client:
            for start in range(0, len(ids), 500):
                client.submit_many([Submission("a", "b", 1, id=id) for id in ids[start : start + 500]])
        for node in "ab":
            stack.enter_context(movers[node])
        wait_for(lambda: daemon.metric("transfers_total", outcome="completed") == len(ids), "all to complete")
        assert movers["b"].totals()["bytes_verified"] == len(ids)


def test_the_documented_example_copies_a_file_and_survives_a_restart(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (needs.ROOT / "docs/movers.md").read_text(), re.DOTALL)
    (tmp_path / "pull.py").write_text(code)
    data = random.Random(1).randbytes(60_000)
    for node in "ab":
        (tmp_path / node).mkdir()
    (tmp_path / "a/scan.dat").write_bytes(data)
    (tmp_path / "b/scan.dat").write_bytes(b"an older file of that name")
    with Daemon(tmp_path, nodes=NODES, scheduler=REPORTED) as daemon, Client(daemon.bus_url) as client:
        a, b = (
            Server([sys.executable, "pull.py", node, daemon.bus_url], tmp_path / f"{node}.log", cwd=tmp_path)
            for node in "ab"
        )
        with a, b:
            client.submit("a", "b", len(data), id="scan.dat")
            remaining_once_moving(client, "scan.dat")
            b.kill()
            b.start()
            assert client.wait("scan.dat", timeout=60).event == "completed"
    assert (tmp_path / "b/scan.dat").read_bytes() == data


async def test_it_says_what_it_waits_for_and_whom_it_cannot_find(tmp_path):
    daemon = Daemon(tmp_path, nodes=NODES, scheduler={"progress": "reported", "mover_timeout": "60s"})
    command = [*LIGHTLOOM, "mover", "--node", "a", "--bus", daemon.bus_url, "--listen", 0]
    with Announcing(command, tmp_path / "a.log") as a:
        assert "listening on 127.0.0.1:" in a.log()
        wait_for(lambda: "cannot reach the broker" in a.log(), "the warning")
        with daemon, Client(daemon.bus_url) as client:
            client.submit("a", "b", 1)
            async with Site("b", daemon.bus_url) as without_address:
                await eventually(lambda: without_address.report() or "give it with --peer" in a.log(), "it")
        assert a.stop(signal.SIGINT) == 0
    assert a.log().endswith("sent 0 B, verified 0 B\n")


def test_default_addresses(tmp_path):
    config = load_config(Daemon(tmp_path, nodes=NODES).config_file)
    assert [str(default_addresses(config, emulated)["b"]) for emulated in (False, True)] == [
        "127.0.0.1:9752",
        "10.0.0.2:9752",
    ]


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--node aa", 2, "--node: the config has no node 'aa'; did you mean 'a'?"),
        ("--node a --peer b", 2, "--peer: 'b' is not like"),
        ("--node a --peer b=127.0.0.1", 2, "--peer: '127.0.0.1' is not an address"),
        ("--node a --peer b=1 --peer b=2", 2, "--peer: 'b' is given two addresses"),
        ("--node a --root /no/such", 2, "--root: cannot open '/no/such': No such file"),
        ("--node a --listen {taken}", 1, "cannot listen on 127.0.0.1:{taken}: Address already in use"),
    ],
)
def test_bad_flags(tmp_path, flags, code, message):
    with socket.create_server(("127.0.0.1", 0)) as server:
        taken = server.getsockname()[1]
        config_file = Daemon(tmp_path, nodes=NODES).config_file
        result = lightloom("mover", "-c", config_file, *flags.format(taken=taken).split())
    assert result.returncode == code
    assert result.stderr.startswith(f"error: {message.format(taken=taken)}")
