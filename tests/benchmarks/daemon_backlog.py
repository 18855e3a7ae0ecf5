"""The daemon as a process with a million waiting transfers: tick, memory, restart and queries."""

import asyncio
import contextlib
import sqlite3
import time
from statistics import median, quantiles

from controller import mqtt
from controller.client import Client
from controller.client.connection import resolve_bus
from controller.protocol.messages import Event, Topology, decode, encode
from tests.benchmarks import scene
from tests.benchmarks.daemon_rig import (
    EVENTS,
    REQUESTS,
    as_request,
    cpu_seconds,
    fill_store,
    peak_megabytes,
    scene_daemon,
    seconds_of,
    store_file,
)
from tests.benchmarks.table import print_table, verdict
from tests.support.processes import wait_for

TICKS, ROUNDS = 120, 3
TOPOLOGY = "lightloom/v1/topology"
SMALL_BACKLOG = 100_000


async def tick_seconds(daemon, supply):
    """Two lists, with an entry for each tick.

    The first has the time from its boundary until a subscriber has its completions and the next topology.
    The second has the daemon's CPU time from its last `accepted` until the next arrivals are sent.
    """
    heard, cpu, answered_at = [], [], []

    def send_arrivals():
        if answered_at:
            cpu.append(cpu_seconds(daemon) - answered_at[-1])
            answered_at.clear()
        requests = list(map(as_request, supply.jobs(scene.ARRIVALS)))
        for start in range(0, len(requests), 500):
            link.publish(REQUESTS, encode(requests[start : start + 500]))

    async with mqtt.connect(resolve_bus(daemon.bus_url, {}), [EVENTS, TOPOLOGY]) as link:
        ticks = 0
        while ticks < TICKS + 3:
            delivery = await link.receive()
            heard.append((time.time(), delivery))
            if delivery.topic == TOPOLOGY:
                ticks += 1
                asyncio.get_running_loop().call_later(0.2, send_arrivals)
            elif b"accepted" in delivery.payload[:40]:
                answered_at.append(cpu_seconds(daemon))
    boundaries, done = {}, {}
    for moment, delivery in heard:
        if delivery.topic == TOPOLOGY:
            done[decode(delivery.payload, Topology).tick - 1] = moment
        elif completions := [each for each in decode(delivery.payload, list[Event]) if each.tick is not None]:
            boundaries[completions[-1].tick] = completions[-1].completion
            done[completions[-1].tick] = moment
    return [done[tick] - boundaries[tick] for tick in sorted(boundaries)[1:-1]][-TICKS:], cpu


def query_seconds(daemon):
    with Client(daemon.bus_url, producer="bench") as client:
        client.submit(*scene.NODES[:2], 2**60, id="probe")
        queries = (
            lambda: daemon.get("/metrics"),
            lambda: daemon.get("/api/v1/state"),
            lambda: client.status("probe"),
        )
        return [median(seconds_of(query) for _ in range(41)) for query in queries]


def read_rows(daemon):
    with contextlib.closing(sqlite3.connect(store_file(daemon))) as connection:
        connection.execute("SELECT * FROM lightloom_transfers").fetchall()


async def restart_ratios(daemon):
    """Seconds to the first circuits, and their ratio to a bare read: in wall time, then in CPU time."""
    started, cpu_before = time.perf_counter(), time.process_time()
    read_rows(daemon)
    bare, bare_cpu = time.perf_counter() - started, time.process_time() - cpu_before
    # Asking over HTTP again and again would slow it down.
    async with mqtt.connect(resolve_bus(daemon.bus_url, {}), [TOPOLOGY]) as link:
        daemon.start(wait=False)
        try:
            while (await asyncio.wait_for(link.receive(), 300)).retained:
                pass
            seconds, cpu = time.perf_counter() - started - bare, cpu_seconds(daemon)
        finally:
            daemon.stop()
    return seconds, seconds / bare, cpu, cpu / bare_cpu


def totals(daemon):
    return daemon.metric("tick_duration_seconds_sum"), cpu_seconds(daemon), daemon.metric("ticks_total")


def measure(ends):
    supply = scene.Scene(ends)
    with scene_daemon() as (_, daemon):
        fill_store(daemon, supply.jobs(scene.WAITING))
        baseline = scene.baseline_seconds(ends)
        rounds = [asyncio.run(restart_ratios(daemon)) for _ in range(ROUNDS)]
        restart = list(map(median, zip(*rounds, strict=True)))
        with daemon:
            wait_for(lambda: daemon.metric("ticks_total") > 1, "the first ticks")
            before = totals(daemon)
            ticks, tick_cpu = asyncio.run(tick_seconds(daemon, supply))
            work, cpu, count = (now - then for now, then in zip(totals(daemon), before, strict=True))
            large, memory = query_seconds(daemon), peak_megabytes(daemon)
            waiting = daemon.metric("backlog_transfers")
    with scene_daemon() as (_, daemon):
        fill_store(daemon, scene.Scene(ends).jobs(SMALL_BACKLOG))
        with daemon:
            wait_for(lambda: daemon.state()["circuits"], "the first circuits")
            small = query_seconds(daemon)
    tick, slowest = median(ticks), quantiles(ticks, n=100)[98]
    for name, seconds in (
        ("tick_duration_seconds (mean)", work / count),
        ("boundary to subscriber", tick),
        ("a tick in CPU time", median(tick_cpu)),
    ):
        ratio = f"{baseline / seconds:.1f}x faster than the baseline"
        yield name, ends, f"{1000 * seconds:.0f} ms", ratio, verdict(baseline / seconds >= 20)
    yield (
        "its p99",
        ends,
        f"{1000 * slowest:.0f} ms",
        f"{slowest / tick:.1f}x the median",
        verdict(slowest < 3 * tick),
    )
    yield "CPU time a tick, with intake and filing", ends, f"{1000 * cpu / count:.0f} ms", "", ""
    yield "peak memory", ends, f"{memory:.0f} MB", f"{waiting:,.0f} waiting by then", verdict(memory <= 350)
    for name, seconds, ratio in (("restart to first circuits", *restart[:2]), ("its CPU time", *restart[2:])):
        yield name, ends, f"{seconds:.1f} s", f"{ratio:.1f}x a bare read", verdict(ratio <= 2.5)
    for name, few, many in zip(("/metrics", "/api/v1/state", "status"), small, large, strict=True):
        yield (
            name,
            ends,
            f"{1000 * many:.1f} ms",
            f"{many / few:.1f}x that at 100,000",
            verdict(many < 2 * few),
        )


def run():
    print_table(
        ("What", "Ends", "Median", "Ratio", "Target"), [row for ends in scene.ENDS for row in measure(ends)]
    )
