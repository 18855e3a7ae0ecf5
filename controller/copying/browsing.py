"""Asks the movers about their files, through the daemon."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Sequence
from typing import Self

from msgspec.structs import replace

from controller.client.connection import Connection
from controller.config import BusConfig
from controller.errors import InputError, RunError
from controller.filepaths import Place, shown
from controller.mqtt import Delivery
from controller.protocol.listings import ENVELOPE_BYTES, MAX_NAMES, Answer, Entry, Question
from controller.protocol.messages import decode, encode
from controller.protocol.topics import Topics

_FIRST_RESEND_SECONDS, _LAST_RESEND_SECONDS = 0.25, 2.0
_MOST_RESTARTS = 5
_BYTES_PER_NAME = 3


class Browser:
    """Use it with `async with`. Each question is repeated until it is answered, for up to `timeout`."""

    def __init__(self, bus: BusConfig, producer: str, timeout: float) -> None:
        topics = Topics(bus.prefix)
        self._topic, self._timeout = topics.browse(producer), timeout
        self._room_bytes = bus.room_for_payload(topics.listing(producer))
        self._connection = Connection(bus, [topics.listing(producer)], self._on_message)
        self._asked: dict[tuple[str, int], tuple[str, asyncio.Future[Answer]]] = {}

    async def __aenter__(self) -> Self:
        await self._connection.open(self._timeout)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    async def look_up(self, base: Place, names: Sequence[bytes]) -> list[Entry]:
        """What each is, in order. The empty name stands for `base` itself."""
        found: list[Entry] = []
        while len(found) < len(names):
            room, some = self._room_bytes - ENVELOPE_BYTES - len(base.path), list[bytes]()
            for name in names[len(found) : len(found) + MAX_NAMES]:
                if (room := room - len(name) - _BYTES_PER_NAME) < 0:
                    break
                some.append(name)
            if not some:
                raise InputError(f"{shown(names[len(found)][:100])} is too long for bus.max_message_size")
            if not (entries := (await self._ask(replace(self._question(base), names=some))).entries):
                raise RunError(f"the mover at {base.node} gave an empty answer")
            found += entries[: len(some)]
        return found

    async def walk(self, base: Place) -> AsyncIterator[list[Entry]]:
        """Page by page, each entry once, even if the mover restarts."""
        seen: set[bytes] = set()
        for _ in range(_MOST_RESTARTS):
            question = self._question(base)
            while not (answer := await self._ask(question)).lost:
                yield [entry for entry in answer.entries if entry.path not in seen]
                if not answer.more:
                    return
                seen.update(entry.path for entry in answer.entries)
                question = replace(question, page=question.page + 1)
        raise RunError(f"the mover at {base.node} keeps forgetting the listing: it restarts, or has too many")

    def _question(self, base: Place) -> Question:
        return Question(secrets.token_hex(8), base.node, base.path, self._room_bytes)

    async def _ask(self, question: Question) -> Answer:
        loop, key = asyncio.get_running_loop(), (question.ref, question.page)
        answered: asyncio.Future[Answer] = loop.create_future()
        self._asked[key] = question.node, answered
        deadline, pause = loop.time() + self._timeout, _FIRST_RESEND_SECONDS
        try:
            while not answered.done():
                if loop.time() >= deadline:
                    raise RunError(self._silence(question.node))
                if link := self._connection.link:
                    link.publish(self._topic, encode(question))
                await asyncio.wait([answered], timeout=pause)
                pause = min(1.5 * pause, _LAST_RESEND_SECONDS)
        finally:
            del self._asked[key]
        if refusal := answered.result().refusal:
            raise InputError(shown(refusal.encode()))
        return answered.result()

    def _silence(self, node: str) -> str:
        if self._connection.link is None:
            return self._connection.problem
        return (
            f"no mover answers for {node}. Run `lightloom mover --node {node} --root DIR` there, "
            "and let the broker's ACL allow the topics browse and listing"
        )

    def _on_message(self, delivery: Delivery) -> None:
        if answer := decode(delivery.payload, Answer):
            with contextlib.suppress(KeyError, asyncio.InvalidStateError):
                node, answered = self._asked[answer.ref, answer.page]
                if answer.node in (node, ""):
                    answered.set_result(answer)
