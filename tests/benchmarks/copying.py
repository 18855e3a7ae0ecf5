"""`lightloom copy` against `rsync --fsync` to its daemon, over the loopback, and the movers' memory."""

import os
import random
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from tests.benchmarks.table import print_table, verdict
from tests.support.processes import Server, free_port, listening
from tests.support.sites import Sites

ROUNDS = 3
NETWORK = {"link_rate": "400Gbps", "tick": "250ms"}


class Rsyncd(Server):
    def __init__(self, directory, root):
        self.port = free_port()
        owner = f"uid = {os.getuid()}\ngid = {os.getgid()}\n" if os.getuid() == 0 else ""
        config = directory / "rsyncd.conf"
        config.write_text(f"use chroot = no\n{owner}[b]\npath = {root}\nread only = no\n")
        flags = [
            "--daemon",
            "--no-detach",
            "--address=127.0.0.1",
            f"--port={self.port}",
            f"--config={config}",
        ]
        super().__init__(["rsync", *flags], directory / "rsyncd.log")

    def ready(self):
        return listening(self.port)


def one_large(folder, generator):
    with (folder / "file").open("wb") as file:
        for _ in range(200):
            file.write(generator.randbytes(10**7))


def many_small(folder, generator):
    for number in range(20_000):
        (folder / str(number // 200)).mkdir(exist_ok=True)
        (folder / f"{number // 200}/{number}").write_bytes(
            generator.randbytes(generator.randint(1000, 64_000))
        )


def seconds_of(command, source, target):
    """From the start of the command to its end. The copy is then compared, and removed."""
    os.sync()
    started = time.perf_counter()
    result = command()
    seconds = time.perf_counter() - started
    assert result.returncode == 0, result.stderr
    subprocess.run(["diff", "-rq", source, target], check=True)
    shutil.rmtree(target)
    return seconds


def peak_bytes(server):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1])


def measure(sites, rsyncd, make):
    """The median seconds of each, taking turns."""
    name = make.__name__
    source, target = (sites.roots[node] / name for node in "ab")
    source.mkdir()
    make(source, random.Random(1))
    rsync = ["rsync", "-a", "--fsync", f"{source}/", f"rsync://127.0.0.1:{rsyncd.port}/b/{name}"]
    commands = (
        lambda: sites.copy("-r", f"a:{name}", f"b:{name}", timeout=900),
        lambda: subprocess.run(rsync),
    )
    rounds = [[seconds_of(command, source, target) for command in commands] for _ in range(ROUNDS)]
    shutil.rmtree(source)
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def run():
    if not shutil.which("rsync"):
        print("\nSkipped: needs rsync")
        return
    rows = []
    with (
        tempfile.TemporaryDirectory() as directory,
        Sites(Path(directory), {"a": 1, "b": 1}, network=NETWORK) as sites,
        Rsyncd(Path(directory), sites.roots["b"]) as rsyncd,
    ):
        for label, make in (("one file of 2 GB", one_large), ("20,000 files of 1 to 64 kB", many_small)):
            ours, theirs = measure(sites, rsyncd, make)
            rows.append(
                (label, f"{ours:.1f} s", f"{theirs:.1f} s", f"{theirs / ours:.2f}", verdict(ours <= theirs))
            )
        peak = max(map(peak_bytes, sites.movers.values()))
    print_table(("Copy", "Lightloom", "rsync", "Rate against rsync", "At least 1"), rows)
    print_table(("Peak memory of a mover", "Under 200 MB"), [(f"{peak / 1e6:.0f} MB", verdict(peak < 200e6))])
