"""How closely fair share keeps to the shares, and what it costs the engine."""

import statistics
import time
from dataclasses import replace

import numpy as np

from controller.compiled import engine_build
from tests.benchmarks.engine_step import on_a_fresh_heap
from tests.benchmarks.scene import ARRIVALS, ENDS, WAITING, Scene, empty_engine
from tests.benchmarks.table import print_table, verdict
from tests.support.sharing import FOLLOWERS, HUGE, SLOT, Sharing, network_of

_PRODUCERS = 100
_WARM_UP_TICKS, _TICKS = 100, 60
"""Debts take a while to build up, and repaying them is the work."""


def behind_small_ones(policy, degree, delay):
    """The worst error and the least use of the ports, on one pair and on two, with either share larger."""
    errors, uses = [], []
    for other_end in "bc":
        for shares in ((1, 3), (3, 1)):
            sharing = Sharing(network_of(dict.fromkeys("abc", degree), delay), policy, shares)
            sharing.submit(0, "a", "b", SLOT // 10, 40_000)
            sharing.submit(1, "a", other_end, HUGE)
            moved = sharing.run(1000)
            errors.append(sharing.error(moved))
            uses.append(sum(moved) / (1000 * degree * SLOT))
    return max(errors), min(uses)


def step_seconds(ends, policy, producers=_PRODUCERS, waiting=WAITING):
    """The median step without fair share and with it. The two engines take turns."""
    scene, rng = Scene(ends), np.random.default_rng(2)
    engines = empty_engine(policy), empty_engine(policy, fair_share=True)

    def drawn(count, release=0.0):
        for batch in scene.batches(count, release):
            yield replace(batch, producer=rng.integers(producers, size=len(batch.keys)))

    for batch in drawn(waiting):
        for engine in engines:
            engine.submit(batch)
    seconds = [], []
    for tick in range(_WARM_UP_TICKS + _TICKS):
        (arrivals,) = drawn(ARRIVALS, float(tick))
        for engine, own in zip(engines, seconds, strict=True):
            start = time.process_time()
            engine.submit(arrivals)
            engine.plan(tick, tick)
            engine.credit()
            own.append(time.process_time() - start)
    return [statistics.median(own[_WARM_UP_TICKS:]) for own in seconds]


def accuracy():
    rows = []
    for policy in FOLLOWERS:
        for degree, delay in ((1, 0), (4, 0), (4, 0.5)):
            error, use = behind_small_ones(policy, degree, delay)
            rows.append(
                (policy, str(degree), str(delay), f"{error:.1%}", f"{use:.1%}", verdict(error <= 0.1))
            )
    print_table(
        ("Policy", "Ports", "Delay in ticks", "Worst error", "Least use", "Error of 10% or less"), rows
    )


def cost(policies=("hdf", "gain")):
    rows = []
    for policy in policies:
        for ends in ENDS:
            plain, fair = on_a_fresh_heap(step_seconds, ends, policy)
            figures = f"{plain * 1000:.1f}", f"{fair * 1000:.1f}", f"{fair / plain:.2f}"
            rows.append((policy, ends, *figures, verdict(fair <= 1.5 * plain)))
    print_table(("Policy", "Ends", "Without, ms", "With, ms", "Ratio", "1.5 or less"), rows)


def run():
    print(f"The engine is {engine_build()}.")
    accuracy()
    cost()
