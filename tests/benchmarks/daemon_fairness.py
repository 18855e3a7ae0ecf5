"""How long one producer waits for an answer while another's flood is worked off."""

import asyncio
import tempfile
import time
from pathlib import Path

from controller import mqtt
from controller.client import AsyncClient
from controller.client.connection import resolve_bus
from controller.protocol.messages import encode
from controller.protocol.requests import Status, Submit
from tests.benchmarks.table import print_table
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.processes import eventually

_FLOODS = [("status", 100, 5000), ("submit", 100, 1000), ("status", 20_000, 1)]


async def _flood(url, daemon, op, messages, each):
    def request(name):
        return Status(name) if op == "status" else Submit(name, "c", "d", 10**9, release=4e9)

    def answered():
        return sum(daemon.metric("transfers_total", outcome=each) for each in ("accepted", "rejected"))

    payloads = [encode([request(f"{m}-{n}") for n in range(each)]) for m in range(messages)]
    async with AsyncClient(url, timeout=None) as client, mqtt.connect(resolve_bus(url, {}), []) as flooder:
        await client.submit("a", "b", 10**12, id="x")
        before = answered()
        for payload in payloads:
            flooder.publish("lightloom/v1/request/flooder", payload)
        await flooder.drain()
        started = time.perf_counter()
        await client.status("x")
        wait = time.perf_counter() - started
        await eventually(lambda: answered() >= before + messages * each, "the flood's answers")
        whole = time.perf_counter() - started
    return f"{messages:,} x {each:,} {op}", f"{wait:.2f} s", f"{whole:.2f} s", f"{wait / whole:.0%}"


def run():
    rows = []
    for flood in _FLOODS:
        with (
            tempfile.TemporaryDirectory() as directory,
            Mosquitto(Path(directory, "mosquitto")) as broker,
            Daemon(Path(directory), broker.url) as daemon,
        ):
            rows.append(asyncio.run(_flood(broker.url, daemon, *flood)))
    print_table(("Flood", "Another producer waits", "The flood takes", "Share"), rows)
