"""Answers the questions about files that the daemon passes on."""

import asyncio
import functools
import threading
import time
from collections.abc import Iterator
from typing import TypeAlias

from msgspec import msgpack
from msgspec.structs import replace

from controller.client.connection import Connection
from controller.config import BusConfig
from controller.filepaths import shown
from controller.mover.files.folder_names import FolderNames
from controller.mover.files.listing import Listing, NotNowError, check_root, walk
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.wire.threads import in_thread
from controller.mqtt import Delivery
from controller.protocol.grants import ATTRIBUTES, DELETE, LINKS
from controller.protocol.listings import ENVELOPE_BYTES, SORTED, Answer, Entry, Question
from controller.protocol.messages import decode, encode
from controller.protocol.topics import Topics

_ABILITIES = (SORTED, ATTRIBUTES, LINKS, DELETE)
_THREADS = 4
_MOST_QUESTIONS = 64
_MOST_OLD_LISTINGS = 32
_PAGE_SECONDS = 0.5
"""A slow disk gives short pages, not silence."""
_SLOW_SECONDS = 5.0
_IDLE_SECONDS = 120.0
_LONGEST_CAUSE_BYTES = 300

_Key: TypeAlias = tuple[str, str, int]


class _Pages:
    def __init__(self, entries: Iterator[Entry]) -> None:
        self.last: Answer | None = None
        self.used = time.monotonic()
        self._entries = entries
        self._next = next(entries, None)

    def turn(self, question: Question, room_bytes: int) -> Answer:
        self.used, page = time.monotonic(), list[Entry]()
        until, pack = self.used + _PAGE_SECONDS, msgpack.Encoder().encode
        while (entry := self._next) and not (page and time.monotonic() > until):
            if (size := len(pack(entry))) > room_bytes:
                if page:
                    break
                if question.side:
                    # The next page starts from an entry's path, so that cannot be cut short.
                    cause = f"{shown(entry.path[:100])}... is too long for bus.max_message_size"
                    return _reply(question, refusal=cause)
                entry = Entry(entry.path[:100], "unreadable", cause="too long for bus.max_message_size")
            page.append(entry)
            room_bytes -= size
            self._next = next(self._entries, None)
        answer = replace(_reply(question), more=self._next is not None)
        if question.side:
            return replace(answer, found=page)
        self.last = replace(answer, entries=[entry.shortened() for entry in page])
        return self.last


class ListingServer:
    """A question with a `side` says where its page starts. So it can be answered after a restart, too."""

    def __init__(self, bus: BusConfig, root: Root, instance: str) -> None:
        topics, self._instance = Topics(bus.prefix), instance
        self._root, self._topic = root, topics.browse(root.node)
        self._room_bytes = bus.room_for_payload(self._topic)
        self._connection = Connection(bus, [topics.listing(root.node)], self._on_message)
        self._questions: asyncio.Queue[Question] = asyncio.Queue()
        self._asked_at: dict[_Key, float] = {}
        """Of the questions that have no answer yet."""
        self._names = FolderNames()
        self._old_listings: dict[tuple[str, str], _Pages] = {}
        self._old_lock = threading.Lock()

    async def run(self) -> None:
        await self._connection.open(None)
        try:
            async with asyncio.TaskGroup() as group:
                for _ in range(_THREADS):
                    group.create_task(self._serve(), name="listing")
                while True:
                    await asyncio.sleep(_IDLE_SECONDS)
                    self._names.clear()  # of listings that were given up; the others read again
        finally:
            await self._connection.close()

    async def _serve(self) -> None:
        while True:
            question = await self._questions.get()
            try:
                self._send(await in_thread(functools.partial(self.answer, question)))
            except NotNowError as error:
                self._excuse(question, str(error))
            del self._asked_at[_key(question)]

    def answer(self, question: Question) -> Answer:
        """It blocks. It raises `NotNowError` in place of an answer that may be untrue."""
        room_bytes = min(question.room_bytes, self._room_bytes) - ENVELOPE_BYTES
        check_root(self._root)
        if question.names is None and not question.side:
            with self._old_lock:
                return self._old_page(question, room_bytes)
        with Visit(self._root) as visit:
            listing = Listing(visit, question.path, question.side)
            key = question.producer, question.ref
            if question.names is not None:
                entries = listing.look_up(question.names)
            elif question.is_shallow:
                entries = listing.children(self._names, key, question.start, question.pattern)
            else:
                entries = listing.walk(self._names, key, question.start)
            answer = _Pages(entries).turn(question, room_bytes)
        check_root(self._root)
        return answer

    def _old_page(self, question: Question, room_bytes: int) -> Answer:
        """For the `copy` of release 0.1. A listing that meets an error that may pass is forgotten."""
        pages = self._old_listings.pop(key := (question.producer, question.ref), None)
        since = time.monotonic() - _IDLE_SECONDS
        recent = list(self._old_listings.items())[1 - _MOST_OLD_LISTINGS :]
        self._old_listings = {name: each for name, each in recent if each.used > since}
        if pages is None and question.page:
            return replace(_reply(question), lost=True)
        pages = pages or _Pages(walk(self._root, question.path))
        if pages.last and question.page != pages.last.page + 1:
            answer = pages.last
        else:
            answer = pages.turn(question, room_bytes)
            check_root(self._root)
        self._old_listings[key] = pages
        return answer

    def _on_message(self, delivery: Delivery) -> None:
        question = None if delivery.retained else decode(delivery.payload, Question)
        if not question or question.instance not in ("", self._instance):
            return
        if (asked_at := self._asked_at.get(_key(question))) is not None:
            if time.monotonic() > asked_at + _SLOW_SECONDS:
                self._excuse(question, f"the mover at {self._root.node} is still reading its disk")
        elif len(self._asked_at) < _MOST_QUESTIONS:
            self._asked_at[_key(question)] = time.monotonic()
            self._questions.put_nowait(question)

    def _excuse(self, question: Question, cause: str) -> None:
        """Release 0.1 would read it as an empty listing, so that gets silence, and asks again."""
        if question.side:
            short = cause.encode(errors="replace")[:_LONGEST_CAUSE_BYTES].decode(errors="ignore")
            self._send(replace(_reply(question), waiting=short))

    def _send(self, answer: Answer) -> None:
        if link := self._connection.link:
            link.publish(self._topic, encode(replace(answer, instance=self._instance)))


def _key(question: Question) -> _Key:
    return question.producer, question.ref, question.page


def _reply(question: Question, refusal: str | None = None) -> Answer:
    can = _ABILITIES if question.side else ()
    return Answer(question.ref, question.producer, question.page, refusal=refusal, can=can)
