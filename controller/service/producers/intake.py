"""Takes requests off the bus in groups: commit, then answer, then acknowledge."""

import asyncio
import contextlib
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias

import structlog

from controller.config import Config
from controller.errors import InputError
from controller.mqtt import BusError, Delivery
from controller.names import check_name
from controller.protocol.decoding import decode_requests, reads_json
from controller.protocol.messages import Addressed, Code, Event, encode
from controller.protocol.requests import Request, Submit, only_reads, rejection
from controller.protocol.selections import Selection
from controller.protocol.topics import sender
from controller.service.bus.bus import Bus
from controller.service.bus.session import Session
from controller.service.health import Vitals
from controller.service.ledger.ledger import Ledger
from controller.service.producers.inbox import Turns, Waiting
from controller.service.requests.batch_assembly import Batches
from controller.service.requests.decisions import Answers, Known, look_up
from controller.service.requests.rejections import Culprits, Refusals, failure
from controller.service.status.statuses import Statuses
from controller.service.store.records import StoreError, UnusableStoreError

# A tick may have to wait for one group, so groups are small. One message is never split, though.
_GROUP_REQUESTS = 2000
_GROUP_BYTES = 2**20
_WORTH_TAKING_TOGETHER = 8
_DEADLINES_PER_COMMIT = 100
_SELECTION_BYTES = _GROUP_BYTES // 2
"""What a request for many transfers counts as."""

log = structlog.get_logger()


_Item: TypeAlias = tuple[str, bool, Request | Event]
"""The producer, whether it reads JSON, and a request or its rejection."""


class EngineInDoubtError(Exception):
    """A request failed half-way, so the engine may be ahead of the store, and must be read from it again."""


@dataclass
class _Group:
    session: Session
    turns: Turns
    messages: list[Waiting]
    unanswered: list[_Item]


