"""Promises under a flood, through a real broker, with the daemon killed midway."""

import asyncio
import contextlib
import itertools
import random
import time

import pytest

from controller.client import AsyncClient, Submission
from tests.support.daemon import NODES, Daemon
from tests.support.processes import eventually

TICK_BYTES = 1000


async def flood(url):
    """Far more than the network carries, and all of it heavier than any promise."""
    pairs = itertools.cycle(itertools.permutations(NODES, 2))
    async with AsyncClient(url, producer="flood", timeout=None) as client:
        while True:
            await client.submit_many(Submission(*next(pairs), TICK_BYTES, weight=1e9) for _ in range(60))
            await asyncio.sleep(0.05)


async def collect(client, heard):
    async for event in client.events():
        heard.append(event)


async def take_an_offer(client):
    """An offer books nothing, and behind the flood it can go stale before the request is decided."""
    async with asyncio.timeout(60):
        while True:
            (offer,) = await client.submit_many([Submission("a", "b", TICK_BYTES)], dry_run=True)
            if offer.earliest:
                wanted = Submission("a", "b", TICK_BYTES, deadline=offer.earliest + 2)
                (answer,) = await client.submit_many([wanted])
                if answer.event == "accepted":
                    return answer
                assert answer.code == "deadline_unmeetable", answer


@pytest.mark.parametrize("heir", ["restart", "standby"])
async def test_each_promise_is_kept_or_announced_late(tmp_path, mosquitto, request, heir):
    store = {"url": request.getfixturevalue("postgres").new_database()} if heir == "standby" else {}
    chance, heard = random.Random(1), []
    with contextlib.ExitStack() as stack:
        daemon = stack.enter_context(Daemon(tmp_path / "one", mosquitto.url, store=store))
        if heir == "standby":
            stack.enter_context(Daemon(tmp_path / "two", mosquitto.url, store=store))
        async with (
            AsyncClient(mosquitto.url, producer="p", timeout=60) as client,
            asyncio.TaskGroup() as group,
        ):
            chores = [group.create_task(flood(mosquitto.url)), group.create_task(collect(client, heard))]
            await eventually(lambda: daemon.metric("backlog_transfers") > 300, "the flood")
            asked = [
                Submission(
                    *chance.sample(list(NODES), 2),
                    chance.randint(1, 12 * TICK_BYTES),
                    deadline=f"+{1 + n / 6}",
                )
                for n in range(40)
            ]
            promised = {each.id: each.deadline for each in await client.submit_many(asked) if each.deadline}
            first = min(promised, key=promised.get)
            await client.wait(first)
            killed = time.time()
            daemon.kill()
            if heir == "restart":
                daemon.start(wait=False)
            after = await take_an_offer(client)
            promised[after.id] = after.deadline
            async with asyncio.timeout(120):
                ends = await client.wait_many(promised)
            missed = {end.id for end in ends if end.completion > promised[end.id]}
            await eventually(
                lambda: missed <= {each.id for each in heard if each.event == "late"}, "every late"
            )
            for chore in chores:
                chore.cancel()
    assert len(promised) > 20
    assert {end.event for end in ends} == {"completed"}
    assert any(end.completion > killed and end.id not in missed for end in ends)
