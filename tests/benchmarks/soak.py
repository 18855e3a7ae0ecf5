"""`python -m tests.benchmarks.soak [MINUTES]`: a long run at load 0.8, with a reload every 20 seconds."""

import asyncio
import itertools
import sys
import tempfile
from pathlib import Path

from controller.client import AsyncClient
from controller.replay import Tally, replay
from controller.workloads.generate.distributions import built_in_sizes
from controller.workloads.generate.generators import Poisson
from tests.benchmarks.daemon_rig import store_file
from tests.benchmarks.table import print_table
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto

NODES = {f"n{number}": 4 for number in range(50)}
NETWORK = {"link_rate": "10Gbps", "tick": "100ms", "reconfig_delay": "2ms"}
RELOADS = [
    {"scheduler": {"policy": "gain"}},
    {"nodes": {**NODES, "n7": 0}},
    {"nodes": NODES, "limits": {"backlog": 10**6}},
    {"scheduler": {"policy": "srpt"}},
    {"nodes": {**NODES, "n9": 6, "spare": 2}},
    {"nodes": NODES, "scheduler": {"policy": "hdf"}},
]


def sample(daemon, minute):
    metrics = dict(
        line.split()[:2] for line in daemon.get("/metrics")[1].splitlines() if line.startswith("process")
    )
    return (
        minute,
        f"{float(metrics['process_resident_memory_bytes']) / 1e6:.1f}",
        f"{store_file(daemon).stat().st_size / 1e6:.1f}",
        f"{float(metrics['process_open_fds']):.0f}",
        f"{daemon.metric('backlog_transfers'):.0f}",
        f"{daemon.metric('tick_overruns_total'):.0f}",
    )


async def soak(daemon, minutes):
    arrivals = Poisson(NODES, built_in_sizes("lognormal:500MB:1"), load=0.8, link_bytes_per_second=1.25e9)
    rows, tally, samples = list(arrivals.take(1, None, 60 * minutes)), Tally(), []
    async with AsyncClient(daemon.bus_url) as client:
        feeding = asyncio.create_task(replay(client, rows, tally=tally))
        for step, change in enumerate(itertools.islice(itertools.cycle(RELOADS), 3 * minutes), 1):
            await asyncio.wait([feeding], timeout=20)
            assert await asyncio.to_thread(daemon.reload, **change)
            if step % 6 == 0:
                samples.append(await asyncio.to_thread(sample, daemon, step // 3))
        assert await asyncio.to_thread(daemon.reload, nodes=NODES)
        await feeding
    print_table(("Minute", "Memory, MB", "Store, MB", "Open files", "Backlog", "Overruns"), samples)
    print(f"\n{tally.completed:,} of {len(rows):,} completed; errors in the log: {daemon.errors()}")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as directory,
        Mosquitto(Path(directory, "mosquitto")) as broker,
        Daemon(Path(directory), broker.url, NODES, network=NETWORK, limits={"retention": "2min"}) as running,
    ):
        asyncio.run(soak(running, int(sys.argv[1]) if sys.argv[1:] else 20))
