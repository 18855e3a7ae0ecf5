"""Asks the movers about their files, through the daemon."""

import asyncio
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from msgspec import Struct
from msgspec.structs import astuple, replace

from controller.client.connection import Connection
from controller.config import BusConfig
from controller.errors import InputError, RunError
from controller.filepaths import Place, shown
from controller.mqtt import Delivery
from controller.protocol.listings import ENVELOPE_BYTES, MAX_NAMES, Answer, Entry, Question, Side
from controller.protocol.messages import decode, encode
from controller.protocol.topics import Topics
from controller.units import format_duration

LEAST_PATIENCE_SECONDS = 15
"""A mover may still be starting, or its disk may be asleep."""
LONGEST_WAIT_SECONDS = 3600.0
"""For a mover that has answered before, or that says why it cannot."""
_FIRST_RESEND_SECONDS, _LAST_RESEND_SECONDS = 0.25, 2.0
_BYTES_PER_NAME = 3


class Found(Struct, frozen=True, gc=False):
    entry: Entry
    is_contested: bool = False
    """A transfer may yet replace this file, or just has."""


def found_in(answer: Answer) -> list[Found]:
    marks = int.from_bytes(answer.contested or b"", "little")
    entries = answer.found or [Entry(*astuple(each)) for each in answer.entries]
    if not marks:
        return list(map(Found, entries))
    return [Found(entry, bool(marks >> place & 1)) for place, entry in enumerate(entries)]


@dataclass
class _Open:
    question: Question
    answered: asyncio.Future[Answer]
    heard: float
    excuse: str | None = None


class Browser:
    """Use it with `async with`. Each question is repeated until it is answered.

    A mover has `timeout` seconds for its first answer. After that, `tell` hears once of each cause of a wait.
    """

    def __init__(self, bus: BusConfig, producer: str, timeout: float, tell: Callable[[str], None]) -> None:
        self.abilities: dict[str, tuple[str, ...]] = {}
        """Of each node's mover, as it last answered."""
        self.daemon_is_recent = False
        """It is later than release 0.1, so it marks contested files and knows of runs."""
        topics = Topics(bus.prefix)
        self._topic, self._timeout, self._tell = topics.browse(producer), timeout, tell
        self._room_bytes = bus.room_for_payload(topics.listing(producer))
        self._connection = Connection(bus, [topics.listing(producer)], self._on_message)
        self._open: dict[tuple[str, int], _Open] = {}
        self._told: str | None = None
        self._answer_seconds = 0.0

    async def __aenter__(self) -> Self:
        await self._connection.open(self._timeout)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    def question(self, base: Place, side: Side) -> Question:
        """For the first page of a new listing."""
        return Question(secrets.token_hex(8), base.node, base.path, self._room_bytes, side=side)

    async def find(self, place: Place, side: Side) -> Found:
        return (await self.look_up(place, side, [b""]))[0]

    async def look_up(self, base: Place, side: Side, names: Sequence[bytes]) -> list[Found]:
        """What each is, in order. The empty name stands for `base` itself."""
        found: list[Found] = []
        while len(found) < len(names):
            room, some = self._room_bytes - ENVELOPE_BYTES - len(base.path), list[bytes]()
            for name in names[len(found) : len(found) + MAX_NAMES]:
                if (room := room - len(name) - _BYTES_PER_NAME) < 0:
                    break
                some.append(name)
            if not some:
                raise InputError(f"{shown(names[len(found)][:100])} is too long for bus.max_message_size")
            if not (page := found_in(await self.ask(replace(self.question(base, side), names=some)))):
                raise RunError(f"the mover at {base.node} gave an empty answer")
            found += page[: len(some)]
        return found

    async def ask(self, question: Question) -> Answer:
        loop, key = asyncio.get_running_loop(), (question.ref, question.page)
        if len(payload := encode(question)) + len(question.path) > self._room_bytes:
            raise InputError(f"{shown(question.path[:100])} has paths too long for bus.max_message_size")
        began = loop.time()
        asked = self._open[key] = _Open(question, loop.create_future(), began)
        # Each copy of a question costs a whole answer, so a slow daemon gets fewer.
        pause = max(_FIRST_RESEND_SECONDS, min(2 * self._answer_seconds, self._timeout))
        try:
            while not asked.answered.done():
                self._bear_with(asked, loop.time() - began, loop.time() - asked.heard)
                if link := self._connection.link:
                    link.publish(self._topic, payload)
                await asyncio.wait([asked.answered], timeout=pause)
                pause = max(pause, min(1.5 * pause, _LAST_RESEND_SECONDS))
        finally:
            del self._open[key]
        answer = asked.answered.result()
        if answer.refusal:
            raise InputError(shown(answer.refusal.encode()))
        self.abilities[question.node] = answer.can
        self._answer_seconds = 0 if asked.excuse else loop.time() - began
        return answer

    def _bear_with(self, asked: _Open, waited_seconds: float, silent_seconds: float) -> None:
        node, cause = asked.question.node, asked.excuse
        if silent_seconds >= self._timeout:
            if node not in self.abilities and not cause:
                raise RunError(self._silence(node))
            cause = self._silence(node)
        if cause and waited_seconds >= LONGEST_WAIT_SECONDS:
            raise RunError(f"gave up the listing after {format_duration(LONGEST_WAIT_SECONDS)}: {cause}")
        if cause and cause != self._told:
            self._told = cause
            self._tell(cause)

    def _silence(self, node: str) -> str:
        if trouble := self._connection.trouble:
            return trouble
        if node in self.abilities:
            return f"the mover at {node} has stopped answering, or the daemon has"
        return (
            f"no mover answers for {node}. Run `lightloom mover --node {node} --root DIR` there, "
            "and let the broker's ACL allow the topics browse and listing"
        )

    def _on_message(self, delivery: Delivery) -> None:
        answer = decode(delivery.payload, Answer)
        if not answer or not (asked := self._open.get((answer.ref, answer.page))):
            return
        if asked.answered.done() or answer.node not in (asked.question.node, ""):
            return
        asked.heard = asyncio.get_running_loop().time()
        # Release 0.1 drops both fields as it passes an answer on.
        self.daemon_is_recent |= answer.contested is not None or bool(answer.can)
        lacks_marks = (
            self.daemon_is_recent and asked.question.side == "destination" and answer.contested is None
        )
        if answer.waiting:
            asked.excuse = shown(answer.waiting.encode())
        elif answer.refusal or not lacks_marks:
            asked.answered.set_result(answer)
