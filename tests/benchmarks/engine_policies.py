"""The cost of a step under each policy, from one waiting transfer to a million."""

import time

from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies import POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from tests.benchmarks.engine_step import on_a_fresh_heap, steps
from tests.benchmarks.table import print_table
from tests.support.instances import Job, submit

_SMALL_TICKS = 10_000


def _small_step_seconds(policy, ageing_seconds):
    """Four nodes, and in each tick one small transfer that needs a new circuit."""
    network = Network(dict.fromkeys("abcd", 2), slot_bytes=10, dark_bytes=1)
    engine = Engine(network, make_policy(policy, network, ageing_seconds))
    start = time.process_time()
    for tick in range(_SMALL_TICKS):
        submit(engine, Job(str(tick), "abc"[tick % 3], "d", 5, 1.0, tick, tick))
        engine.plan(tick, tick)
        engine.credit()
    return (time.process_time() - start) / _SMALL_TICKS


def run():
    rows = []
    for policy, ageing_seconds in [*((name, None) for name in POLICY_NAMES), ("hdf", 60.0)]:
        large = on_a_fresh_heap(steps, "uniform", policy=policy, ageing_seconds=ageing_seconds, ticks=5)
        rows.append(
            (
                f"`{policy}`" + (" with ageing" if ageing_seconds else ""),
                f"{_small_step_seconds(policy, ageing_seconds) * 1e6:.0f}",
                f"{large.median_seconds * 1e3:,.0f}",
            )
        )
    print_table(("Policy", "4 nodes, microseconds", "1,000,000 waiting, ms"), rows)
