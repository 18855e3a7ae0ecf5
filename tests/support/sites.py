"""A daemon, and a mover with a root for each node, as processes."""

import contextlib
import json
import os
import random
import stat

from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, Server, lightloom, wait_for


class Announcing(Server):
    """Ready when it says so."""

    starts = 0

    def start(self, wait=True):
        self.starts += 1
        return super().start(wait)

    def ready(self):
        return self.log().count("listening on") == self.starts

    def totals(self):
        assert self.stop() == 0
        assert "Traceback" not in self.log()
        return json.loads(self.log().splitlines()[-1])


class Sites:
    """`flags` has more of them for some movers. Other keyword arguments are sections of the config."""

    def __init__(self, directory, nodes, bus_url=None, flags=(), **sections):
        scheduler = {"progress": "reported", **sections.pop("scheduler", {})}
        self.daemon = Daemon(directory, bus_url, nodes, scheduler=scheduler, **sections)
        self.roots = {node: directory / "roots" / node for node in nodes}
        self.movers = {}
        for node, root in self.roots.items():
            root.mkdir(parents=True)
            command = [*LIGHTLOOM, "mover", "--node", node, "--root", root, "--bus", self.daemon.bus_url]
            command += ["--json", *dict(flags).get(node, ())]
            self.movers[node] = Announcing(command, directory / f"{node}.log")

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            servers = [self.daemon, *self.movers.values()]
            for server in servers:
                stack.callback(server.start(wait=False).stop)
            for server in servers:
                wait_for(lambda server=server: server.process.poll() is not None or server.ready(), "a start")
                assert server.process.poll() is None, server.log()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()
        for mover in self.movers.values():
            assert "Traceback" not in mover.log(), mover.log()

    def copy(self, *arguments, **options):
        return lightloom("copy", "--bus", self.daemon.bus_url, *arguments, **options)


def fill(folder, sizes, seed=1):
    """`sizes` maps paths below the folder to the sizes of files of random bytes."""
    generator = random.Random(seed)
    for name, size in sizes.items():
        path = folder / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(generator.randbytes(size))


def tree(folder):
    """All that a copy keeps."""
    found = {}
    for path in folder.rglob("*"):
        facts = path.lstat()
        if stat.S_ISREG(facts.st_mode):
            found[path.relative_to(folder)] = facts.st_mode, facts.st_mtime_ns, path.read_bytes()
        elif stat.S_ISDIR(facts.st_mode):
            found[path.relative_to(folder)] = facts.st_mode
    return found


def partial_files(folder):
    return list(folder.rglob(".lightloom-*"))
