"""Real packets through `lightloom wan --backend netns`, as root and as an ordinary user."""

import asyncio
import contextlib
import functools
import hashlib
import json
import os
import re
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import pytest

from adapters import Circuit
from adapters.plugins import load_adapter
from controller.config import load_config
from controller.wan import inside_node, wan_layout
from tests.adapters.rigs import NODES, Emulator
from tests.support import needs
from tests.support.processes import LIGHTLOOM, Server, lightloom, wait_for

AB, AB_TWIN, AC = Circuit("a", 0, "b", 0), Circuit("a", 1, "b", 1), Circuit("a", 0, "c", 0)
LINK_BITS_PER_SECOND = 10e6


@functools.cache
def python_as(user):
    """The command that starts Python as that user, or None."""
    if user == "root":
        return [sys.executable] if os.geteuid() == 0 else None
    if os.geteuid() != 0:
        return [sys.executable]
    nobody = [needs.program("setpriv", "util-linux"), "--reuid=65534", "--regid=65534", "--clear-groups"]
    nobody += ["env", "HOME=/nonexistent", f"PYTHONPATH={needs.ROOT}:{sysconfig.get_path('purelib')}"]
    # Our own interpreter may be in a folder that only root can read.
    for python in (sys.executable, f"/usr/bin/python{sysconfig.get_python_version()}"):
        if subprocess.run([*nobody, python, "-c", "import adapters"], capture_output=True).returncode == 0:
            return [*nobody, python]
    return None


class Wan(Emulator):
    def __init__(self, directory, python, more=NODES, delay="0s", keys=""):
        network = f'[network]\nlink_rate = "{LINK_BITS_PER_SECOND:.0f}bps"\nreconfig_delay = "{delay}"\n'
        super().__init__(
            directory, backend="netns", more=network + keys + more, lightloom=[*python, *LIGHTLOOM[1:]]
        )
        self.directory, self.python = directory, python
        self.config = load_config(self.config_file)
        self.addresses = wan_layout(self.config).addresses

    def change(self, remove=(), add=()):
        async def apply():
            adapter = load_adapter("polatis-scpi", self.config.adapter_settings())
            async with contextlib.AsyncExitStack() as stack:
                stack.push_async_callback(adapter.close)
                await adapter.apply(remove, add)

        asyncio.run(apply())

    def inside(self, node, *command):
        return [*self.python, *inside_node(self.config_file, node)[1:], *map(str, command)]

    def run(self, node, *command):
        return subprocess.run(self.inside(node, *command), capture_output=True, text=True, timeout=120)

    def background(self, node, *command):
        return Server(self.inside(node, *command), self.directory / f"{node}.log")

    def ping(self, source, destination, *options):
        ping = needs.program("ping", "iputils-ping")
        result = self.run(source, ping, "-n", "-c1", "-i0.05", *options, self.addresses[destination])
        assert "packets transmitted" in result.stdout, result.stderr
        return result

    def reaches(self, source, destination):
        return self.ping(source, destination, "-w30").returncode == 0

    def is_cut_off(self, source, destination):
        return " 0 received" in self.ping(source, destination, "-c4", "-W0.3").stdout


@pytest.fixture
def make_wan(user):
    if sys.platform != "linux" or not python_as(user):
        needs.missing(f"needs Linux, and a way to run this Python as {user}")
    with tempfile.TemporaryDirectory() as directory:
        Path(directory).chmod(0o755)
        yield functools.partial(Wan, Path(directory), python_as(user))


@pytest.fixture
def user():
    return "root" if os.geteuid() == 0 else "ordinary user"


both_users = pytest.mark.parametrize("user", ["root", "ordinary user"])


def host_network():
    routes = [Path("/proc/net", name).read_text() for name in ("route", "if_inet6")]
    return socket.if_nameindex(), routes, Path("/proc/sys/net/ipv4/tcp_reordering").read_text()


@both_users
def test_ping_needs_a_circuit_and_the_host_is_untouched(make_wan):
    before = host_network()
    with make_wan() as wan:
        assert wan.addresses == {"a": "10.0.0.1", "b": "10.0.0.2", "c": "10.0.0.3"}
        assert wan.is_cut_off("a", "b")
        wan.change(add=[AB, Circuit("b", 1, "c", 1)])
        assert wan.reaches("a", "b")
        assert wan.is_cut_off("a", "c")
        wan.change(remove=[AB], add=[AC])
        assert wan.reaches("c", "a")
        assert wan.is_cut_off("b", "a")
        assert host_network() == before
        assert wan.stop() == 0
    assert sorted(path.name for path in wan.directory.iterdir()) == ["lightloom.toml", "wan.log"]


