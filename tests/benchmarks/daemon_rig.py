"""What the daemon's benchmarks share: a real Mosquitto, and a daemon with a full store."""

import contextlib
import itertools
import re
import tempfile
import time
from pathlib import Path

from controller.protocol.requests import Submit
from controller.service.store.records import Accepted, Changes, Marks
from controller.service.store.sqlite import SqliteStore
from tests.benchmarks.scene import DEGREE, NODES
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto

REQUESTS, EVENTS = "lightloom/v1/request/bench", "lightloom/v1/event/bench"


@contextlib.contextmanager
def scene_daemon(tick="1s"):
    """Yields the broker, and a daemon that has not been started."""
    network = {"link_rate": "10Gbps", "tick": tick, "reconfig_delay": "100ms"}
    with tempfile.TemporaryDirectory() as directory, Mosquitto(Path(directory, "mosquitto")) as broker:
        nodes = dict.fromkeys(NODES, DEGREE)
        yield (
            broker,
            Daemon(Path(directory), broker.url, nodes, network=network, switch={"switch_seconds": 0}),
        )


def store_file(daemon):
    return daemon.config_file.with_name("lightloom.db")


def as_row(job, release):
    return Accepted(job.arrival + 1, job.key, job.src, job.dst, job.size, job.weight, release, None, 0)


def as_request(job):
    return Submit(job.key.partition("/")[2], job.src, job.dst, job.size, job.weight)


def fill_store(daemon, jobs):
    with contextlib.closing(SqliteStore(store_file(daemon))) as store:
        fill(store, jobs)


def fill(store, jobs):
    store.acquire()
    while page := list(itertools.islice(jobs, 500)):
        release = time.time() - 1
        store.commit(
            Changes([as_row(job, release) for job in page]), Marks(last_arrival=page[-1].arrival + 1)
        )


def peak_megabytes(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def cpu_seconds(daemon):
    """Of all its threads. Unlike wall time, it means something on a busy machine too."""
    threads = Path(f"/proc/{daemon.process.pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def seconds_of(job, clock=time.perf_counter):
    started = clock()
    job()
    return clock() - started