class Intake:
    def __init__(self, bus: Bus, vitals: Vitals, config: Callable[[], Config]) -> None:
        self._bus, self._vitals, self._config = bus, vitals, config
        self._turns: Turns | None = None
        self._in_hand: _Group | None = None
        self._refusals, self._culprits = Refusals(), Culprits()
        self._batches = Batches()
        self._quiet_until = self._no_traceback_until = -math.inf

    async def serve(self, ledger: Ledger, statuses: Statuses) -> None:
        while True:
            group = await self._group_in_hand()
            items = _one_commit(group.unanswered, self._culprits.next_commit(group.unanswered))
            await ledger.lock.acquire()
            try:
                answers = await self._decide(ledger, statuses, items)
            except EngineInDoubtError:
                # The lock is kept, so that nobody builds on this engine.
                raise
            except BaseException:
                ledger.lock.release()
                raise
            ledger.lock.release()
            self._reply(group, len(items), answers)

    async def refuse(self, cause: str) -> None:
        """While the store is down."""
        why = f"the store is unavailable ({cause}); send the same request again later"
        while True:
            group = await self._group_in_hand()
            answers: list[Addressed] = [
                (producer, as_json, item if isinstance(item, Event) else rejection("unavailable", why, item))
                for producer, as_json, item in group.unanswered
            ]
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
                self._turns = Turns(session.requests)
            turns = self._turns
            with contextlib.suppress(BusError):
                await session.wait_for_room()
                if not turns:
                    await session.requests.wait_for_message()
                self._shed(session, turns.read_ahead(self._config().limits.message_bytes))
                self._culprits.pardon_old()
                group, size_bytes = _Group(session, turns, [], []), 0
                while turns and len(group.unanswered) < _GROUP_REQUESTS and size_bytes < _GROUP_BYTES:
                    group.messages.append(waiting := turns.take())
                    group.unanswered += (items := self._decode(session, waiting.delivery))
                    size_bytes += waiting.size_bytes
                    if Selection in [type(item[2]) for item in items]:
                        size_bytes += _SELECTION_BYTES
                return group

    def _shed(self, session: Session, deliveries: Sequence[Delivery]) -> None:
        event = rejection("unavailable", "too many of this producer's status requests are waiting; ask later")
        producers = ((_producer(session, each), reads_json(each.payload)) for each in deliveries)
        self._send(session, [(name, as_json, event) for name, as_json in producers if name is not None])

    def _decode(self, session: Session, delivery: Delivery) -> list[_Item]:
        if (producer := _producer(session, delivery)) is None:
            return []

        def on_failure(error: Exception, request: Event | None) -> Event:
            self._log_failure("decoding", error, producer)
            return failure(error, request)

        try:
            as_json, items = decode_requests(delivery.payload, self._config().limits, on_failure)
        except Exception as error:
            as_json, items = reads_json(delivery.payload), [on_failure(error, None)]
        if delivery.retained:
            items = _reject(
                items, "retained", "the broker replayed a retained message: send requests unretained"
            )
        try:
            check_name(producer)
        except InputError as error:
            items = _reject(items, "invalid", f"producer, in the topic: {error}")
        gathered: list[_Item] = []
        for item in items:
            if type(item) is Submit and item.batch is not None:
                gathered += [(producer, as_json, member) for member in self._batches.add(producer, item)]
            else:
                gathered.append((producer, as_json, item))
        return gathered

    async def _decide(self, ledger: Ledger, statuses: Statuses, items: Sequence[_Item]) -> list[Addressed]:
        """Under the lock."""
        known = await self._look_up(ledger, statuses, self._open_requests(items))
        batch = Answers(ledger, statuses, known, self._room_for_events)
        answers: list[Addressed] = []
        decided: list[tuple[str, Request]] = []
        if _starts_batch(items):
            self._judge_batch(batch, items[0][0], [item for *_, item in items if isinstance(item, Submit)])
        for (producer, as_json), run in groupby(items, itemgetter(0, 1)):
            requests = [item for _, _, item in run]
            events = self._accept_all(batch, producer, as_json, requests, decided)
            if events is None:
                events = self._answer_each(batch, producer, as_json, requests, decided)
            answers += [(producer, as_json, event) for event in events]
        try:
            changes = batch.finish()
            if changes.accepted or changes.progress or changes.results or changes.paused:
                statuses.note_change()
                await ledger.commit(changes)
        except Exception as error:
            if _is_outage(error):
                raise
            self._log_failure("storing", error, None)
            self._culprits.suspect(decided[:1] if _starts_batch(items) else decided, error)
            raise EngineInDoubtError from error
        self._culprits.clear(decided)
        outcomes = {"accepted": len(changes.accepted), "duplicate": batch.duplicates}
        self._vitals.deadlines["admitted"] += sum(deadline is not None for _, _, deadline, _ in changes.terms)
        self._vitals.outcomes.update(outcomes, cancelled=len(changes.results))
        return answers

    def _accept_all(
        self,
        batch: Answers,
        producer: str,
        as_json: bool,
        requests: Sequence[Request | Event],
        decided: list[tuple[str, Request]],
    ) -> list[Event] | None:
        submits = [request for request in requests if type(request) is Submit]
        if len(submits) < max(len(requests), _WORTH_TAKING_TOGETHER) or self._culprits:
            return None
        if producer in self._refusals and any(self._refusals.recall(producer, each) for each in submits):
            return None
        try:
            events = batch.accept_all(producer, as_json, submits)
        except Exception as error:
            self._log_failure("deciding", error, producer)
            self._culprits.suspect([(producer, submit) for submit in submits], error)
            raise EngineInDoubtError from error
        if events:
            decided += [(producer, submit) for submit in submits]
        return events

    def _answer_each(
        self,
        batch: Answers,
        producer: str,
        as_json: bool,
        requests: Sequence[Request | Event],
        decided: list[tuple[str, Request]],
    ) -> list[Event]:
        answers = []
        for item in requests:
            if isinstance(item, Event):
                answers.append(item)
                continue
            if standing := self._standing_answer(producer, item):
                answers.append(standing)
                continue
            try:
                events = batch.answer(producer, as_json, item)
            except Exception as error:
                self._log_failure("deciding", error, producer)
                if not only_reads(item):
                    self._culprits.blame(producer, item, error)
                    raise EngineInDoubtError from error
                events = [failure(error, item)]
            if not only_reads(item):
                decided.append((producer, item))
                if events[0].event == "rejected":
                    self._refusals.remember(producer, events[0])
            answers += events
        return answers

    def _judge_batch(self, answers: Answers, producer: str, members: Sequence[Submit]) -> None:
        standing = next(filter(None, (self._standing_answer(producer, member) for member in members)), None)
        try:
            answers.judge_batch(producer, members, standing)
        except Exception as error:
            self._log_failure("deciding", error, producer)
            self._culprits.blame(producer, members[0], error)
            raise EngineInDoubtError from error

    def _room_for_events(self, producer: str) -> int:
        return self._bus.room_for_payload(self._bus.topics.event(producer))

    def _standing_answer(self, producer: str, request: Request) -> Event | None:
        if event := self._refusals.recall(producer, request) or self._culprits.recall(producer, request):
            self._refusals.remember(producer, event)
        return event

    def _open_requests(self, items: Sequence[_Item]) -> list[tuple[str, Request]]:
        requests = [(producer, item) for producer, _, item in items if not isinstance(item, Event)]
        return [each for each in requests if not self._culprits.recall(*each)] if self._culprits else requests

    async def _look_up(
        self, ledger: Ledger, statuses: Statuses, requests: Sequence[tuple[str, Request]]
    ) -> Known:
        """It changes nothing, so after a failure the halves can be tried at once."""
        try:
            return await look_up(ledger, statuses, requests)
        except Exception as error:
            if _is_outage(error):
                raise
            if len(requests) == 1:
                self._log_failure("looking up", error, requests[0][0])
                self._culprits.blame(*requests[0], error)
                return Known()
        half = len(requests) // 2
        return await self._look_up(ledger, statuses, requests[:half]) | await self._look_up(
            ledger, statuses, requests[half:]
        )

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
            self._log_failure("answering", error, None)
            session.send_events(filter(_can_be_encoded, answers))
        if rejected := [answer for answer in answers if answer[2].event == "rejected"]:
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

    def _log_failure(self, step: str, error: Exception, producer: str | None) -> None:
        if (now := asyncio.get_running_loop().time()) >= self._no_traceback_until:
            self._no_traceback_until = now + 1
            log.error("a request failed", step=step, producer=producer and producer[:128], exc_info=error)


