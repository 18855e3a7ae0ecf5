"""Throw-away Debian machines: namespaces with their own network and copy of the system's folders."""

import contextlib
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support.needs import ROOT, missing, program

CLONE = "/opt/clone"
_BOOT = """
mount -t tmpfs tmpfs "$scratch"
for part in clone packages python; do
  mkdir "$scratch/$part"
  mount --bind -o ro "${!part}" "$scratch/$part"
done
for folder in /etc /home /opt /srv /var; do
  mkdir -p "$scratch/new$folder" "$scratch/work$folder"
  layers="lowerdir=$folder,upperdir=$scratch/new$folder,workdir=$scratch/work$folder"
  mount -t overlay overlay -o "$layers" $folder
done
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p /run/root /opt/stand-ins /opt/lightloom/bin
# No ordinary user could reach these where they lie, if that is in a private home folder.
for part in clone packages python; do
  mkdir -p /opt/$part
  mount --bind "$scratch/$part" /opt/$part
done
python="env PYTHONPATH=/opt/clone:/opt/packages LD_LIBRARY_PATH=/opt/python/lib /opt/python/$interpreter"
stand_in() { rm -f "$1"; printf '#!/bin/sh\\n%s\\n' "$2" > "$1"; chmod 755 "$1"; }
stand_in /opt/lightloom/bin/lightloom "exec $python -m lightloom \\"\\$@\\""
stand_in /opt/lightloom/bin/pip 'test "$1" = install'
stand_in /opt/stand-ins/python3 'test "$*" = "-m venv /opt/lightloom"'
stand_in /opt/stand-ins/apt-get 'shift; dpkg --status "$@" > /dev/null'
stand_in /opt/stand-ins/systemctl "exec $python -I /opt/clone/tests/support/systemctl.py \\"\\$@\\""
ip link set lo up
echo booted
# As process 1, this shell reaps the services, and its end ends them.
read -r _
"""
_PATH = "/opt/stand-ins:/usr/sbin:/usr/bin:/sbin:/bin"


def need_root_and_namespaces():
    trial = [program("unshare", "util-linux"), "--mount", "--net", "--pid", "--fork", "true"]
    if os.geteuid() or subprocess.run(trial, capture_output=True).returncode:
        missing("needs root, and the right to make mount, network and process namespaces")


class Machine:
    """Installing is left out: this checkout stands in for /opt/lightloom, and `systemctl.py` for systemd."""

    def __init__(self, scratch):
        need_root_and_namespaces()
        program("ip", "iproute2")
        scratch.mkdir()
        places = {
            "scratch": scratch,
            "clone": ROOT,
            "packages": sysconfig.get_path("purelib"),
            "python": sys.base_prefix,
            "interpreter": Path(sys.executable).resolve().relative_to(Path(sys.base_prefix).resolve()),
        }
        self._holder = subprocess.Popen(
            ["unshare", "--mount", "--net", "--pid", "--kill-child", "--mount-proc", "bash", "-ec", _BOOT],
            env={"PATH": _PATH, **places},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.pid = self._holder.pid
        assert self._holder.stdout.readline() == "booted\n"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate("")

    def file(self, path):
        return Path(f"/proc/{self.pid}/root{path}")

    def attempt(self, script):
        """Run it as root in the clone, up to the first command that fails."""
        enter = ["nsenter", f"--target={self.pid}", "--mount", "--net"]
        enter.append(f"--pid=/proc/{self.pid}/ns/pid_for_children")
        return subprocess.run(
            [*enter, "bash", "-eo", "pipefail", "-c", f"umask 022; cd {CLONE}\n{script}"],
            env={"PATH": _PATH, "HOME": "/run/root"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )

    def run(self, script):
        result = self.attempt(script)
        assert result.returncode == 0, f"{script}\n{result.stdout}{result.stderr}\n{self.logs()}"
        return result.stdout

    def logs(self):
        """Of all its services."""
        return "".join(path.read_text() for path in self.file("/run").glob("*.log"))


@contextlib.contextmanager
def network_of(scratch, *names):
    """Machines on one Ethernet, which leads nowhere else. The first has the bridge, and all know its name."""
    with contextlib.ExitStack() as stack:
        machines = [stack.enter_context(Machine(scratch / name)) for name in names]
        hub = machines[0]
        hub.run("ip link add eth0 type bridge")
        for number, machine in enumerate(machines, 1):
            if machine is not hub:
                cable = f"link add to{number} up master eth0 type veth peer eth0 netns {machine.pid}"
                ip = [program("ip", "iproute2"), *cable.split()]
                subprocess.run(["nsenter", f"--target={hub.pid}", "--net", *ip], check=True)
            machine.run(f"ip address add 192.0.2.{number}/24 dev eth0; ip link set eth0 up")
            machine.file("/etc/hosts").write_text(f"127.0.0.1 localhost\n192.0.2.1 {names[0]}\n")
        yield machines
