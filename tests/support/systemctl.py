"""Stands in for systemd on a test machine. It starts a unit as its files say: as its user, with its
environment, and with its view of the file system. It does not filter system calls or restart anything.
"""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path


def settings(unit):
    """Each key's values, from the unit's file and its drop-ins."""
    template, instance = re.sub("@.*", "@", unit), unit.partition("@")[2]
    files = [Path(f"/{top}/systemd/system/{template}.service") for top in ("etc", "lib")]
    files = [next(filter(Path.exists, files)), *Path(f"/etc/systemd/system/{unit}.service.d").glob("*.conf")]
    found = defaultdict(list)
    for file in files:
        for key, value in re.findall(r"(?m)^(\w+)=(.*)", file.read_text().replace("%i", instance)):
            found[key] = [*found[key], value] if value else []
    return found


def environment(unit):
    pairs = [word for line in unit["Environment"] for word in shlex.split(line)]
    for name in unit["EnvironmentFile"]:
        if (file := Path(name.lstrip("-"))).exists() or not name.startswith("-"):
            pairs += re.findall(r"(?m)^\w+=.*", file.read_text())
    return dict(pair.split("=", 1) for pair in pairs)


def confinement(unit):
    """Shell commands for a mount namespace of the unit's own."""
    writable = [word for line in unit["ReadWritePaths"] for word in line.split()]
    writable = [path.lstrip("-") for path in writable if path[0] != "-" or Path(path[1:]).exists()]
    writable += [f"/var/lib/{name}" for name in unit["StateDirectory"]]
    steps = [f"mount --bind {path} {path}" for path in writable]
    if unit["ProtectSystem"] == ["strict"]:
        steps += [f"mount -o remount,bind,ro {path}" for path in ("/etc", "/home", "/opt", "/srv", "/var")]
    if unit["ProtectHome"] == ["yes"]:
        steps.append("mount -t tmpfs -o mode=0 tmpfs /home")
    return [*steps, *(f"umask {mask}" for mask in unit["UMask"])]


def start(name):
    unit = settings(name)
    user, variables = (unit["User"] or ["root"])[-1], environment(unit)
    for folder in unit["StateDirectory"]:
        subprocess.run(["install", "-d", "-o", user, f"/var/lib/{folder}"], check=True)
    for line in unit["ExecStartPre"]:
        subprocess.run(shlex.split(line), check=True)
    words = [re.sub(r"\$\{(\w+)\}", lambda m: variables[m[1]], w) for w in shlex.split(unit["ExecStart"][-1])]
    become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", *words]
    script = "\n".join([*confinement(unit), f"exec {shlex.join(become)}"])
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices,
        Path(f"/run/{name}.log").open("a") as log,
    ):
        notices.bind(f"\0{name}")
        notices.settimeout(0.1)
        variables |= {"PATH": os.environ["PATH"], "NOTIFY_SOCKET": f"@{name}"}
        process = subprocess.Popen(
            ["unshare", "--mount", "sh", "-ec", script], env=variables, cwd="/", stdout=log, stderr=log
        )
        Path(f"/run/{name}.pid").write_text(str(process.pid))
        while unit["Type"] == ["notify"]:
            try:
                if b"READY=1" in notices.recv(4096):
                    break
            except TimeoutError:
                if process.poll() is not None:
                    sys.exit(f"{name} failed to start")


def stop(name):
    if (file := Path(f"/run/{name}.pid")).exists():
        pid = int(file.read_text())
        os.kill(pid, signal.SIGTERM)
        while Path(f"/proc/{pid}/cwd").exists():
            time.sleep(0.02)


def reload(name):
    pid = Path(f"/run/{name}.pid").read_text()
    for line in settings(name)["ExecReload"]:
        words = shlex.split(line.replace("$MAINPID", pid))
        if words[:2] == ["/bin/kill", "-HUP"]:
            os.kill(int(words[2]), signal.SIGHUP)
        else:
            subprocess.run(words, check=True)


match sys.argv[1:]:
    case ["daemon-reload"]:
        pass
    case ["enable", "--now", name]:
        start(name)
    case ["restart", name]:
        stop(name)
        start(name)
    case ["reload", name]:
        reload(name)
    case other:
        sys.exit(f"the stand-in for systemctl does not know {other}")
