"""What a million waiting transfers cost the engine: the time to take them on, and memory."""

import resource
import sys
import time

from controller.core.engine import Engine
from controller.core.policies.catalogue import make_policy
from tests.benchmarks.scene import ARRIVALS, NETWORK, WAITING, Scene
from tests.benchmarks.table import print_table

_TICKS = 150
"""Enough for the dictionaries of keys to be rebuilt once, which is when memory peaks."""


def _peak_megabytes():
    bytes_a_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_a_unit / 1e6


def run():
    scene, before = Scene("uniform"), _peak_megabytes()
    engine = Engine(NETWORK, make_policy("hdf", NETWORK))
    submit_seconds = 0.0
    for _ in range(WAITING // ARRIVALS):
        jobs = list(scene.jobs(ARRIVALS))
        start = time.process_time()
        for job in jobs:
            engine.submit(*job)
        submit_seconds += time.process_time() - start
    start = time.process_time()
    engine.plan(0)
    plan_seconds = time.process_time() - start
    for tick in range(1, _TICKS):
        engine.credit()
        for job in scene.jobs(ARRIVALS, float(tick)):
            engine.submit(*job)
        engine.plan(tick)
    rows = [
        (f"{WAITING:,} submits", f"{submit_seconds:.1f} s"),
        ("the first plan", f"{plan_seconds:.1f} s"),
        (
            f"growth of peak memory after {_TICKS} ticks, with the keys",
            f"{_peak_megabytes() - before:.0f} MB",
        ),
    ]
    print_table(("Engine start", "Measured"), rows)
