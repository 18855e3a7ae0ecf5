"""Passes producers' questions about files to the movers, within `paths`, and the answers back."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Protocol

from msgspec.structs import replace

from controller.errors import InputError, quote
from controller.filepaths import parse_path
from controller.mqtt import BusError, Delivery, Link, backoff
from controller.names import check_name
from controller.protocol.listings import Answer, Question
from controller.protocol.messages import decode, encode
from controller.protocol.topics import sender
from controller.service.bus.bus import Bus
from controller.service.ledger.files import NEEDS_MOVERS, why_forbidden
from controller.service.ledger.ledger import Ledger
from controller.service.producers.contests import Contests

_BACKED_UP_BYTES = 4 * 2**20
_DAEMON = "+"
"""In place of a producer, none of which can have this name."""


class ServingMovers(Protocol):
    def serving_instance(self, node: str) -> str: ...
    def answers_for(self, node: str, instance: str) -> bool: ...


class ListingProxy:
    """On a link of its own, so that a long listing, or a broker that forbids the topic, harms nothing.

    Whatever it drops is asked again.
    """

    def __init__(self, ledger: Ledger, bus: Bus, movers: ServingMovers | None) -> None:
        self._ledger, self._bus, self._movers = ledger, bus, movers
        self._contests = Contests(ledger.files)
        self._link: Link | None = None
        self.on_own_answer: Callable[[Answer], None] = lambda _: None

    def room_for_question(self, node: str) -> int:
        return self._bus.room_for_payload(self._bus.topics.listing(node))

    def ask(self, question: Question) -> None:
        """A question of the daemon's own."""
        instance = self._movers.serving_instance(question.node) if self._movers else ""
        if (link := self._link) and not link.lost and link.unconfirmed_bytes < _BACKED_UP_BYTES:
            payload = encode(replace(question, producer=_DAEMON, instance=instance))
            with contextlib.suppress(BusError):
                link.publish(self._bus.topics.listing(question.node), payload)

    async def run(self) -> None:
        last_session, pauses = None, backoff(0.2, 60)
        while True:
            if (session := await self._bus.session()) is not last_session:
                last_session, pauses = session, backoff(0.2, 60)
            with contextlib.suppress(BusError):
                async with self._bus.side_link("ask", self._bus.topics.browse("+")) as link:
                    self._link = link
                    while True:
                        passed = self._pass_on(await link.receive())
                        if passed and link.unconfirmed_bytes < _BACKED_UP_BYTES:
                            topic, payload = self._bus.topics.listing(passed[0]), encode(passed[1])
                            if len(payload) <= self._bus.room_for_payload(topic):
                                link.publish(topic, payload)
                        await asyncio.sleep(0)
            self._link = None
            with contextlib.suppress(TimeoutError, BusError):
                async with asyncio.timeout(next(pauses)):
                    await session.main.wait_until_lost()

    def _pass_on(self, delivery: Delivery) -> tuple[str, Question | Answer] | None:
        """To whom, and what."""
        config, name, payload = self._ledger.config, sender(delivery.topic), delivery.payload
        if delivery.retained or len(payload) > config.bus.max_message_bytes or not _is_name(name):
            return None
        if question := decode(payload, Question):
            if refusal := self._refusal(name, question):
                return name, Answer(question.ref, name, question.page, refusal=refusal)
            room = min(question.room_bytes, self._bus.room_for_payload(self._bus.topics.listing(name)))
            instance = self._movers.serving_instance(question.node) if self._movers else ""
            passed_on = replace(question, producer=name, room_bytes=room, instance=instance)
            return question.node, self._contests.note(passed_on)
        if name in config.nodes and (answer := decode(payload, Answer)):
            counts = self._movers and self._movers.answers_for(name, answer.instance)
            if counts and answer.producer == _DAEMON:
                self.on_own_answer(replace(answer, node=name))
            elif counts and _is_name(answer.producer):
                return answer.producer, self._contests.mark(replace(answer, node=name))
        return None

    def _refusal(self, producer: str, question: Question) -> str | None:
        config = self._ledger.config
        if config.scheduler.progress != "reported":
            return NEEDS_MOVERS
        if question.node not in config.nodes:
            return f"the daemon's config has no node {quote(question.node)}"
        try:
            return why_forbidden(config, producer, question.node, parse_path(question.path))
        except InputError as error:
            return str(error)


def _is_name(text: str) -> bool:
    try:
        check_name(text)
    except InputError:
        return False
    return True
