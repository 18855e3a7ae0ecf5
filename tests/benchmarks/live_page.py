"""What one update of the live page costs the browser and the daemon, at 1,000 nodes of degree 8."""

import random
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from controller.client import Client, Submission
from tests.benchmarks.table import print_table
from tests.support.daemon import Daemon
from tests.support.needs import program

NODES = {f"node-{number}": 8 for number in range(1000)}
BATCH = 20_000
UPDATES = 20


def run():
    rows, draw, submitted = [], random.Random(1), 0
    network = {"link_rate": "10Gbps", "tick": "1s"}
    with (
        tempfile.TemporaryDirectory() as directory,
        Daemon(Path(directory), nodes=NODES, network=network) as daemon,
        Client(daemon.bus_url, timeout=300) as client,
    ):
        for goal in (BATCH, 1_040_000):
            while submitted < goal:
                client.submit_many(
                    Submission(*draw.sample(list(NODES), 2), draw.randrange(20, 200) * 10**9)
                    for _ in range(BATCH)
                )
                submitted += BATCH
            browser_seconds, daemon_seconds = _browser_seconds(daemon), _daemon_seconds(daemon)
            state = daemon.state()
            counts = (state["backlog"]["transfers"], state["running_count"], len(state["circuits"]))
            costs = (f"{1000 * seconds:.0f} ms" for seconds in (browser_seconds, daemon_seconds))
            rows.append([*(f"{count:,}" for count in counts), *costs])
    print_table(["Backlog", "Running", "Circuits", "Browser", "Daemon"], rows)


def _browser_seconds(daemon):
    """The mean CPU time of the page's main thread: parsing, scripts, layout and painting."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium", "chromium")).new_page()
        page.goto(daemon.url)
        page.wait_for_selector("canvas")
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        readings = []
        for _ in range(UPDATES + 1):
            page.wait_for_event("request", lambda request: request.url.endswith("/state"))
            metrics = tools.send("Performance.getMetrics")["metrics"]
            readings += [metric["value"] for metric in metrics if metric["name"] == "TaskDuration"]
    return (readings[-1] - readings[0]) / UPDATES


def _daemon_seconds(daemon):
    """The lower quartile of its main thread's CPU time over a request, since some requests meet a tick."""

    def used_seconds():
        return int(Path(f"/proc/{daemon.process.pid}/schedstat").read_text().split()[0]) / 1e9

    costs = []
    for _ in range(5 * UPDATES):
        before = used_seconds()
        daemon.get("/api/v1/state")
        time.sleep(0.01)  # The kernel's count is exact only once the thread sleeps.
        costs.append(used_seconds() - before)
    return statistics.quantiles(costs)[0]
