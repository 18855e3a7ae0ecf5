"""Child processes, free ports, and waiting for conditions."""

import asyncio
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from tests.support.fork_server import ForkServer

LIGHTLOOM = [sys.executable, "-m", "controller"]
_handed_out = set()
_forks = None


def fork_commands():
    """From now on, `lightloom` and `Server` fork where they can. Benchmarks measure new interpreters."""
    global _forks
    _forks = ForkServer()


def free_port():
    """From below the ephemeral range, so that no outgoing connection takes it while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, timeout=60):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


async def eventually(condition, what, timeout=60):
    """`wait_for` on the event loop and its clock."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + timeout
    while not (value := condition()):
        assert loop.time() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.02)
    return value


def lightloom(*arguments, env=None, timeout=120, fresh=False, **options):
    """Run one command to its end. With `fresh`, it gets a new interpreter, with a hash seed of its own."""
    words, env = [*map(str, arguments)], {**os.environ, **(env or {})}
    if (
        _forks
        and not fresh
        and options.keys() <= {"cwd", "input"}
        and _forks.can_start(env, options.get("cwd"))
    ):
        return _forks.run(words, env, timeout, **options)
    return subprocess.run(
        [*LIGHTLOOM, *words], capture_output=True, text=True, timeout=timeout, env=env, **options
    )


def _start(command, log, options, fresh):
    program, arguments = command[: len(LIGHTLOOM)], command[len(LIGHTLOOM) :]
    if _forks and not fresh and program == LIGHTLOOM and not options and _forks.can_start(os.environ):
        with Path(os.devnull).open() as nothing:
            return _forks.start([*map(str, arguments)], (nothing, log, log), os.environ)
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)


class Server:
    """A child process that can be stopped and started again. Its output goes to `log_file`."""

    fresh = False
    """Whether it must start in a new interpreter, as slowly as it does for users."""

    def __init__(self, command, log_file, **options):
        self.command, self.log_file, self.options = [str(word) for word in command], log_file, options
        self.process = None

    def ready(self):
        return True

    def start(self, wait=True):
        with self.log_file.open("ab") as log:
            self.process = _start(self.command, log, self.options, self.fresh)
        if wait:
            wait_for(lambda: self.process.poll() is not None or self.ready(), f"{self.command} to start")
            assert self.process.poll() is None, self.log()
        return self

    def stop(self, number=signal.SIGTERM):
        """Return the exit code."""
        self.process.send_signal(number)
        self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def log(self):
        return self.log_file.read_text(errors="replace")

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.stop()
