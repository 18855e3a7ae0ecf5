"""One engine step (arrivals, selection, ports, progress) against the obvious HDF."""

import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from controller.compiled import engine_build
from tests.benchmarks.scene import ARRIVALS, ENDS, WAITING, Scene, baseline_seconds, empty_engine
from tests.benchmarks.table import print_table, verdict

_WARM_UP_TICKS, _TICKS = 5, 40
_ROUNDS = 3
"""The contestants take turns, since a shared machine changes its speed from one minute to the next."""


class Steps(NamedTuple):
    median_seconds: float
    longest_seconds: float
    completed: float
    """In the median tick."""
    waiting: int
    """At the end."""


def steps(ends, waiting=WAITING, policy="hdf", ageing_seconds=None, ticks=_TICKS):
    scene, engine = Scene(ends), empty_engine(policy, ageing_seconds)
    for batch in scene.batches(waiting):
        engine.submit(batch)
    seconds, completed = [], []
    for tick in range(_WARM_UP_TICKS + ticks):
        (arrivals,) = scene.batches(ARRIVALS, float(tick))
        start = time.process_time()
        engine.submit(arrivals)
        engine.plan(tick, tick)
        completed.append(len(engine.credit().completed))
        seconds.append(time.process_time() - start)
    seconds, completed = seconds[_WARM_UP_TICKS:], completed[_WARM_UP_TICKS:]
    return Steps(statistics.median(seconds), max(seconds), statistics.median(completed), len(engine))


def on_a_fresh_heap(measure, *arguments, **options):
    """The holes that an earlier million objects left would scatter the next, and slow every access."""
    with ProcessPoolExecutor(1) as process:
        return process.submit(measure, *arguments, **options).result()


def _round(ends):
    return (
        on_a_fresh_heap(baseline_seconds, ends),
        on_a_fresh_heap(steps, ends),
        on_a_fresh_heap(steps, ends, WAITING // 10),
        on_a_fresh_heap(steps, ends, policy="gain"),
    )


def run():
    print(f"The engine is {engine_build()}.")
    runs, targets = [], []
    for ends in ENDS:
        rounds = [_round(ends) for _ in range(_ROUNDS)]
        baseline, hdf, smaller, gain = map(statistics.median_low, zip(*rounds, strict=True))
        runs += [
            (ends, "obvious HDF", f"{WAITING:,}", f"{baseline * 1000:,.0f}", "", ""),
            _row(ends, "`hdf`", hdf),
            _row(ends, "`hdf`", smaller),
            _row(ends, "`gain`", gain),
        ]
        faster = baseline / hdf.median_seconds
        growth = hdf.median_seconds / smaller.median_seconds
        dearer = gain.median_seconds / hdf.median_seconds
        targets += [
            (ends, "baseline / `hdf` step", f"{faster:.1f}", "60 or more", verdict(faster >= 60)),
            (ends, "1,000,000 / 100,000 waiting", f"{growth:.2f}", "3 or less", verdict(growth <= 3)),
            (ends, "`gain` step / `hdf` step", f"{dearer:.2f}", "3 or less", verdict(dearer <= 3)),
        ]
    print_table(("Ends", "Policy", "Waiting at the end", "Median ms", "Longest ms", "Completed a tick"), runs)
    print_table(("Ends", "Ratio", "Measured", "Target", ""), targets)


def _row(ends, policy, result):
    milliseconds = (f"{each * 1000:,.1f}" for each in (result.median_seconds, result.longest_seconds))
    return ends, policy, f"{result.waiting:,}", *milliseconds, f"{result.completed:,.0f}"
