"""20,000 requests through real processes that keep being killed."""

import asyncio
import contextlib
import random
import signal
import time
from collections import defaultdict

import pytest

from controller.client import AsyncClient, Submission
from tests.support.daemon import Daemon
from tests.support.postgres import Postgres
from tests.support.processes import eventually, wait_for

REQUESTS = 20_000
NODES = dict.fromkeys("abcdefgh", 2)
pytestmark = [pytest.mark.long, pytest.mark.timeout(600)]


async def produce_through(bus_url, faults):
    """Each fault strikes while its share of the requests is on its way."""
    rng, results = random.Random(1), defaultdict(set)
    submissions = [
        Submission(*rng.sample(sorted(NODES), 2), rng.randint(1, 200), str(n)) for n in range(REQUESTS)
    ]
    accepted = set()

    def note(events):
        for event in events:
            if event.event == "accepted":
                accepted.add(event.id)
            elif event.flow_time is not None:
                results[event.id].add((event.tick, event.release, event.completion, event.flow_time))

    async def listen():
        async for event in client.events():
            note([event])

    async def trickle(share):
        calls = []
        for start in range(0, len(share), 20):
            calls.append(asyncio.create_task(client.submit_many(share[start : start + 20])))
            await asyncio.sleep(0.005)
        assert {answer.event for call in calls for answer in await call} == {"accepted"}

    async with AsyncClient(bus_url, timeout=120) as client:
        listening = asyncio.create_task(listen())
        for number, fault in enumerate(faults):
            share = submissions[number :: len(faults)]
            strike_at = len(accepted) + rng.randint(1, len(share) // 2)
            sending = asyncio.create_task(trickle(share))
            await eventually(lambda at=strike_at: len(accepted) >= at, "answers", timeout=120)
            await asyncio.to_thread(fault)
            await sending
        # Waiting raises if the daemon has lost one. Asking once more compares the store with the events.
        for _ in range(2):
            note(await client.wait_many(each.id for each in submissions))
        listening.cancel()
    assert len(results) == REQUESTS
    assert [name for name, seen in results.items() if len(seen) > 1] == []


def kill_and_start(server):
    server.kill()
    server.start()


def shuffled(faults):
    return random.Random(2).sample(faults, len(faults))


async def test_one_daemon_on_sqlite(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url, NODES) as daemon:
        faults = [lambda: kill_and_start(daemon)] * 20 + [lambda: kill_and_start(mosquitto)] * 3
        await produce_through(mosquitto.url, shuffled(faults))


async def test_two_daemons_on_postgresql(tmp_path, mosquitto):
    takeover_seconds = defaultdict(list)

    def leader_and_standby():
        leader = wait_for(lambda: next((each for each in daemons if each.metric("leader")), None), "a leader")
        return leader, daemons[1 - daemons.index(leader)]

    def replace_leader(number):
        leader, standby = leader_and_standby()
        leader.process.send_signal(number)
        struck = time.monotonic()
        wait_for(lambda: standby.get("/readyz")[0] == 200, "the takeover")
        takeover_seconds[number.name].append(round(time.monotonic() - struck, 2))
        if number == signal.SIGKILL:
            kill_and_start(leader)
        else:
            leader.process.send_signal(signal.SIGCONT)
            wait_for(lambda: leader.get("/readyz")[1].startswith("standby"), "the old leader to stand by")

    def restart_database():
        postgres.crash()
        postgres.start()

    with Postgres() as postgres, contextlib.ExitStack() as stack:
        store = {"url": postgres.url()}
        daemons = [
            stack.enter_context(Daemon(tmp_path / name, mosquitto.url, NODES, store=store)) for name in "12"
        ]
        faults = [lambda: replace_leader(signal.SIGKILL)] * 20 + [lambda: kill_and_start(mosquitto)] * 3
        await produce_through(
            mosquitto.url, shuffled([*faults, lambda: replace_leader(signal.SIGSTOP), restart_database])
        )
        assert sorted(daemon.metric("leader") for daemon in daemons) == [0, 1]
    print(f"seconds from the signal until the standby was ready: {dict(takeover_seconds)}")
