"""Real movers on the loopback: several for one node, and some that cannot be dialled."""

import json
import socket

import pytest

from controller.client import Client
from tests.support.processes import LIGHTLOOM, Server, wait_for
from tests.support.sites import Announcing, Sites, fill, tree

NETWORK = {"link_rate": "80Mbps", "tick": "200ms", "duplex": True}
FILES = {f"run/{number}": 20_000 for number in range(60)}


def join(sites, node, name, root=None):
    command = [
        root if word == str(sites.roots[node]) and root else word for word in sites.movers[node].command
    ]
    sites.movers[name] = Announcing(command, sites.movers[node].log_file.with_name(f"{name}.log"))
    return sites.movers[name]


@pytest.fixture
def blocked():
    """The flags of a mover whose published address refuses every connection."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield ["--advertise", f"127.0.0.1:{closed.getsockname()[1]}"]


def test_files_spread_over_two_pools_and_a_stranger_gets_none(tmp_path):
    sites = Sites(tmp_path, {"a": 1, "b": 1}, flags={"a": ["--pool"], "b": ["--pool"]}, network=NETWORK)
    join(sites, "a", "a2")
    join(sites, "b", "b2")
    fill(sites.roots["a"], FILES)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with sites:
        assert sites.copy("a:run/0", "b:first").returncode == 0
        with join(sites, "b", "stranger", elsewhere) as stranger:
            wait_for(lambda: "lacks the pool's mark" in stranger.log(), "the refusal")
            assert sites.copy("-r", "a:run", "b:run").returncode == 0
        totals = {name: sites.movers[name].totals() for name in ("a", "a2", "b", "b2")}
    assert tree(sites.roots["b"] / "run") == tree(sites.roots["a"] / "run")
    assert not (elsewhere / "run").exists()
    assert min(totals[name]["bytes_sent"] for name in ("a", "a2")) >= 400_000
    assert min(totals[name]["bytes_verified"] for name in ("b", "b2")) >= 400_000


def test_the_files_of_a_dead_mover_resume_on_another(tmp_path):
    size = 30_000_000
    sites = Sites(tmp_path, {"a": 1, "b": 1}, flags={"b": ["--pool"]}, network=NETWORK)
    fill(sites.roots["a"], {"long": size})
    with sites, Client(sites.daemon.bus_url) as client:
        client.submit("a", "b", size, id="x", src_path="long", dst_path="long")
        wait_for(lambda: client.status("x").remaining < size, "it to begin")
        client.pause("x")
        with join(sites, "b", "heir") as heir:
            client.resume("x")
            wait_for(lambda: client.status("x").remaining < 0.7 * size, "it to move")
            sites.movers["b"].kill()
            assert client.wait("x", timeout=60).event == "completed"
            assert 0 < heir.totals()["bytes_verified"] < 0.7 * size
    assert (sites.roots["b"] / "long").read_bytes() == (sites.roots["a"] / "long").read_bytes()


@pytest.mark.parametrize("relayed", [False, True], ids=["direct", "through a relay"])
def test_a_site_that_can_only_dial_out_receives(tmp_path, blocked, relayed):
    line = {"scheduler": {"policy": "static"}, "links": [{"a": a, "b": b} for a, b in ("ar", "rb")]}
    nodes, sections = (dict.fromkeys("arb", 0), line) if relayed else ({"a": 1, "b": 1}, {})
    flags = {"a": ["--streams", "3"], "b": blocked}
    with Sites(tmp_path, nodes, flags=flags, network=NETWORK, **sections) as sites:
        fill(sites.roots["a"], {**FILES, "run/large": 4_000_000})
        assert sites.copy("-r", "a:run", "b:run", timeout=60).returncode == 0
    assert tree(sites.roots["b"]) == tree(sites.roots["a"])


def test_if_neither_end_can_connect_status_and_copy_name_the_address_and_the_error(tmp_path, blocked):
    problem = f"the mover at a cannot connect to b at {blocked[1]}: Connection refused"
    with Sites(tmp_path, {"a": 1, "b": 1}, flags={"a": blocked, "b": blocked}, network=NETWORK) as sites:
        fill(sites.roots["a"], {"x": 10})
        command = [*LIGHTLOOM, "copy", "--bus", sites.daemon.bus_url, "a:x", "b:x"]
        with (
            Server(command, tmp_path / "copy.log") as copy,
            Client(sites.daemon.bus_url, producer="cli") as client,
        ):
            wait_for(lambda: [each.reason for each in client.list()] == [problem], "the status", timeout=20)
            wait_for(lambda: problem in copy.log(), "the copy to say so", timeout=20)


def test_a_mover_says_which_buffer_is_too_small_and_so_does_a_metric(tmp_path):
    network = {"link_rate": "4000Gbps", "tick": "200ms", "round_trip": "80ms"}
    sites = Sites(tmp_path, {"a": 1, "b": 1}, flags={"a": ["--streams", "1"]}, network=network)
    sites.movers["a"].command += ["--config", str(sites.daemon.config_file)]
    with sites, Client(sites.daemon.bus_url) as client:
        assert "socket buffers keep this node from its rate" in sites.movers["a"].log()
        client.submit("a", "b", "1TB")
        settings = "net.ipv4.tcp_wmem", "net.ipv4.tcp_rmem"
        wait_for(
            lambda: (
                sum(sites.daemon.metric("paths_short_of_buffers", setting=each) for each in settings) == 1
            ),
            "the metric",
        )
        (warning,) = (line for line in sites.movers["a"].log().splitlines() if "keep this path" in line)
        assert json.loads(warning)["raise_its_maximum_to"] > 4e10
