"""`lightloom copy` over the loopback, against `rsync -a` and one `sync`, and for one small file."""

import os
import random
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from tests.benchmarks.copy_tools import Ends, Rsync
from tests.benchmarks.table import print_table, verdict
from tests.support.sites import Sites

ROUNDS = 3
NETWORK = {"link_rate": "400Gbps", "tick": "1s"}
LARGE_BYTES, SMALL_FILES = 2 * 10**9, 20_000


def one_large(folder, size_bytes=LARGE_BYTES):
    generator = random.Random(1)
    folder.mkdir()
    with (folder / "file").open("wb") as file:
        for _ in range(size_bytes // 10**7):
            file.write(generator.randbytes(10**7))
    return folder


def many_small(folder, count=SMALL_FILES):
    generator = random.Random(1)
    for number in range(count):
        (folder / str(number // 200)).mkdir(exist_ok=True, parents=True)
        content = generator.randbytes(generator.randint(1000, 64_000))
        (folder / f"{number // 200}/{number}").write_bytes(content)
    return folder


def seconds_to_copy(sites, source, tool=None, timeout=900):
    """From a's folder `source` to b, from the start of the command to its end. The copy is then compared."""
    target = Path(tempfile.mkdtemp(dir=sites.roots["b"])) / "copy"
    name = target.relative_to(sites.roots["b"])
    os.sync()
    started = time.perf_counter()
    result = (
        tool.run(source, name, timeout)
        if tool
        else sites.copy("-r", f"a:{source.name}", f"b:{name}", timeout=timeout)
    )
    seconds = time.perf_counter() - started
    assert result.returncode == 0, result.stderr
    subprocess.run(["diff", "-rq", source, target], check=True)
    # ext4 is slow to make files where many were just removed, so small ones stay until the end.
    for large in (path for path in target.iterdir() if path.is_file()):
        large.unlink()
    return seconds


def peak_bytes(server):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1])


def one_small_file(sites):
    """The median seconds beyond those of a dry run, which starts the command and asks about both ends."""
    (sites.roots["a"] / "small").write_bytes(random.Random(1).randbytes(32_000))

    def seconds(number, *flags):
        started = time.perf_counter()
        assert sites.copy(*flags, "a:small", f"b:small{number}").returncode == 0
        return time.perf_counter() - started

    return statistics.median(-seconds(number, "--dry-run") + seconds(number) for number in range(11))


def run():
    if not Rsync.is_installed():
        print("\nSkipped: needs rsync")
        return
    times = []
    with (
        tempfile.TemporaryDirectory() as directory,
        Sites(Path(directory), {"a": 1, "b": 1}, network=NETWORK) as sites,
        Rsync(Path(directory), sites.roots["b"], Ends()) as rsync,
    ):
        for make in (many_small, one_large):
            source = make(sites.roots["a"] / make.__name__)
            rounds = [[seconds_to_copy(sites, source, tool) for tool in (None, rsync)] for _ in range(ROUNDS)]
            times.append([statistics.median(column) for column in zip(*rounds, strict=True)])
        small, peak = one_small_file(sites), max(map(peak_bytes, sites.movers.values()))
    labels = "20,000 files of 1 to 64 kB", "one file of 2 GB"
    rows = [
        (label, f"{ours:.1f} s", f"{theirs:.1f} s")
        for label, (ours, theirs) in zip(labels, times, strict=True)
    ]
    print_table(("Copy", "Lightloom", "rsync and sync"), rows)
    ratio = times[0][0] / times[0][1]
    targets = [
        ("small files, Lightloom / rsync", f"{ratio:.2f}", "2 or less", verdict(ratio <= 2)),
        ("one small file on a lit circuit", f"{small:.3f} s", "0.333 s or less", verdict(small <= 1 / 3)),
        ("peak memory of a mover", f"{peak / 1e6:.0f} MB", "under 200 MB", verdict(peak < 200e6)),
    ]
    print_table(("What", "Measured", "Target", ""), targets)
