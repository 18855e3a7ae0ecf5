"""Takes requests off the bus in groups: commit, then answer, then acknowledge."""

import asyncio
import contextlib
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import structlog

from controller.config import Config
from controller.errors import InputError
from controller.mqtt import BusError, Delivery
from controller.names import check_name
from controller.protocol.decoding import decode_requests
from controller.protocol.messages import Code, Event
from controller.protocol.requests import Request, Submit, rejection
from controller.protocol.topics import sender
from controller.service.answers import Batch
from controller.service.bus import Addressed, Bus, Session
from controller.service.ledger import Ledger
from controller.service.store.records import transfer_key
from controller.service.vitals import Vitals

# A tick may have to wait for one group, so groups are small. One message is never split, though.
_GROUP_REQUESTS = 2000
_GROUP_BYTES = 2**20

log = structlog.get_logger()


class _Message(NamedTuple):
    delivery: Delivery
    producer: str
    as_json: bool
    items: Sequence[Request | Event]


class Intake:
    def __init__(self, bus: Bus, vitals: Vitals, config: Callable[[], Config]) -> None:
        self._bus, self._vitals, self._config = bus, vitals, config
        self._in_hand: tuple[Session, list[_Message]] | None = None
        self._quiet_until = -math.inf

    async def serve(self, ledger: Ledger) -> None:
        while True:
            session, group = await self._group_in_hand()
            self._reply(session, group, await self._decide(ledger, group))

    async def refuse(self, cause: str) -> None:
        """While the store is down."""
        while True:
            session, group = await self._group_in_hand()
            self._reply(session, group, _unavailable(group, cause))

    async def _group_in_hand(self) -> tuple[Session, list[_Message]]:
        """A group that a failure interrupted is still owed its answer, unless the broker sends it again."""
        if self._in_hand is None or self._in_hand[0].requests.lost:
            self._in_hand = await self._next_group()
        return self._in_hand

    async def _next_group(self) -> tuple[Session, list[_Message]]:
        while True:
            # Under a flood nothing below has to wait, and the rest of the daemon must still get its turn.
            await asyncio.sleep(0)
            session = await self._bus.session()
            with contextlib.suppress(BusError):
                await session.wait_for_room()
                await session.requests.wait_for_message()
                group: list[_Message] = []
                requests = size_bytes = 0
                while requests < _GROUP_REQUESTS and size_bytes < _GROUP_BYTES:
                    if (delivery := session.requests.take()) is None:
                        break
                    group.append(self._decode(session, delivery))
                    requests += len(group[-1].items) or 1
                    size_bytes += len(delivery.payload)
                return session, group

    def _decode(self, session: Session, delivery: Delivery) -> _Message:
        producer = sender(delivery.topic)
        # A careless broker may hand over what we did not subscribe to, or a topic that nobody can answer.
        if (
            delivery.topic != session.topics.request(producer)
            or not producer.isprintable()
            or set(producer) & {*"+#"}
        ):
            return _Message(delivery, producer, False, ())
        as_json, items = decode_requests(delivery.payload, self._config().limits)
        if delivery.retained:
            items = _reject(
                items, "retained", "the broker replayed a retained message: send requests unretained"
            )
        try:
            check_name(producer)
        except InputError as error:
            items = _reject(items, "invalid", f"producer, in the topic: {error}")
        return _Message(delivery, producer, as_json, items)

    async def _decide(self, ledger: Ledger, group: Sequence[_Message]) -> list[Addressed]:
        async with ledger.lock:
            ledger.check_whole()
            keys = _keys_to_look_up(ledger, group)
            batch = Batch(ledger, await ledger.worker.call(ledger.worker.store.records, keys) if keys else {})
            answers: list[Addressed] = [
                (producer, as_json, event)
                for _, producer, as_json, items in group
                for item in items
                for event in ((item,) if isinstance(item, Event) else batch.answer(producer, as_json, item))
            ]
            changes = batch.changes
            if changes.accepted or changes.progress or changes.results:
                await ledger.commit(changes)
        outcomes = {"accepted": len(changes.accepted), "duplicate": batch.duplicates}
        self._vitals.outcomes.update(outcomes, cancelled=len(changes.results))
        return answers

    def _reply(self, session: Session, group: Sequence[_Message], answers: Sequence[Addressed]) -> None:
        self._in_hand = None
        session.send_events(answers)
        session.requests.acknowledge([message.delivery for message in group])
        if rejected := [answer for answer in answers if answer[2].code]:
            self._vitals.outcomes["rejected"] += len(rejected)
            self._vitals.rejections += Counter(str(event.code) for _, _, event in rejected)
            now = asyncio.get_running_loop().time()
            if now >= self._quiet_until:
                self._quiet_until = now + 1
                producer, _, first = rejected[0]
                log.info(
                    "rejected",
                    requests=len(rejected),
                    producer=producer[:128],
                    code=first.code,
                    why=first.message,
                )


def _keys_to_look_up(ledger: Ledger, group: Sequence[_Message]) -> set[str]:
    """The engine can answer for an unfinished transfer, except whether a submit repeats it."""
    keys = set()
    for message in group:
        for item in message.items:
            if not isinstance(item, Event):
                key = transfer_key(message.producer, item.id)
                if isinstance(item, Submit) or ledger.engine.transfers.get(key) is None:
                    keys.add(key)
    return keys


def _reject(items: Sequence[Request | Event], code: Code, message: str) -> list[Event]:
    return [rejection(code, message, item) for item in items]


def _unavailable(group: Sequence[_Message], cause: str) -> list[Addressed]:
    why = f"the store is unavailable ({cause}); send the same request again later"
    return [
        (
            message.producer,
            message.as_json,
            item if isinstance(item, Event) else rejection("unavailable", why, item),
        )
        for message in group
        for item in message.items
    ]
