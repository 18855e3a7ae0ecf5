"""Durable intake through Mosquitto, against its bare parts, and the daemon under a flood."""

import asyncio
import contextlib
import socket
import sqlite3
import time
from statistics import median

import aiomqtt
import msgpack

from controller import mqtt
from controller.client import AsyncClient
from controller.client.connection import resolve_bus
from controller.protocol.messages import encode
from controller.service.store.schema import MIGRATIONS
from tests.benchmarks import scene
from tests.benchmarks.daemon_rig import (
    EVENTS,
    REQUESTS,
    as_request,
    as_row,
    cpu_seconds,
    peak_megabytes,
    scene_daemon,
    seconds_of,
    store_file,
)
from tests.benchmarks.table import print_table, verdict

REPEATS = 3
NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]


def jobs(count):
    return list(scene.Scene("uniform").jobs(count))


def payloads(count, batch):
    requests = list(map(as_request, jobs(count)))
    return [encode(requests[at : at + batch] if batch > 1 else requests[at]) for at in range(0, count, batch)]


async def queue_up(bus_url, messages, topic=REQUESTS):
    async with mqtt.connect(resolve_bus(bus_url, {}), []) as link:
        for payload in messages:
            link.publish(topic, payload)
            await link.wait_for_room(2**20)
        await link.drain()


def daemon_rate(count, batch):
    """Requests a second, and for each second of CPU time, while it drains a queue and no tick runs."""

    async def answers(broker, daemon):
        await queue_up(broker.url, payloads(count, batch))
        async with mqtt.connect(resolve_bus(broker.url, {}), [EVENTS]) as link:
            daemon.start(wait=False)
            first = len(msgpack.unpackb((await link.receive()).payload))
            started, cpu, seen = time.perf_counter(), cpu_seconds(daemon), first
            while seen < count:
                unpacker = msgpack.Unpacker()
                unpacker.feed((await link.receive()).payload[:5])
                seen += unpacker.read_array_header()
            seconds = time.perf_counter() - started, cpu_seconds(daemon) - cpu
            return [(count - first) / each for each in seconds]

    with scene_daemon(tick="1h") as (broker, daemon), daemon:
        daemon.stop()
        return asyncio.run(answers(broker, daemon))


def bare_commits(count, batch, clock=time.perf_counter):
    """The seconds of each commit of the same rows to the same table."""
    rows = [tuple(as_row(job, 1e9)) for job in jobs(count)]
    with scene_daemon() as (_, daemon), contextlib.closing(sqlite3.connect(store_file(daemon))) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        connection.execute(
            next(each for each in MIGRATIONS[0] if "transfers" in each).format(row_id="INTEGER")
        )

        def commit(at):
            with connection:
                connection.executemany(
                    "INSERT INTO lightloom_transfers VALUES (?,?,?,?,?,?,?,?,?)", rows[at : at + batch]
                )

        return [seconds_of(lambda at=at: commit(at), clock) for at in range(0, count, batch)]


async def bare_consumer_rate(count):
    with scene_daemon() as (broker, _):
        options = {"hostname": "127.0.0.1", "port": broker.port, "identifier": "bare", "clean_session": False}
        async with aiomqtt.Client(**options) as client:
            await client.subscribe(REQUESTS, qos=1)
        await queue_up(broker.url, payloads(count, 1))
        client = aiomqtt.Client(**options, socket_options=NO_DELAY)
        client._client.manual_ack_set(True)
        async with client:
            started = time.perf_counter()
            for _ in range(count):
                message = await anext(client.messages)
                msgpack.unpackb(message.payload)
                client._client.ack(message.mid, message.qos)
            return count / (time.perf_counter() - started)


async def median_seconds(call, repeats=500):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        await call()
        seconds.append(time.perf_counter() - started)
    return median(seconds)


async def round_trips():
    """To `accepted`, and to a bare echo."""
    with scene_daemon(tick="1h") as (broker, daemon), daemon:
        async with (
            AsyncClient(broker.url) as client,
            aiomqtt.Client("127.0.0.1", broker.port, socket_options=NO_DELAY) as near,
            aiomqtt.Client("127.0.0.1", broker.port, socket_options=NO_DELAY) as far,
        ):

            async def echo():
                for sender, receiver, topic in ((near, far, "there"), (far, near, "back")):
                    sender._client.publish(topic, b"x" * 96, qos=1)
                    await anext(receiver.messages)

            await far.subscribe("there", qos=1)
            await near.subscribe("back", qos=1)
            return await median_seconds(lambda: client.submit(*scene.NODES[:2], 1)), await median_seconds(
                echo
            )


async def flood():
    """Full messages of rubbish and of oversized text, as fast as the broker takes them."""
    rubbish = [b"\xdc\x27\x10" + b"\x01" * 10_000, b"x" * (5 * 2**20)] * 200
    with scene_daemon() as (broker, daemon), daemon:
        idle = peak_megabytes(daemon)
        await queue_up(broker.url, rubbish)
        async with AsyncClient(broker.url, timeout=300) as client:
            await client.submit(*scene.NODES[:2], 1)
        ticks = (
            f"{daemon.metric('tick_overruns_total'):.0f} of {daemon.metric('ticks_total'):.0f} ticks overran"
        )
        return (
            f"+{peak_megabytes(daemon) - idle:.0f} MB",
            ticks,
            verdict(not daemon.metric("tick_overruns_total")),
        )


def run():
    batched, batched_cpu = map(median, zip(*(daemon_rate(200_000, 500) for _ in range(REPEATS)), strict=True))
    inserts, inserts_cpu = (
        median(200_000 / sum(bare_commits(200_000, 500, clock)) for _ in range(REPEATS))
        for clock in (time.perf_counter, time.process_time)
    )
    single = median(daemon_rate(30_000, 1)[0] for _ in range(REPEATS))
    consumer = median(asyncio.run(bare_consumer_rate(30_000)) for _ in range(REPEATS))
    accepted, echo = asyncio.run(round_trips())
    bare = echo + median(bare_commits(500, 1))
    rows = [
        (
            "batches of 500",
            f"{batched:,.0f}/s",
            f"{batched / inserts:.0%} of bare SQLite",
            verdict(batched >= 0.75 * inserts),
        ),
        (
            "the same in CPU time",
            f"{batched_cpu:,.0f}/s",
            f"{batched_cpu / inserts_cpu:.0%} of bare SQLite",
            "",
        ),
        (
            "one a message",
            f"{single:,.0f}/s",
            f"{single / consumer:.0%} of bare aiomqtt",
            verdict(single >= 0.4 * consumer),
        ),
        (
            "request to accepted",
            f"{1000 * accepted:.2f} ms",
            f"{accepted / bare:.1f}x a round trip and a commit",
            verdict(accepted < 5 * bare),
        ),
        ("a flood of 1 GB and 2,000,000 bad requests", *asyncio.run(flood())),
    ]
    print_table(("Intake", "Median", "Ratio", "Target"), rows)
