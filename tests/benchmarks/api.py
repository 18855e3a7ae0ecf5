"""What callers of the HTTP API get through, and whether any of them can delay a tick."""

import asyncio
import collections
import contextlib
import itertools
import json
import tempfile
import time
from pathlib import Path

import aiohttp

from tests.benchmarks.table import print_table, verdict
from tests.support.api import EVENTS, REQUESTS, logins, token_of
from tests.support.daemon import Daemon
from tests.support.processes import free_port

_SECONDS = 4
_TICK = "250ms"
_numbers = itertools.count()


def _submits(count):
    return json.dumps([{"id": f"t{next(_numbers)}", "src": "a", "dst": "b", "size": 1} for _ in range(count)])


async def _post(session, producer, body, statuses):
    while True:
        headers = {"Authorization": f"Bearer {token_of(producer)}"}
        with contextlib.suppress(aiohttp.ClientError):
            async with session.post(REQUESTS, data=body(), headers=headers) as response:
                await response.read()
                statuses[response.status] += 1


async def _follow(session, producer, reads, statuses):
    headers = {"Authorization": f"Bearer {token_of(producer)}", "Last-Event-ID": "0"}
    async with session.get(EVENTS, headers=headers) as response:
        statuses[response.status] += 1
        while reads and await response.content.readany():
            pass
        await asyncio.Future()


def _loads(session, statuses):
    def posting(callers, body, producer="p"):
        return [_post(session, producer, body, statuses) for _ in range(callers)]

    def following(streams, reads):
        return [_follow(session, "p", reads, statuses) for _ in range(streams)]

    nonsense = "[" + "1," * 450_000 + "1]"
    return {
        "50 callers, one submit a call": lambda: posting(50, lambda: _submits(1)),
        "4 callers, 1,000 submits a call": lambda: posting(4, lambda: _submits(1000)),
        "300 callers with a wrong token": lambda: posting(300, lambda: _submits(1), "nobody"),
        "4 callers, 900 kB of nonsense a call": lambda: posting(4, lambda: nonsense),
        "80 streams that replay all, and a caller": lambda: (
            following(80, True) + posting(1, lambda: _submits(500))
        ),
        "80 streams that read nothing, and a caller": lambda: (
            following(80, False) + posting(1, lambda: _submits(500))
        ),
    }


async def _measure(daemon, url):
    rows, statuses = [], collections.Counter()

    async def figures():
        names = ("transfers_total", {"outcome": "accepted"}), ("ticks_total", {}), ("tick_overruns_total", {})
        return [await asyncio.to_thread(daemon.metric, name, **labels) for name, labels in names]

    async with aiohttp.ClientSession(url, connector=aiohttp.TCPConnector(limit=0)) as session:
        for name, load in _loads(session, statuses).items():
            statuses.clear()
            before, began = await figures(), time.perf_counter()
            tasks = [asyncio.create_task(each) for each in load()]
            await asyncio.sleep(_SECONDS)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            seconds = time.perf_counter() - began
            accepted, ticks, missed = (new - old for new, old in zip(await figures(), before, strict=True))
            rates = f"{statuses.total() / seconds:,.0f}", f"{accepted / seconds:,.0f}"
            rows.append((name, *rates, f"{missed:.0f} of {ticks + missed:.0f}", verdict(not missed)))
    return rows


def run():
    with tempfile.TemporaryDirectory() as directory:
        port, path = free_port(), Path(directory)
        sections = {
            "api": {"listen": port, "calls_per_second": 10**6},
            "network": {"tick": _TICK, "link_rate": "320kbps"},
            "producers": logins(path, p={}),
        }
        with Daemon(path, **sections) as daemon:
            rows = asyncio.run(_measure(daemon, f"http://127.0.0.1:{port}"))
    print_table(
        ("Load", "Calls a second", "Accepted a second", f"Missed ticks of {_TICK}", "None missed"), rows
    )
