"""A listener with a cursor hears each ending once and in order, or is told that it cannot."""

import asyncio
import contextlib
import shutil

from controller.service.producers import feed
from controller.service.producers.feed import Cursor
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


async def hear(rig, after, count, producer="p"):
    """The next few events, and the cursor after them."""
    events = []
    async with (
        asyncio.timeout(300),
        contextlib.aclosing(rig.service.news.feed.follow(producer, after)) as parts,
    ):
        async for part in parts:
            events += [(event.event, event.id) for _, event in part.events]
            if len(events) >= count:
                break
    return events, part.cursor


async def complete(rig, *ids):
    for id in ids:
        await rig.submit(id, "a", "b", 1)
        await rig.completed(id)


@virtual
async def test_a_cursor_outlives_a_restart_and_learns_of_pruning(tmp_path):
    async with Rig(tmp_path, limits={"retention": "20s"}) as rig:
        await complete(rig, "x")
        _, after_x = await hear(rig, Cursor(0), 1)
        await complete(rig, "y")
        await rig.restart()
        events, after_y = await hear(rig, after_x, 1)
        assert events == [("completed", "y")]
        await asyncio.sleep(30)
        await complete(rig, "z")
        assert (await hear(rig, after_x, 2))[0] == [("pruned", None), ("completed", "z")]
        assert (await hear(rig, after_y, 1))[0] == [("completed", "z")]


@virtual
async def test_a_cursor_from_before_a_restore_skips_nothing(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.kill()
        shutil.copy(rig.disk.path, tmp_path / "backup")
        rig.start()
        await rig.until(lambda: not rig.service.health.problems())
        await complete(rig, "lost")
        _, cursor = await hear(rig, Cursor(0), 1)
        await rig.kill()
        shutil.copy(tmp_path / "backup", rig.disk.path)
        rig.start()
        await rig.until(lambda: not rig.service.health.problems())
        assert (await hear(rig, cursor, 1))[0] == [("pruned", None)]
        await complete(rig, "x", "y")
        assert (await hear(rig, cursor, 3))[0] == [("pruned", None), ("completed", "x"), ("completed", "y")]


@virtual
async def test_a_slow_listener_catches_up_from_the_store(tmp_path, monkeypatch):
    for name, value in {
        "_MOST_WAITING": 20,
        "_PAGE_ROWS": 7,
        "_SENT_AT_ONCE": 3,
        "_MOST_UNSORTED": 60,
    }.items():
        monkeypatch.setattr(feed, name, value)
    async with Rig(tmp_path) as rig:
        heard, parts = [], rig.service.news.feed.follow("p", None)
        await anext(parts)
        for producer in "pq":
            rig.send([{"id": f"{n}", "src": "a", "dst": "b", "size": 20} for n in range(200)], producer)
        async with asyncio.timeout(3000), contextlib.aclosing(parts):
            while len(heard) < 200:
                heard += [event.id for _, event in (await anext(parts)).events]
                waiting = [len(each.waiting) for each in rig.service.news.feed._everybody()]
                assert max(waiting) <= 20 + 50
                await asyncio.sleep(2)
        assert heard == [f"{n}" for n in range(200)]


@virtual
async def test_a_quiet_producers_cursor_moves_with_the_others(tmp_path):
    async with Rig(tmp_path, limits={"retention": "20s"}) as rig:
        async with contextlib.aclosing(rig.service.news.feed.follow("quiet", None)) as parts:
            await anext(parts)
            await complete(rig, "x")
            assert (part := await anext(parts)).events == []
        await asyncio.sleep(30)
        await rig.ask({"id": "own", "src": "a", "dst": "b", "size": 1}, "quiet")
        assert (await hear(rig, part.cursor, 1, "quiet"))[0] == [("completed", "own")]


@virtual
async def test_late_is_heard_live_by_a_newcomer_and_in_a_replay(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 5000, deadline="+20s")
        live = asyncio.create_task(hear(rig, None, 2))
        await rig.ask({"op": "pause", "id": "x"})
        assert (await live)[0] == [("paused", "x"), ("late", "x")]
        assert (await hear(rig, None, 1))[0] == [("late", "x")]
        await asyncio.sleep(30)
        await rig.ask({"op": "resume", "id": "x"})
        await rig.completed("x")
        assert (await hear(rig, Cursor(0), 2))[0] == [("late", "x"), ("completed", "x")]
