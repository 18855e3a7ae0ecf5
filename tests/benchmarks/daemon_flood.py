"""A million tiny transfers on one pair, which one circuit could carry in a single tick, on PostgreSQL."""

import contextlib
import tempfile
import time
from pathlib import Path
from statistics import median

from controller.config import StoreConfig
from controller.service.store import make_store
from tests.benchmarks.daemon_rig import fill, seconds_of
from tests.benchmarks.table import print_table, verdict
from tests.support.daemon import Daemon
from tests.support.instances import Job
from tests.support.mosquitto import Mosquitto
from tests.support.postgres import Postgres
from tests.support.processes import wait_for

TRANSFERS = 1_000_000


def tiny_jobs(count):
    return (Job(f"bench/t{number}", "a", "b", 1, 1.0, 0.0, number) for number in range(count))


@contextlib.contextmanager
def flooded_daemon(url, count, **sections):
    with contextlib.closing(make_store(StoreConfig(url))) as store:
        fill(store, tiny_jobs(count))
    with (
        tempfile.TemporaryDirectory() as directory,
        Mosquitto(Path(directory, "mosquitto")) as broker,
        Daemon(Path(directory), broker.url, store={"url": url}, **sections) as daemon,
    ):
        yield daemon


def draining(url):
    with flooded_daemon(url, TRANSFERS, network={"link_rate": "10Gbps", "tick": "1s"}) as daemon:
        started = time.perf_counter()
        wait_for(
            lambda: daemon.metric("ticks_total") and not daemon.metric("backlog_transfers"), "the end", 300
        )
        seconds, ticks = time.perf_counter() - started, daemon.metric("ticks_total")
        work, leads = daemon.metric("tick_duration_seconds_sum") / ticks, daemon.log().count('"leading"')
        return [
            ("all completed", f"{seconds:.0f} s in {ticks:.0f} ticks of {work:.2f} s", ""),
            ("times that it lost the lead", leads - 1, verdict(leads == 1)),
        ]


def state_with_many_running(url):
    network, limits = {"link_rate": "10Gbps", "tick": "1h"}, {"transfers_per_tick": TRANSFERS}
    with flooded_daemon(url, 100_000, network=network, limits=limits) as daemon:
        wait_for(lambda: daemon.state()["running_count"] == 100_000, "the first plan")
        seconds = median(seconds_of(lambda: daemon.get("/api/v1/state")) for _ in range(21))
        return "/api/v1/state with 100,000 running", f"{1000 * seconds:.0f} ms", ""


def run():
    with Postgres() as postgres:
        rows = [*draining(postgres.new_database()), state_with_many_running(postgres.new_database())]
    print_table(("What", "Measured", "Target"), rows)
