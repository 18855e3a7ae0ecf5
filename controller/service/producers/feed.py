"""Each producer's events, for listeners that keep their own place. The store is the queue.

The place is a position among the results, which stay for `limits.retention`, so nothing is kept for a
listener that is slow or away.
"""

import asyncio
import contextlib
import re
from collections import deque
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.errors import InputError, quote
from controller.protocol.messages import Addressed, Event
from controller.service.ledger.deadlines import late_event
from controller.service.ledger.ledger import Ledger
from controller.service.producers.announcer import ended_late
from controller.service.status.final_events import final_event
from controller.service.store.records import Result, split_key, transfer_key

_SORTED_AT_ONCE = 5000
_SENT_AT_ONCE = 500
_PAGE_ROWS = 2000
_MOST_WAITING = 50_000
_MOST_UNSORTED = 500_000
_QUIET_SECONDS = 10.0
_PASSING = frozenset({"late", "paused", "resumed", "reweighted", "group_ended"})
"""The events that are no results, and so have no position."""

_PRUNED = "some events after that id are no longer remembered; ask for the status of what you wait for"
_RESTORED = "that id is from another store, or from before a restore; all that is remembered follows"


class Cursor(NamedTuple):
    position: int
    check: str = ""
    """From the result at that position. After a restore, another result may have the same one."""

    @classmethod
    def at(cls, result: Result) -> "Cursor":
        return cls(result.position, f"{int(result.completion * 1000) % 2**32:x}")

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        if not (match := re.fullmatch(r"([0-9]{1,18})(?:-([0-9a-f]{1,8}))?", text.strip())):
            raise InputError(f"{quote(text)} is not the id of an event, or 0")
        return cls(int(match[1]), match[2] or "")

    def __str__(self) -> str:
        return f"{self.position}-{self.check}" if self.check else str(self.position)


class Part(NamedTuple):
    events: Sequence[tuple[Cursor | None, Event]]
    cursor: Cursor
    """Where to resume after them. Others' results move it too."""


@dataclass(eq=False)
class _Listener:
    waiting: deque[Result | Event] = field(default_factory=deque)
    is_behind: bool = False
    woken: asyncio.Event = field(default_factory=asyncio.Event)


