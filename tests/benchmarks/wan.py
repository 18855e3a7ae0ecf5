"""Real bytes through the emulated WAN against the simulator. It runs in real time, about 50 s a row."""

import asyncio
import contextlib
import dataclasses
import io
import os
import tempfile
from pathlib import Path

from controller.demo.emulated import EmulatedWan, simulated_mean_flow_time
from controller.demo.networks import EMULATED, traffic, write_config
from controller.demo.run import show
from controller.errors import RunError
from tests.benchmarks.table import print_table, verdict

SMALL_PAIRS = dataclasses.replace(
    EMULATED,
    nodes={**EMULATED.nodes, **{f"{name}-2": node for name, node in EMULATED.nodes.items()}},
    load=0.1,
    sizes="lognormal:100kB:1",
)
FAR = dataclasses.replace(EMULATED, round_trip="80ms")
RUNS = [
    ("the demo", EMULATED, "hdf"),
    ("the demo", EMULATED, "fifo"),
    ("the demo", EMULATED, "mesh"),
    ("the demo at 80 ms", FAR, "hdf"),
    ("the demo at 80 ms", FAR, "mesh"),
    ("many small pairs", SMALL_PAIRS, "hdf"),
    ("many small pairs", SMALL_PAIRS, "mesh"),
]


def mean_flow_times(scene, policy):
    """Measured, and simulated without distance."""
    with tempfile.TemporaryDirectory() as directory, contextlib.redirect_stderr(io.StringIO()):
        config = write_config(Path(directory), scene, policy)
        rows, wan = traffic(config, scene, 30, 1), EmulatedWan(config)
        outcome = asyncio.run(show(config, rows, wan))
    assert wan.bytes_verified() == sum(row.size for row in rows)
    near = dataclasses.replace(config, network=dataclasses.replace(config.network, round_trip=None))
    return outcome.tally.mean_flow_time, simulated_mean_flow_time(near, rows)


def run():
    rows, means, gaps = [], {}, {}
    for workload, scene, policy in RUNS:
        try:
            measured, simulated = mean_flow_times(scene, policy)
        except RunError as error:
            if "the netns backend needs" not in str(error) and "cannot make a network" not in str(error):
                raise
            print(f"\nSkipped: {error}")
            return
        means[workload, policy], gaps[workload, policy] = measured, measured / simulated - 1
        times = f"{measured:.2f} s", f"{simulated:.2f} s", f"{gaps[workload, policy]:+.1%}"
        rows.append((workload, f"`{policy}`", *times, f"{os.getloadavg()[0]:.1f}"))
    print_table(("Workload", "Policy", "Measured", "Simulated", "Difference", "Load average"), rows)
    worst = max(abs(gap) for (workload, _), gap in gaps.items() if workload == "the demo")
    far = 1 + max(gaps["the demo at 80 ms", policy] for policy in ("hdf", "mesh"))
    fifo = means["the demo", "hdf"] / means["the demo", "fifo"]
    mesh = means["many small pairs", "mesh"] / means["many small pairs", "hdf"]
    targets = [
        ("the demo's largest difference", f"{worst:.1%}", "15% or less", verdict(worst <= 0.15)),
        ("at 80 ms, the worse policy / simulated", f"{far:.2f}", "1.3 or less", verdict(far <= 1.3)),
        ("the demo, `hdf` / `fifo`", f"{fifo:.2f}", "below 1", verdict(fifo < 1)),
        ("many small pairs, `mesh` / `hdf`", f"{mesh:.2f}", "0.5 or less", verdict(mesh <= 0.5)),
    ]
    print_table(("Mean flow time", "Measured", "Target", ""), targets)