def best_goodput(wan, server, enough):
    """The best of a few runs, since other work on the machine can only lower it."""
    iperf3, best = needs.program("iperf3", "iperf3"), 0
    for _ in range(5):
        wait_for(lambda: "listening" in "".join(server.log().splitlines()[-2:]), "iperf3")
        result = wan.run("a", iperf3, "-c", wan.addresses["b"], "-t2", "-l16K", "--json")
        best = max(best, json.loads(result.stdout)["end"]["sum_received"]["bits_per_second"])
        if best >= enough:
            break
    return best


@both_users
def test_parallel_circuits_add_up_for_one_connection(make_wan):
    iperf3 = needs.program("iperf3", "iperf3")

    with make_wan() as wan, wan.background("b", iperf3, "-s", "--forceflush") as server:
        wan.change(add=[AB])
        one = best_goodput(wan, server, enough=0.85 * LINK_BITS_PER_SECOND)
        wan.change(add=[AB_TWIN])
        two = best_goodput(wan, server, enough=1.7 * one)
    assert 0.5 * LINK_BITS_PER_SECOND <= one <= 1.05 * LINK_BITS_PER_SECOND
    assert two >= 1.7 * one


def test_a_new_circuit_is_dark_for_the_delay(make_wan):
    with make_wan(delay="2s") as wan:
        commanded = time.time()
        wan.change(add=[AB])
        first_reply = re.search(r"\[([\d.]+)\]", wan.ping("a", "b", "-w30", "-D").stdout)
    assert float(first_reply[1]) - commanded >= 2


@both_users
def test_tcp_retries_often_and_for_minutes_where_the_kernel_can(make_wan):
    with make_wan() as wan:
        settings = wan.run(
            "a", "cat", *(f"/proc/sys/net/ipv4/tcp_{name}" for name in ("rto_max_ms", "retries2"))
        )
    assert (settings.stdout.split() == ["1000", "255"]) != ("tcp_rto_max_ms cannot be set" in wan.log())


def test_half_a_circuit_carries_one_direction(make_wan):
    def echoes_heard(node):
        names, values = re.findall("Icmp: (.*)", wan.run(node, "cat", "/proc/net/snmp").stdout)
        return int(values.split()[names.split().index("InEchos")])

    with make_wan() as wan, socket.create_connection(("127.0.0.1", wan.port)) as scpi:
        scpi.sendall(b":oxc:swit:conn:add (@1),(@19)\n")
        assert wan.is_cut_off("b", "a")
        assert wan.is_cut_off("a", "b")
        assert echoes_heard("a") == 0 < echoes_heard("b")


def test_propagation_delay_is_applied_or_said_to_be_off(make_wan):
    places = "a = {degree = 1, latitude = 0, longitude = 0}\nb = {degree = 1, latitude = 0, longitude = 90}"
    with make_wan(f"[nodes]\n{places}") as wan:
        wan.change(add=[AB])
        fastest_ms = float(re.search(r"mdev = ([\d.]+)", wan.ping("a", "b", "-c3", "-w30").stdout)[1])
    assert (fastest_ms < 100) == ("propagation delay is off: the kernel has no netem" in wan.log())


def fastest_ms(wan, source, destination):
    return float(re.search(r"mdev = ([\d.]+)", wan.ping(source, destination, "-c5", "-w30").stdout)[1])


@both_users
def test_a_round_trip_delays_circuits_and_fixed_links_and_the_dark_drops_packets(make_wan):
    with make_wan(f'{NODES}[[links]]\na = "b"\nb = "c"\n', keys='round_trip = "80ms"\n') as wan:
        assert wan.is_cut_off("a", "b")
        wan.change(add=[AB])
        assert 80 <= fastest_ms(wan, "a", "b") < 100
        assert 80 <= fastest_ms(wan, "c", "b") < 100
        wan.change(remove=[AB])
        assert wan.is_cut_off("b", "a")
        assert wan.stop() == 0
    assert "Traceback" not in wan.log()


def test_distance_gives_each_pair_its_own_round_trip(make_wan):
    nodes = "".join(
        f"{name} = {{degree = 2, latitude = 0, longitude = {east}}}\n"
        for name, east in (("a", 0), ("b", 90), ("c", 27))
    )
    with make_wan(f"[nodes]\n{nodes}", keys='round_trip = "distance"\n') as wan:
        wan.change(add=[AC, AB_TWIN])
        assert 100 <= fastest_ms(wan, "a", "b") < 120
        assert 30 <= fastest_ms(wan, "a", "c") < 50