class Feed:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._listeners: dict[str, set[_Listener]] = {}
        self._unsorted: deque[Result | Addressed] = deque()
        self._sorted = self._stored = Cursor(ledger.marks.last_position)
        self._news, self._ended = asyncio.Event(), False
        self._turn, self._store_turn = asyncio.Lock(), asyncio.Lock()
        """However many listen, a tick waits for the work of only one."""
        ledger.result_listeners.append(self._note)
        ledger.promises.late_listeners.append(self.tell)

    @property
    def has_listeners(self) -> bool:
        return bool(self._listeners)

    async def run(self) -> None:
        try:
            while await self._news.wait():
                self._news.clear()
                while self._unsorted:
                    self._sort_some()
                    await asyncio.sleep(0)
        finally:
            self._ended = True
            for listener in self._everybody():
                listener.woken.set()

    def tell(self, events: Iterable[Addressed]) -> None:
        if self._listeners:
            self._unsorted += [each for each in events if each[2].event in _PASSING]
            self._news.set()

    async def follow(self, producer: str, after: Cursor | None) -> AsyncGenerator[Part, None]:
        """From `after`, or else from now, until this daemon no longer leads. Raises `StoreError`.

        A part comes at once, and then every few seconds even if it is empty.
        """
        cursor = after or self._stored
        if not await self._is_ours(cursor):
            cursor = Cursor(0)
            yield Part([(None, Event("pruned", None, message=_RESTORED))], cursor)
        while not self._ended:
            with self._listening(producer) as listener:
                live_from = self._sorted
                yield Part((), cursor)
                while cursor.position < live_from.position and not self._ended:
                    part = await self._read_back(producer, cursor, live_from)
                    cursor = part.cursor
                    yield part
                listener.waiting += self._still_late(producer)
                while not (listener.is_behind or self._ended):
                    part = await self._next_part(listener, cursor)
                    cursor = part.cursor
                    yield part

    @contextlib.contextmanager
    def _listening(self, producer: str) -> Iterator[_Listener]:
        self._listeners.setdefault(producer, set()).add(listener := _Listener())
        try:
            yield listener
        finally:
            self._listeners[producer].remove(listener)
            if not self._listeners[producer]:
                del self._listeners[producer]

    async def _is_ours(self, cursor: Cursor) -> bool:
        if cursor.position > self._stored.position:
            return False
        if not cursor.check or cursor == self._stored:
            return True
        worker = self._ledger.worker
        async with self._store_turn:
            found = await worker.call(worker.store.results, cursor.position - 1, 1)
        return all(Cursor.at(each) == cursor for each in found if each.position == cursor.position)

    async def _read_back(self, producer: str, after: Cursor, last: Cursor) -> Part:
        worker, prefix = self._ledger.worker, transfer_key(producer, "")
        async with self._store_turn:
            page = await worker.call(worker.store.results, after.position, _PAGE_ROWS)
            kept = [each for each in page if each.position <= last.position]
            own = [each for each in kept if each.key.startswith(prefix)]
            late = {event.id: event for _, _, event in await ended_late(self._ledger, own)}
        is_last_page = len(kept) < _PAGE_ROWS
        cursor = last if is_last_page else Cursor.at(kept[-1])
        events: list[tuple[Cursor | None, Event]] = []
        if len(kept) < cursor.position - after.position:
            events.append((None, Event("pruned", None, message=_PRUNED)))
        for place, event in map(_final, own):
            events += [(None, late[event.id]), (place, event)] if event.id in late else [(place, event)]
        return Part(events, cursor)

    def _still_late(self, producer: str) -> list[Event]:
        promises, prefix, skew = self._ledger.promises, transfer_key(producer, ""), self._ledger.timeline.skew
        return [
            late_event(promise.late, promise.deadline, True, skew)[2]
            for key, promise in (promises.open.items() if promises.late_count else ())
            if promise.late and key.startswith(prefix)
        ]

    async def _next_part(self, listener: _Listener, cursor: Cursor) -> Part:
        if not listener.waiting:
            listener.woken.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_QUIET_SECONDS):
                    await listener.woken.wait()
        async with self._turn:
            await asyncio.sleep(0)
        events: list[tuple[Cursor | None, Event]] = []
        while listener.waiting and len(events) < _SENT_AT_ONCE:
            if isinstance(item := listener.waiting.popleft(), Event):
                events.append((None, item))
            elif item.position > cursor.position:
                cursor, event = _final(item)
                events.append((cursor, event))
        is_level = not (listener.waiting or listener.is_behind)
        return Part(events, max(cursor, self._sorted) if is_level else cursor)

    def _note(self, results: Sequence[Result]) -> None:
        if not results:
            return
        self._stored = Cursor.at(results[-1])
        if self._listeners and len(self._unsorted) < _MOST_UNSORTED:
            self._unsorted += results
            self._news.set()
        else:
            self._unsorted.clear()
            self._sorted = self._stored
            for listener in self._everybody():
                _leave_behind(listener)

    def _sort_some(self) -> None:
        by_producer: dict[str, list[Result | Event]] = {}
        last = None
        for _ in range(min(len(self._unsorted), _SORTED_AT_ONCE)):
            if isinstance(item := self._unsorted.popleft(), Result):
                by_producer.setdefault(split_key(item.key)[0], []).append(last := item)
            else:
                by_producer.setdefault(item[0], []).append(item[2])
        if last is not None:
            self._sorted = Cursor.at(last)
        for producer, items in by_producer.items():
            for listener in self._listeners.get(producer, ()):
                if listener.is_behind or len(listener.waiting) > _MOST_WAITING:
                    _leave_behind(listener)
                else:
                    listener.waiting += items
                    listener.woken.set()

    def _everybody(self) -> list[_Listener]:
        return [listener for listeners in self._listeners.values() for listener in listeners]


def _leave_behind(listener: _Listener) -> None:
    """It catches up from the store."""
    listener.is_behind = True
    listener.waiting.clear()
    listener.woken.set()


def _final(result: Result) -> tuple[Cursor, Event]:
    return Cursor.at(result), final_event(result, split_key(result.key)[1])
