"""What the tests of `copy` do to running sites."""

import contextlib
import json
import signal
import subprocess

from tests.support import needs
from tests.support.processes import LIGHTLOOM, Server


def copied(sites, *flags, exit_code=0):
    """The summary of `copy -r` between the test's folders."""
    done = sites.copy("-r", "--json", *flags, *sites.ends)
    assert done.returncode == exit_code, done.stdout[-2000:] + done.stderr
    return json.loads(done.stdout)


def in_background(sites, log_file, *flags):
    return Server([*LIGHTLOOM, "copy", "-r", "--bus", sites.daemon.bus_url, *flags, *sites.ends], log_file)


@contextlib.contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def submit_paused(sites, client, submissions):
    """A mover that was only frozen would still use a grant from before the pause."""
    sites.movers["a"].stop()
    assert {each.event for each in client.submit_many(submissions)} == {"accepted"}
    assert {each.event for each in client.pause_many(each.id for each in submissions)} == {"paused"}
    sites.movers["a"].start()


@contextlib.contextmanager
def mounted(folder, *command):
    """`command` lacks only the mount point."""
    folder.mkdir(exist_ok=True)
    done = subprocess.run([*command, folder], capture_output=True, text=True)
    if done.returncode:
        needs.missing(f"needs leave to mount a file system: {done.stderr}")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
