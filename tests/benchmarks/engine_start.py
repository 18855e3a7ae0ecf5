"""What a million waiting transfers cost the engine: the time to take them on, and memory."""

import resource
import sys
import time

from tests.benchmarks.scene import ARRIVALS, WAITING, Scene, empty_engine
from tests.benchmarks.table import print_table

_TICKS = 150


def _peak_megabytes():
    bytes_a_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_a_unit / 1e6


def run():
    scene, before = Scene("uniform"), _peak_megabytes()
    engine, submit_seconds = empty_engine(keep_bound=True), 0.0
    for batch in scene.batches(WAITING):
        start = time.process_time()
        engine.submit(batch)
        submit_seconds += time.process_time() - start
    start = time.process_time()
    engine.plan(0)
    plan_seconds = time.process_time() - start
    for tick in range(1, _TICKS):
        engine.credit()
        engine.submit(*scene.batches(ARRIVALS, float(tick)))
        engine.plan(tick)
    rows = [
        (f"{WAITING:,} submits", f"{submit_seconds:.1f} s"),
        ("the first plan, with the lower bound", f"{plan_seconds:.1f} s"),
        (
            f"growth of peak memory after {_TICKS} ticks, with the keys",
            f"{_peak_megabytes() - before:.0f} MB",
        ),
    ]
    print_table(("Engine start", "Measured"), rows)
