"""Sends `group_ended` to the producers that asked for it, at least once, whatever was down in between."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from controller.mqtt import BusError
from controller.protocol.messages import Addressed, Event
from controller.service.bus.bus import Bus
from controller.service.ledger.history import Notice
from controller.service.status.statuses import Statuses
from controller.service.store.records import Changes, split_key

_AT_ONCE = 1000
_PAUSE_SECONDS = 0.1


async def announce_group_ends(
    statuses: Statuses, bus: Bus, tell: Callable[[Sequence[Addressed]], None]
) -> None:
    """`tell` reaches the listeners that are not on the broker."""
    ledger, committed = statuses.ledger, asyncio.Event()
    ledger.result_listeners.append(lambda _: committed.set() if ledger.history.notices else None)
    while await committed.wait():
        await asyncio.sleep(_PAUSE_SECONDS)
        session = await bus.session()
        committed.clear()
        async with ledger.lock:
            due, events = await _due(statuses)
        if due:
            with contextlib.suppress(BusError):
                tell(events)
                session.send_events(events, insist=True)
                await session.main.drain()
                async with ledger.lock:
                    for notice in due:
                        ledger.history.drop_notice(notice)
                    await ledger.commit(Changes())


async def _due(statuses: Statuses) -> tuple[list[Notice], list[Addressed]]:
    """A group whose run goes on may get more transfers, so it has not ended."""
    ledger = statuses.ledger
    running = {run.group_key for run in ledger.history.runs.open.values()}
    notices = ledger.history.notices.items()
    due = [each for key, each in notices if key not in ledger.groups.unfinished and key not in running][
        :_AT_ONCE
    ]
    groups = (
        await ledger.worker.call(ledger.worker.store.groups, [each.group_key for each in due]) if due else {}
    )
    events: list[Addressed] = []
    for notice in due:
        producer, name = split_key(notice.group_key)
        group = groups.get(notice.group_key)
        status = statuses.of_groups([group])[0] if group else Event("", None, group=name)
        events.append((producer, notice.as_json, replace(status, event="group_ended")))
    return due, events
