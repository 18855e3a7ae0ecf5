"""Starts `lightloom` commands as forks of a process that has done the imports, which saves most of a start.

A fork is a process like any other: it has its own streams, signals and exit code.
"""

import contextlib
import functools
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_PRELOADED = (
    "controller.analysis.report.page",
    "controller.client",
    "controller.mover.process",
    "controller.service.process",
)


class ForkServer:
    """Its process starts with the first command, and ends with this one."""

    def __init__(self):
        self._environment = dict(os.environ)

    def can_start(self, env, cwd=None):
        """False if a new interpreter might start otherwise than the server did."""
        changed = {name for name, _ in env.items() ^ self._environment.items()} - {"PYTEST_CURRENT_TEST"}
        only_config = all(name.startswith("LIGHTLOOM_") and "__" in name for name in changed)
        folder = Path(cwd or ".").resolve()
        return only_config and (folder == _ROOT.resolve() or not (folder / "controller").exists())

    def start(self, arguments, streams, env, cwd=None):
        """`streams` are the open files for its stdin, stdout and stderr."""
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._requests, [b"."], [each.fileno() for each in (theirs, *streams)])
        ours.sendall(json.dumps([arguments, dict(env), str(Path(cwd or ".").resolve())]).encode() + b"\n")
        return Fork(arguments, ours)

    def run(self, arguments, env, timeout, cwd=None, input=""):
        """Like `subprocess.run`, with the output captured as text."""
        (stdin, feed), (out, stdout), (err, stderr) = _pipe(), _pipe(), _pipe()
        with stdin, stdout, stderr:
            fork = self.start(arguments, (stdin, stdout, stderr), env, cwd)
        with out, err, ThreadPoolExecutor(3) as pool:
            pool.submit(_feed, feed, input)
            outputs = pool.submit(out.read), pool.submit(err.read)
            try:
                code = fork.wait(timeout)
            finally:
                fork.kill()
            return subprocess.CompletedProcess(arguments, code, *(each.result() for each in outputs))

    @functools.cached_property
    def _requests(self):
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=theirs,
                stdout=subprocess.DEVNULL,
                cwd=_ROOT,
                env=self._environment,
            )
        return ours


class Fork:
    """What the tests use of `subprocess.Popen`."""

    def __init__(self, arguments, connection):
        self.args, self._connection, self._lock = arguments, connection, threading.Lock()
        self.returncode = None
        self.pid = self._next_number()

    def poll(self):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            ending = select.poll()
            ending.register(self._connection, select.POLLIN)
            if not ending.poll(None if timeout is None else 1000 * timeout):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._lock:
                if self.returncode is None:
                    self.returncode = self._next_number()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __del__(self):
        self._connection.close()

    def _next_number(self):
        data = self._connection.recv(8, socket.MSG_WAITALL)
        assert data, f"the fork server has lost {self.args}"
        return int(data)


def _pipe():
    reading, writing = os.pipe()
    return os.fdopen(reading), os.fdopen(writing, "w")


def _feed(pipe, text):
    with contextlib.suppress(BrokenPipeError), pipe:
        pipe.write(text)


def _serve():
    """Returns only in a fork, which is then set up as its command."""
    from controller.cli.app import build_app

    build_app()
    for name in _PRELOADED:
        importlib.import_module(name)
    gc.freeze()  # or each fork would copy every page as it collects
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=os.dup(0)) as requests:
        while descriptors := socket.recv_fds(requests, 1, 4)[1]:
            if os.fork() == 0:
                break
            for descriptor in descriptors:
                os.close(descriptor)
        else:
            sys.exit()
    _fork_and_report(*descriptors)


def _fork_and_report(connection, *streams):
    """Only a parent learns an exit code, so each command has one that waits for it."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with socket.socket(fileno=connection) as test, test.makefile("rb") as request:
        arguments, environment, cwd = json.loads(request.readline())
        if pid := os.fork():
            try:
                for descriptor in streams:
                    os.close(descriptor)
                test.sendall(b"%8d" % pid)
                test.sendall(b"%8d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            finally:
                os._exit(0)
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    # The old object remembers that the server's own output could seek.
    sys.stdout = sys.__stdout__ = _reopened(sys.stdout, buffering=-1)
    sys.stderr = sys.__stderr__ = _reopened(sys.stderr, buffering=1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments


def _reopened(stream, buffering):
    buffering = 1 if stream.write_through else buffering
    return os.fdopen(stream.fileno(), "w", buffering, stream.encoding, errors=stream.errors, closefd=False)


if __name__ == "__main__":
    _serve()
    runpy.run_module("controller", run_name="__main__")
