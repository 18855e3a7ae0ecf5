"""Waiting for transfers to end. A broker can lose an event, so the daemon is also asked now and then."""

import asyncio
import contextlib
import itertools
from collections.abc import Sequence

from controller.client.conversation import Conversation
from controller.client.errors import RejectedError
from controller.protocol.messages import Event

_POLL_SECONDS = 3.0
_POLL_IDS = 2000
_LEAST_POLL_SECONDS = 0.1
_FINAL = ("completed", "cancelled", "failed")
_FINAL_FIELDS = ("tick", "release", "completion", "flow_time", "code", "message", "late")


async def wait_for_transfers(daemon: Conversation, ids: Sequence[str]) -> list[Event]:
    waiting, ended, news = dict.fromkeys(ids), dict[str, Event](), asyncio.Event()

    def note(events: Sequence[Event]) -> None:
        for event in events:
            if event.id is not None and event.id in waiting and (event.state or event.event) in _FINAL:
                del waiting[event.id]
                kind = event.state or event.event
                fields = {name: getattr(event, name) for name in _FINAL_FIELDS}
                ended[event.id] = Event(kind, event.id, remaining=event.remaining or None, **fields)
        if not waiting:
            news.set()

    with daemon.listening(note):
        asked_all_at = None
        while waiting:
            asked = list(itertools.islice(waiting, _POLL_IDS if asked_all_at == daemon.resumptions else None))
            asked_all_at = daemon.resumptions
            for answer in await daemon.ask(({"op": "status", "id": each} for each in asked), patient=True):
                if answer.event == "rejected" and answer.id not in ended:
                    raise RejectedError(answer)
            for each in asked:
                if each in waiting:
                    waiting[each] = waiting.pop(each)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await news.wait()
    return [ended[each] for each in ids]


async def wait_for_group(daemon: Conversation, group: str) -> Event:
    news = asyncio.Event()

    def note(events: Sequence[Event]) -> None:
        if any(event.event in _FINAL for event in events):
            news.set()

    with daemon.listening(note):
        while (status := await daemon.select({"op": "status", "group": group}, True)).state not in _FINAL:
            await asyncio.sleep(_LEAST_POLL_SECONDS)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await news.wait()
            news.clear()
    return status