def _producer(session: Session, delivery: Delivery) -> str | None:
    """A careless broker may hand over what we did not subscribe to, or a topic that nobody can answer."""
    producer = sender(delivery.topic)
    answerable = producer.isprintable() and not set(producer) & {*"+#"}
    return producer if answerable and delivery.topic == session.topics.request(producer) else None


def _is_outage(error: Exception) -> bool:
    """Whether the store is at fault. Every database driver has these two names for a fault in the data."""
    origin = type(error.__cause__ or error.__context__)
    in_the_data = any(kind.__name__ in ("DataError", "IntegrityError") for kind in origin.__mro__)
    return isinstance(error, StoreError | UnusableStoreError) and not in_the_data


def _starts_batch(items: Sequence[_Item]) -> bool:
    return bool(items) and type(first := items[0][2]) is Submit and first.batch is not None


def _one_commit(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    """The first items, up to `most`, that are decided together. A tick may come between two commits.

    A batch is decided whole and alone. So is a selection, for which the store must hold what came before it.
    """
    deadlines = 0
    for place, (_, _, item) in enumerate(items[:most]):
        if type(item) is Selection:
            return items[: place or 1]
        if type(item) is Submit:
            if item.batch is not None:
                return items[: place or item.batch_size]
            if (item.deadline is not None or item.dry_run) and (
                deadlines := deadlines + 1
            ) > _DEADLINES_PER_COMMIT:
                return items[:place]
    return items[:most]


def _can_be_encoded(answer: Addressed) -> bool:
    try:
        encode(answer[2], bool(answer[1]))
    except Exception:
        return False
    return True


def _reject(items: Sequence[Request | Event], code: Code, message: str) -> list[Event]:
    return [rejection(code, message, item) for item in items]
