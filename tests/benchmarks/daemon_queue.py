"""What lists, groups and deadlines cost the daemon while a million transfers wait, in processor time."""

import asyncio
import random
import time
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from controller.config import parse_config
from controller.protocol.requests import Status, Submit
from controller.protocol.selections import Selection
from controller.service.ledger.clock import Timeline
from controller.service.ledger.ledger import Ledger
from controller.service.requests.decisions import Decisions
from controller.service.requests.look_up import look_up
from controller.service.status.statuses import Statuses
from controller.service.store.sqlite import SqliteStore
from controller.service.store.worker import StoreWorker
from tests.benchmarks.table import print_table
from tests.support.daemon import toml

BACKLOG, PROMISES = 1_000_000, 10_000
NODES = [f"n{number}" for number in range(1000)]


async def decide(statuses, requests, producer="p"):
    """One commit, as intake makes it under the lock. Return its processor time, and the last answer."""
    started = time.process_time()
    ledger = statuses.ledger
    known = await look_up(ledger, statuses, [(producer, each) for each in requests])
    answers = Decisions(ledger, statuses, known, lambda _: 2**17)
    events = [answers.answer(producer, False, each) for each in requests]
    await ledger.commit(answers.finish())
    return time.process_time() - started, events[-1][-1]


async def measure(path):
    worker = StoreWorker(SqliteStore(path))
    config = parse_config(toml({"nodes": dict.fromkeys(NODES, 4)}))
    ledger = Ledger(
        config, worker, await worker.call(worker.store.acquire), Timeline(time.time), lambda: None
    )
    statuses, chance = Statuses(ledger), random.Random(1)

    def submits(count, ends=None, **fields):
        return [
            Submit(
                f"{chance.getrandbits(64):x}",
                *(ends or chance.sample(NODES, 2)),
                chance.randint(1, 10**10),
                **fields,
            )
            for _ in range(count)
        ]

    for number in range(BACKLOG // 10_000):
        await decide(statuses, last := submits(10_000, group="half" if number % 2 else None))
    await decide(statuses, submits(PROMISES, deadline="+86400.0"))
    statuses.note_tick(ledger.timeline.now())
    ledger.engine.plan(1, ledger.timeline.now())
    cases = {
        "100 plain submits": partial(submits, 100),
        "100 submits with deadlines": partial(submits, 100, deadline="+7200.0"),
        "100 that are refused": partial(submits, 100, NODES[:2], deadline="+0.0"),
        "100 statuses": lambda: [Status(each.id) for each in last[:100]],
        "a page of a list": lambda: [Selection("list")],
        "a page of those that run": lambda: [Selection("list", state="running")],
        "a page with no match": lambda: [Selection("list", id_prefix="none")],
        "the status of a group of 500,000": lambda: [Selection("status", group="half")],
        "cancelling a page of it": lambda: [Selection("cancel", group="half")],
    }
    rows = []
    for name, requests in cases.items():
        runs = []
        for _ in range(7):
            statuses.note_change()
            runs.append(await decide(statuses, requests()))
        seconds = [each for each, _ in runs]
        rows.append((name, runs[-1][1].event, f"{1000 * median(seconds):.1f}", f"{1000 * max(seconds):.1f}"))
    await worker.close()
    return rows


def run():
    with TemporaryDirectory() as directory:
        rows = asyncio.run(measure(Path(directory, "lightloom.db")))
    print_table(("One commit of", "Answer", "Median ms", "Longest ms"), rows)
