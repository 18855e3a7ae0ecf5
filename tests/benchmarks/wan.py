"""Real bytes through the emulated WAN against the simulator. It runs in real time, about 50 s a policy."""

import json
import os

from tests.benchmarks.table import print_table, verdict
from tests.support.processes import lightloom


def run():
    rows, means, gaps = [], {}, []
    for policy in ("hdf", "fifo"):
        result = lightloom("demo", "--wan", "--json", "--policy", policy, timeout=300)
        if result.returncode:
            if "the netns backend needs" in result.stderr or "cannot make a network" in result.stderr:
                print(f"\nSkipped: {result.stderr.splitlines()[-1]}")
                return
            raise SystemExit(result.stderr)
        figures = json.loads(result.stdout)
        means[policy], simulated = figures["mean_flow_time"], figures["simulated_mean_flow_time"]
        gaps.append(means[policy] / simulated - 1)
        times = f"{means[policy]:.2f} s", f"{simulated:.2f} s", f"{gaps[-1]:+.1%}"
        rows.append((f"`{policy}`", *times, f"{figures['bytes_verified']:,}", f"{os.getloadavg()[0]:.1f}"))
    print_table(("Policy", "Measured", "Simulated", "Difference", "Bytes verified", "Load average"), rows)
    worst, ratio = max(map(abs, gaps)), means["hdf"] / means["fifo"]
    targets = [
        ("largest difference", f"{worst:.1%}", "15% or less", verdict(worst <= 0.15)),
        ("measured `hdf` / `fifo`", f"{ratio:.2f}", "below 1", verdict(ratio < 1)),
    ]
    print_table(("Mean flow time", "Measured", "Target", ""), targets)
