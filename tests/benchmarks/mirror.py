"""A second run over 200,000 unchanged files, against rsync to its daemon, and the memory that it takes."""

import os
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from tests.benchmarks.table import print_table, verdict
from tests.support.processes import LIGHTLOOM, Server, free_port, listening
from tests.support.sites import Sites

FILES, FILES_PER_FOLDER, ROUNDS = 200_000, 200, 3


class Rsyncd(Server):
    def __init__(self, directory, root):
        self.port, config = free_port(), directory / "rsyncd.conf"
        owner = "uid = 0\ngid = 0\n" if os.getuid() == 0 else ""
        config.write_text(f"use chroot = no\n{owner}[b]\npath = {root}\nread only = no\n")
        flags = ["--no-detach", "--address=127.0.0.1", f"--port={self.port}", f"--config={config}"]
        super().__init__(["rsync", "--daemon", *flags], directory / "rsyncd.log")

    def ready(self):
        return listening(self.port)


def peak_bytes(server):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1])


def plant(source, target, files):
    """The two trees share their empty files, which saves time and makes no difference to a listing."""
    for start in range(0, files, FILES_PER_FOLDER):
        folders = [f"{top}/{start // 20_000}/run{start}" for top in (source, target)]
        for folder in folders:
            Path(folder).mkdir(parents=True)
        for number in range(start, start + FILES_PER_FOLDER):
            os.mknod(original := f"{folders[0]}/event-{number:08}.root", 0o644)
            os.link(original, f"{folders[1]}/event-{number:08}.root")
    for top in (source, target):
        for folder in [top, *top.glob("*/"), *top.glob("*/*/")]:
            os.utime(folder, (0, 0))


def timed(command):
    """Its seconds from start to end, its peak memory, and what it printed."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, 1024 * usage.ru_maxrss, printed


def measure(sites, rsyncd, files):
    source, target = (sites.roots[node] / str(files) for node in "ab")
    plant(source, target, files)
    os.sync()
    flags = ["-r", "--links", "--delete", "--overwrite", "--bus", sites.daemon.bus_url]
    ours = [*LIGHTLOOM, "copy", *flags, f"a:{files}", f"b:{files}"]
    theirs = ["rsync", "-a", "--delete", f"{source}/", f"rsync://127.0.0.1:{rsyncd.port}/b/{files}"]
    copies, rsyncs = zip(*[(timed(ours), timed(theirs)) for _ in range(ROUNDS)], strict=True)
    assert {each[2] for each in copies} == {f"copied 0 files (0 B); {files:,} already there\n"}
    seconds = [statistics.median(each[0] for each in runs) for runs in (copies, rsyncs)]
    return *seconds, max(each[1] for each in copies), max(map(peak_bytes, sites.movers.values()))


def run():
    if not shutil.which("rsync"):
        print("\nSkipped: needs rsync")
        return
    with (
        tempfile.TemporaryDirectory() as directory,
        Sites(Path(directory), {"a": 1, "b": 1}, network={"tick": "250ms"}) as sites,
        Rsyncd(Path(directory), sites.roots["b"]) as rsyncd,
    ):
        results = {files: measure(sites, rsyncd, files) for files in (FILES // 4, FILES)}
    rows = [
        (
            f"{files:,}",
            f"{ours:.2f} s",
            f"{theirs:.2f} s",
            f"{ours / theirs:.1f}",
            *(f"{each / 1e6:.0f} MB" for each in peaks),
        )
        for files, (ours, theirs, *peaks) in results.items()
    ]
    print_table(("Unchanged files", "Lightloom", "rsync", "Ratio", "Memory of copy", "Of a mover"), rows)
    (ours, theirs, *peaks), fewer = results[FILES], results[FILES // 4][2:]
    is_bounded = all(more < 1.25 * less for more, less in zip(peaks, fewer, strict=True))
    print_table(
        ("At most 3 times rsync's time", "Memory within 25%"),
        [(verdict(ours <= 3 * theirs), verdict(is_bounded))],
    )