def test_a_fixed_link_carries_its_own_rate_and_adds_to_a_circuit(make_wan):
    iperf3 = needs.program("iperf3", "iperf3")
    with (
        make_wan(f'{NODES}[[links]]\na = "a"\nb = "b"\nrate = "30Mbps"\n') as wan,
        wan.background("b", iperf3, "-s", "--forceflush") as server,
    ):
        wan.change(add=[AB])
        assert 32e6 <= best_goodput(wan, server, enough=32e6) <= 40e6 * 1448 / 1514 * 1.02


@both_users
def test_a_node_reaches_the_broker_on_the_hosts_loopback(make_wan, mosquitto):
    publish, subscribe = (needs.program(f"mosquitto_{verb}", "mosquitto-clients") for verb in ("pub", "sub"))
    where = ["-h", "127.0.0.1", "-p", mosquitto.port, "-t", "greeting"]
    with make_wan(f'{NODES}[bus]\nurl = "{mosquitto.url}"') as wan:
        assert wan.run("a", publish, *where, "-q", "1", "-r", "-m", "hello").returncode == 0
        wan.kill()
        wan.start()
        assert wan.run("c", subscribe, *where, "-C", "1").stdout == "hello\n"
        mosquitto.stop()
        assert wan.run("a", publish, *where, "-m", "nobody hears").returncode != 0
    assert "Traceback" not in wan.log()


RECEIVER = """
import hashlib, socket
server = socket.create_server(("", 9000))
print("listening", flush=True)
stream = server.accept()[0].makefile("rb")
digest = hashlib.sha256(stream.read(100_000))
print("under way", flush=True)
digest.update(stream.read())
print(digest.hexdigest())
"""
SENDER = """
import socket, sys
with socket.create_connection(("10.0.0.2", 9000)) as connection:
    connection.sendall(bytes(range(251)) * 4000)
    sys.stdin.read()
    connection.sendall(bytes(range(241)) * 1000)
"""


@both_users
def test_programs_and_their_connections_outlive_a_killed_emulator(make_wan):
    with make_wan() as wan, wan.background("b", wan.python[-1], "-c", RECEIVER) as receiver:
        wan.change(add=[AB])
        wait_for(lambda: "listening" in receiver.log(), "the receiver")
        sender = subprocess.Popen(wan.inside("a", wan.python[-1], "-c", SENDER), stdin=subprocess.PIPE)
        try:
            wait_for(lambda: "under way" in receiver.log(), "the first bytes")
            wan.kill()
            links = Path(f"/proc/{sender.pid}/net/dev")
            wait_for(lambda: "wan0" not in links.read_text(), "the kernel to clear the switch away")
            sender.stdin.close()  # the rest is sent into the dark
            wan.start()
            assert wan.is_cut_off("c", "b")
            wan.change(add=[AB])
            assert receiver.process.wait(60) == 0
        finally:
            sender.kill()
            sender.wait()
    assert hashlib.sha256(bytes(range(251)) * 4000 + bytes(range(241)) * 1000).hexdigest() in receiver.log()


def test_exec_passes_on_its_program_and_guards_its_wan(make_wan):
    with make_wan() as wan:
        result = wan.run(
            "b", "sh", "-c", 'echo "$LIGHTLOOM_NODE $LIGHTLOOM_NODE_ADDRESS" "$@"; exit 7', "-", "--help"
        )
        assert (result.returncode, result.stdout) == (7, "b 10.0.0.2 --help\n")
        assert "cannot run 'no-such-program'" in wan.run("a", "no-such-program").stderr
        second = lightloom("wan", "--config", wan.config_file, "--backend", "netns")
        assert (second.returncode, "already running" in second.stderr) == (1, True)
        wan.config_file.write_text(wan.config_file.read_text().replace("a = 2\nb = 2", "b = 2\na = 2"))
        assert "restart it with this config" in wan.run("a", "true").stderr


@pytest.mark.parametrize("user", ["ordinary user"])
def test_a_kernel_that_allows_no_namespace_is_named(make_wan):
    wan = make_wan()
    # The limit is lowered only within a user namespace of the test's own.
    script = 'echo 0 > /proc/sys/user/max_net_namespaces && exec "$@"'
    prefix, command = wan.python[:-1], wan.command[len(wan.python) - 1 :]
    unshare = [needs.program("unshare", "util-linux"), "--map-root-user", "sh", "-c", script, "-"]
    result = subprocess.run([*prefix, *unshare, *command], capture_output=True, text=True, timeout=120)
    assert result.returncode == 1
    assert "user.max_net_namespaces" in result.stderr
