import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.daemon import Daemon
from tests.support.needs import ROOT, program
from tests.support.processes import free_port, lightloom, wait_for

UNIT = (ROOT / "deploy/systemd/lightloom.service").read_text()


def as_installed_here(config="/etc/lightloom/lightloom.toml", unit=UNIT):
    unit = unit.replace("/opt/lightloom/bin", str(Path(sys.executable).parent))
    return unit.replace("/etc/lightloom/lightloom.toml", str(config))


each_unit = pytest.mark.parametrize("name", ["lightloom.service", "lightloom-mover@a.service"])


def analyze(tmp_path, name, *arguments):
    shipped = ROOT / "deploy/systemd" / name.replace("@a", "@")
    (tmp_path / name).write_text(as_installed_here(unit=shipped.read_text()))
    command = [program("systemd-analyze", "systemd"), *arguments, tmp_path / name]
    return subprocess.run(command, capture_output=True, text=True)


class Manager:
    """The service manager's end of NOTIFY_SOCKET."""

    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0"))
        self.socket.settimeout(60)
        self.options = {"env": {**os.environ, "NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}}

    def hear_until(self, start):
        heard = [self.socket.recv(4096).decode()]
        while not heard[-1].startswith(start):
            assert len(heard) < 1000, f"no {start} in {set(heard)}"
            heard.append(self.socket.recv(4096).decode())
        return heard


@pytest.fixture
def manager(request, tmp_path_factory):
    abstract = getattr(request, "param", None) == "abstract"
    manager = Manager(f"@lightloom-{os.getpid()}" if abstract else str(tmp_path_factory.mktemp("n") / "s"))
    with manager.socket:
        yield manager


@each_unit
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path, name):
    result = analyze(tmp_path, name, "verify")
    # An unknown key is only a warning, and leaves the exit status at 0.
    assert name not in result.stdout + result.stderr
    assert result.returncode == 0


@each_unit
def test_the_unit_is_hardened(tmp_path, name):
    result = analyze(tmp_path, name, "security", "--offline=true", "--threshold=15")
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("manager", ["file", "abstract"], indirect=True)
def test_the_daemon_says_ready_feeds_the_watchdog_and_says_stopping(tmp_path, manager):
    daemon = Daemon(tmp_path)
    daemon.options = manager.options
    with daemon:
        assert "READY=1" in manager.hear_until("STATUS=scheduling")
        for _ in range(3):
            assert "STOPPING=1" not in manager.hear_until("WATCHDOG=1")
        daemon.process.send_signal(signal.SIGTERM)
        assert "READY=1" not in manager.hear_until("STOPPING=1")
        assert daemon.process.wait(30) == 0


def test_without_its_store_the_daemon_is_not_ready_and_says_why(tmp_path, manager):
    daemon = Daemon(tmp_path, store={"url": f"postgresql://lightloom@127.0.0.1:{free_port()}/none"})
    daemon.options = manager.options
    daemon.start(wait=False)
    try:
        assert "READY=1" not in manager.hear_until("STATUS=store: connection failed")
    finally:
        daemon.stop()


def test_the_reload_commands_reload_and_fail_on_a_bad_config(tmp_path):
    def reload(daemon):
        lines = re.findall(r"^ExecReload=(.*)", as_installed_here(daemon.config_file), re.MULTILINE)
        commands = [shlex.split(line.replace("$MAINPID", str(daemon.process.pid))) for line in lines]
        return all(subprocess.run(command, capture_output=True).returncode == 0 for command in commands)

    with Daemon(tmp_path) as daemon:
        daemon.configure(nodes={"a": 3, "b": 1})
        assert reload(daemon)
        wait_for(lambda: daemon.metric("node_degree", node="a") == 3, "the new degree")
        daemon.configure(nodes={"a": -1, "b": 1})
        assert not reload(daemon)
        wait_for(lambda: daemon.metric("config_last_reload_successful") == 0, "the failure to show")
        assert daemon.metric("node_degree", node="a") == 3


def test_a_bad_config_is_not_restarted(tmp_path):
    (tmp_path / "bad.toml").write_text("[nodes]")
    status = lightloom("run", "--config", tmp_path / "bad.toml").returncode
    assert f"\nRestartPreventExitStatus={status}\n" in UNIT


def test_a_mover_waits_for_the_mount_of_its_root_by_default_and_by_the_manual():
    for file, root in (
        ("deploy/systemd/lightloom-mover@.service", "/srv/lightloom"),
        ("docs/deployment.md", "$ROOT"),
    ):
        text = (ROOT / file).read_text()
        assert f"\nRequiresMountsFor={root}\n" in re.search(r"(?s)\n\[Unit\]\n.*?\n\[Service\]", text)[0]
        assert f"\nEnvironment=ROOT={root}" in text
