"""Copies over 1 Gbit/s and 80 ms in the emulated WAN, beside iperf3, GridFTP, rsync and rclone.

Socket buffers are as the host has them. With small files, a tool is stopped after twice Lightloom's time.
"""

import contextlib
import subprocess
import tempfile
from pathlib import Path

from tests.benchmarks.copy_tools import Ends, GridFtp, Iperf3, Rclone, Rsync
from tests.benchmarks.copying import (
    LARGE_BYTES,
    many_small,
    one_large,
    one_small_file,
    peak_bytes,
    seconds_to_copy,
)
from tests.benchmarks.table import print_table, verdict
from tests.support.wan_sites import WanSites

NETWORK = {"link_rate": "1Gbps", "tick": "1s", "round_trip": "80ms", "reconfig_delay": "20ms", "duplex": True}
SMALL_FILE_TOOLS = {"rsync": Rsync, "GridFTP": GridFtp, "rclone": Rclone}


def over_a_circuit(directory):
    return WanSites(directory, {"a": 1, "b": 1}, network=NETWORK)


def through_a_relay(directory):
    """Two fixed links of 80 ms each."""
    links = [{"a": a, "b": b} for a, b in ("ar", "rb")]
    return WanSites(
        directory, dict.fromkeys("arb", 0), network=NETWORK, links=links, scheduler={"policy": "static"}
    )


def beside(sites, kind, node="b"):
    """The circuit that Lightloom has set up stays lit for it."""
    ends = Ends(sites.inside("a"), sites.inside(node), sites.addresses[node])
    return kind(sites.daemon.config_file.parent, sites.roots[node], ends)


def seconds_of(sites, source, kind, limit=900):
    """The `limit`, if it is stopped there."""
    with beside(sites, kind) as tool, contextlib.suppress(subprocess.TimeoutExpired):
        return seconds_to_copy(sites, source, tool, limit)
    return limit


def large_file(sites, first_hop, size_bytes=LARGE_BYTES):
    """The rates of Lightloom and iperf3, and over a circuit that of GridFTP."""
    source = one_large(sites.roots["a"] / "large", size_bytes)
    rates = {"Lightloom": 8 * size_bytes / seconds_to_copy(sites, source)}
    with beside(sites, Iperf3, first_hop) as iperf3:
        rates["iperf3"] = iperf3.bits_per_second(size_bytes)
    if first_hop == "b":
        rates["GridFTP"] = 8 * size_bytes / seconds_of(sites, source, GridFtp)
    return rates


def run():
    if missing := [
        each
        for kind in (Iperf3, *SMALL_FILE_TOOLS.values())
        if not kind.is_installed()
        for each in kind.programs
    ]:
        print(f"\nSkipped: needs {', '.join(missing)}")
        return
    with tempfile.TemporaryDirectory() as directory, through_a_relay(Path(directory)) as sites:
        relayed, peaks = large_file(sites, "r"), list(map(peak_bytes, sites.movers.values()))
    with tempfile.TemporaryDirectory() as directory, over_a_circuit(Path(directory)) as sites:
        direct, lone = large_file(sites, "b"), one_small_file(sites)
        source = many_small(sites.roots["a"] / "many")
        small = {"Lightloom": seconds_to_copy(sites, source)}
        limit = 2 * small["Lightloom"]
        small |= {name: seconds_of(sites, source, kind, limit) for name, kind in SMALL_FILE_TOOLS.items()}
        peak = max(*peaks, *map(peak_bytes, sites.movers.values()))
    rows = [("one file of 2 GB", name, f"{rate / 1e6:.0f} Mbit/s") for name, rate in direct.items()]
    rows += [("through a relay", name, f"{rate / 1e6:.0f} Mbit/s") for name, rate in relayed.items()]
    rows += [
        ("20,000 files of 1 to 64 kB", name, "over " * (seconds == limit) + f"{seconds:.1f} s")
        for name, seconds in small.items()
    ]
    print_table(("Copy", "Tool", "Measured"), [*rows, ("one small file", "Lightloom", f"{lone:.3f} s")])
    at_least = [
        ("one file, rate / iperf3's", direct["Lightloom"] / direct["iperf3"], 0.75),
        ("one file, rate / GridFTP's", direct["Lightloom"] / direct["GridFTP"], 1),
        ("through a relay, rate / iperf3's", relayed["Lightloom"] / relayed["iperf3"], 0.6),
        ("small files, rate / rsync's", small["rsync"] / small["Lightloom"], 0.5),
        *(
            (f"small files, rate / {name}'s", small[name] / small["Lightloom"], 1)
            for name in ("GridFTP", "rclone")
        ),
    ]
    targets = [
        (what, f"{ratio:.2f}", f"{least} or more", verdict(ratio >= least)) for what, ratio, least in at_least
    ]
    targets.append(("peak memory of a mover", f"{peak / 1e6:.0f} MB", "under 200 MB", verdict(peak < 200e6)))
    print_table(("What", "Measured", "Target", ""), targets)
