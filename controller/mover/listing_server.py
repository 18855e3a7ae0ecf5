"""Answers the questions about files that the daemon passes on."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Iterator

from msgspec.structs import replace

from controller.client.connection import Connection
from controller.config import BusConfig
from controller.mover.files.listing import look_up, walk
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.wire.threads import in_thread
from controller.mqtt import Delivery
from controller.protocol.grants import packed_bytes
from controller.protocol.listings import ENVELOPE_BYTES, Answer, Entry, Question
from controller.protocol.messages import decode, encode
from controller.protocol.topics import Topics

_MOST_QUESTIONS = 64
_MOST_LISTINGS = 32
_PAGE_SECONDS = 0.5
"""A slow disk gives short pages, not silence."""
_IDLE_SECONDS = 120.0


class _Pages:
    def __init__(self, entries: Iterator[Entry]) -> None:
        self.last: Answer | None = None
        self.used = time.monotonic()
        self._entries = entries
        self._next = next(entries, None)

    def turn(self, question: Question, room_bytes: int) -> Answer:
        self.used, page = time.monotonic(), list[Entry]()
        while self._next and not (page and time.monotonic() > self.used + _PAGE_SECONDS):
            entry = self._next
            if (size := packed_bytes(entry)) > room_bytes:
                if page:
                    break
                entry = Entry(entry.path[:100], "unreadable", cause="too long for bus.max_message_size")
            page.append(entry)
            room_bytes -= size
            self._next = next(self._entries, None)
        self.last = Answer(question.ref, question.producer, question.page, page, more=self._next is not None)
        return self.last


class ListingServer:
    def __init__(self, bus: BusConfig, root: Root, instance: str) -> None:
        self._instance = instance
        topics = Topics(bus.prefix)
        self._root, self._topic = root, topics.browse(root.node)
        self._room_bytes = bus.room_for_payload(self._topic)
        self._connection = Connection(bus, [topics.listing(root.node)], self._on_message)
        self._questions: asyncio.Queue[Question] = asyncio.Queue(_MOST_QUESTIONS)
        self._listings: dict[tuple[str, str], _Pages] = {}

    async def run(self) -> None:
        await self._connection.open(None)
        try:
            while True:
                answer = await in_thread(functools.partial(self._answer, await self._questions.get()))
                if link := self._connection.link:
                    link.publish(self._topic, encode(replace(answer, instance=self._instance)))
        finally:
            await self._connection.close()

    def _on_message(self, delivery: Delivery) -> None:
        question = None if delivery.retained else decode(delivery.payload, Question)
        if question and question.instance in ("", self._instance):
            with contextlib.suppress(asyncio.QueueFull):
                self._questions.put_nowait(question)

    def _answer(self, question: Question) -> Answer:
        room_bytes = min(question.room_bytes, self._room_bytes) - ENVELOPE_BYTES
        if question.names is not None:
            with Visit(self._root) as visit:
                entries = (look_up(visit, question.path, name) for name in question.names)
                return _Pages(entries).turn(question, room_bytes)
        pages = self._listings.pop(key := (question.producer, question.ref), None)
        since = time.monotonic() - _IDLE_SECONDS
        recent = list(self._listings.items())[1 - _MOST_LISTINGS :]
        self._listings = {name: each for name, each in recent if each.used > since}
        if pages is None and question.page:
            return Answer(question.ref, question.producer, question.page, lost=True)
        pages = self._listings[key] = pages or _Pages(walk(self._root, question.path))
        if pages.last and question.page != pages.last.page + 1:
            return pages.last
        return pages.turn(question, room_bytes)
