"""What a policy in Python costs, and how the cost of dependencies grows. Both are ratios of CPU time."""

import asyncio
import gc
import tempfile
import time
from pathlib import Path

import structlog

import lightloom
from controller.analysis.simulation.simulator import simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.compiled import engine_build
from tests.benchmarks.table import print_table, verdict
from tests.benchmarks.workloads import WORKLOADS
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

HDF = lightloom.Ranking(rank=lambda t: -t.weight / t.size)


def _timed(function, *arguments, **keywords):
    gc.collect()
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def _rankings():
    for name in ("facebook-1", "facebook-3", "web-search-0.7"):
        try:
            demand = TraceColumns.of(WORKLOADS[name].rows())
        except FileNotFoundError as error:
            print(f"skipped {name}: {error}")
            continue
        scenario = WORKLOADS[name].scenario(demand, WORKLOADS[name].delays_ticks[0])
        runs = [_timed(simulate, demand, scenario, own=own) for own in (None, HDF) * 3]
        assert runs[0][0] == runs[1][0]
        built_in, own = (min(seconds for _, seconds in runs[first::2]) for first in (0, 1))
        yield name, f"{built_in:.2f}", f"{own:.2f}", f"{own / built_in:.2f}", verdict(own <= 2 * built_in)


def _group_and_dependants(count):
    each = {"size": 1, "src": "a", "dst": "b"}
    members = [{"id": f"m{number}", "group": "g", **each} for number in range(count)]
    return members + [{"id": f"w{number}", "depends_on": ["g"], **each} for number in range(count)]


@virtual
async def _in_the_daemon(requests):
    with tempfile.TemporaryDirectory() as directory:
        async with Rig(Path(directory), network={"link_rate": "10Gbps"}) as rig:
            rig.send({"id": "first", "group": "g", "src": "c", "dst": "d", "size": "100GB"})
            for start in range(0, len(requests), 1000):
                rig.send(requests[start : start + 1000])
            while rig.service.health.outcomes["completed"] <= len(requests):  # noqa: ASYNC110
                await asyncio.sleep(1)


def _dependencies():
    for name, work in ("simulator", lightloom.simulate), ("daemon", _in_the_daemon):
        work(_group_and_dependants(10))
        small, large = (_timed(work, _group_and_dependants(count))[1] for count in (2500, 10_000))
        yield name, f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}", verdict(large <= 6 * small)


def run():
    print(f"The engine is {engine_build()}.")
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    print_table(("Workload", "`hdf` s", "As a `Ranking` s", "Ratio", "At most 2"), list(_rankings()))
    titles = ("N wait for a group of N", "2,500: s", "10,000: s", "Ratio", "Near 4, and not 16")
    print_table(titles, list(_dependencies()))
