"""Takes requests off the bus in groups: commit, then answer, then acknowledge."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller.config import Config
from controller.mqtt import BusError, Delivery
from controller.protocol.decoding import reads_json
from controller.protocol.messages import Addressed, encode
from controller.protocol.requests import rejection
from controller.protocol.topics import sender
from controller.service.bus.bus import Bus
from controller.service.bus.session import Session
from controller.service.ledger.ledger import Ledger
from controller.service.producers.inbox import Inbox, Waiting
from controller.service.producers.news import News
from controller.service.requests.processor import (
    GROUP_BYTES,
    GROUP_REQUESTS,
    Item,
    Processor,
    refusals,
    work_bytes,
)
from controller.service.status.statuses import Statuses


@dataclass
class _Group:
    session: Session
    turns: Inbox
    messages: list[Waiting]
    unanswered: list[Item]


class Intake:
    def __init__(self, bus: Bus, processor: Processor, news: News, config: Callable[[], Config]) -> None:
        self._bus, self._processor, self._news, self._config = bus, processor, news, config
        self._turns: Inbox | None = None
        self._in_hand: _Group | None = None

    async def serve(self, ledger: Ledger, statuses: Statuses) -> None:
        while True:
            group = await self._group_in_hand()
            outcome = await self._processor.commit(ledger, statuses, group.unanswered, self._room_for_events)
            self._reply(group, len(outcome.answer_counts), outcome.answers)
            self._news.spread(outcome, answered_on_bus=True)

    async def refuse(self, cause: str) -> None:
        """While the store is down."""
        while True:
            group = await self._group_in_hand()
            answers = refusals(group.unanswered, cause)
            self._reply(group, len(answers), answers)

    async def _group_in_hand(self) -> _Group:
        """A group that a failure interrupted is still owed its answer, unless the broker sends it again."""
        if self._in_hand is None or self._in_hand.session.requests.lost:
            self._in_hand = await self._next_group()
        return self._in_hand

    async def _next_group(self) -> _Group:
        while True:
            # Under a flood nothing below has to wait, and the rest of the daemon must still get its turn.
            await asyncio.sleep(0)
            session = await self._bus.session()
            if self._turns is None or self._turns.link is not session.requests:
                self._turns = Inbox(session.requests)
            turns = self._turns
            with contextlib.suppress(BusError):
                await session.wait_for_room()
                if not turns:
                    await session.requests.wait_for_message()
                self._shed(session, turns.read_ahead(self._config().limits.message_bytes))
                self._processor.pardon_old()
                group, size_bytes = _Group(session, turns, [], []), 0
                while turns and len(group.unanswered) < GROUP_REQUESTS and size_bytes < GROUP_BYTES:
                    group.messages.append(waiting := turns.take())
                    group.unanswered += (items := self._decode(session, waiting.delivery))
                    size_bytes += waiting.size_bytes + work_bytes(items)
                return group

    def _shed(self, session: Session, deliveries: Sequence[Delivery]) -> None:
        event = rejection("unavailable", "too many of this producer's status requests are waiting; ask later")
        producers = ((_producer(session, each), reads_json(each.payload)) for each in deliveries)
        self._send(session, [(name, as_json, event) for name, as_json in producers if name is not None])

    def _decode(self, session: Session, delivery: Delivery) -> list[Item]:
        if (producer := _producer(session, delivery)) is None:
            return []
        return self._processor.decode(producer, delivery.payload, delivery.retained)

    def _room_for_events(self, producer: str) -> int:
        return self._bus.room_for_payload(self._bus.topics.event(producer))

    def _reply(self, group: _Group, answered: int, answers: Sequence[Addressed]) -> None:
        del group.unanswered[:answered]
        self._send(group.session, answers)
        if not group.unanswered:
            self._in_hand = None
            for message in group.messages:
                message.done = True
            group.turns.acknowledge()

    def _send(self, session: Session, answers: Sequence[Addressed]) -> None:
        try:
            session.send_events(answers)
        except Exception as error:
            self._processor.log_failure("answering", error, None)
            session.send_events(filter(_can_be_encoded, answers))
        self._processor.count_rejections(answers)


def _producer(session: Session, delivery: Delivery) -> str | None:
    """A careless broker may hand over what we did not subscribe to, or a topic that nobody can answer."""
    producer = sender(delivery.topic)
    answerable = producer.isprintable() and not set(producer) & {*"+#"}
    return producer if answerable and delivery.topic == session.topics.request(producer) else None


def _can_be_encoded(answer: Addressed) -> bool:
    try:
        encode(answer[2], bool(answer[1]))
    except Exception:
        return False
    return True
