"""Decodes, decides and commits requests. It does not know how they came, or how their answers travel."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import structlog

from controller.config import Config
from controller.errors import InputError
from controller.names import check_name
from controller.protocol.decoding import decode_requests, reads_json
from controller.protocol.messages import Addressed, Code, Event
from controller.protocol.operations import Drain, Undrain, Usage
from controller.protocol.requests import Request, Submit, only_reads, rejection
from controller.protocol.selections import Selection
from controller.service.health import Health
from controller.service.ledger.ledger import Ledger
from controller.service.requests.batch_assembly import BatchAssembly
from controller.service.requests.decisions import Decisions
from controller.service.requests.interventions import audit_fields
from controller.service.requests.look_up import Known, look_up
from controller.service.requests.rejections import Culprits, Refusals, failure
from controller.service.status.statuses import Statuses
from controller.service.store.records import StoreError, UnusableStoreError

GROUP_REQUESTS = 2000
GROUP_BYTES = 2**20
"""A tick may have to wait for one group of messages, so groups are small. No message is split, though."""
_WORTH_TAKING_TOGETHER = 8
_DEADLINES_PER_COMMIT = 100
_DECIDED_ALONE = frozenset({Selection, Drain, Undrain, Usage})

log = structlog.get_logger()


Item: TypeAlias = tuple[str, bool, Request | Event]
"""The producer, whether it reads JSON, and a request or its rejection."""
RoomForEvents: TypeAlias = Callable[[str], int]
"""How many bytes one message to a producer can hold."""


class Outcome(NamedTuple):
    """Of one commit."""

    answers: list[Addressed]
    answer_counts: list[int]
    """For each item that was decided, how many of the answers are its own."""
    notices: Sequence[Addressed] = ()
    """For the owners of transfers that an operator has changed."""


class EngineInDoubtError(Exception):
    """A request failed half-way, so the engine may be ahead of the store, and must be read from it again."""


class Processor:
    """It outlives each ledger, so a request that brought one down is not tried on the next."""

    def __init__(self, health: Health, config: Callable[[], Config]) -> None:
        self._health, self._config = health, config
        self._refusals, self._culprits = Refusals(), Culprits()
        self._batches = BatchAssembly()
        self._quiet_until = self._no_traceback_until = -math.inf

    def decode(self, producer: str, payload: bytes, retained: bool = False) -> list[Item]:
        def on_failure(error: Exception, request: Event | None) -> Event:
            self.log_failure("decoding", error, producer)
            return failure(error, request)

        try:
            as_json, items = decode_requests(payload, self._config().limits, on_failure)
        except Exception as error:
            as_json, items = reads_json(payload), [on_failure(error, None)]
        if retained:
            items = _reject(
                items, "retained", "the broker replayed a retained message: send requests unretained"
            )
        try:
            check_name(producer)
        except InputError as error:
            items = _reject(items, "invalid", f"producer, in the topic: {error}")
        return self.gather(producer, as_json, items)

    def gather(self, producer: str, as_json: bool, items: Sequence[Request | Event]) -> list[Item]:
        """The members of a batch come out together, with its last one."""
        gathered: list[Item] = []
        for item in items:
            if type(item) is Submit and item.batch is not None:
                gathered += [(producer, as_json, member) for member in self._batches.add(producer, item)]
            else:
                gathered.append((producer, as_json, item))
        return gathered

    async def commit(
        self, ledger: Ledger, statuses: Statuses, waiting: Sequence[Item], room_for_events: RoomForEvents
    ) -> Outcome:
        """Decide and store the first few of `waiting`."""
        items = _one_commit(waiting, self._culprits.next_commit(waiting))
        await ledger.lock.acquire()
        try:
            outcome = await self._decide(ledger, statuses, items, room_for_events)
        except EngineInDoubtError:
            # The lock is kept, so that nobody builds on this engine.
            raise
        except BaseException:
            ledger.lock.release()
            raise
        ledger.lock.release()
        return outcome

    def pardon_old(self) -> None:
        """Between messages: requests that failed long ago may be tried again."""
        self._culprits.pardon_old()

    def count_rejections(self, answers: Sequence[Addressed]) -> None:
        if rejected := [answer for answer in answers if answer[2].event == "rejected"]:
            self._health.outcomes["rejected"] += len(rejected)
            self._health.rejections += Counter(str(event.code) for _, _, event in rejected)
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

    def log_failure(self, step: str, error: Exception, producer: str | None) -> None:
        if (now := asyncio.get_running_loop().time()) >= self._no_traceback_until:
            self._no_traceback_until = now + 1
            log.error("a request failed", step=step, producer=producer and producer[:128], exc_info=error)

    async def _decide(
        self, ledger: Ledger, statuses: Statuses, items: Sequence[Item], room_for_events: RoomForEvents
    ) -> Outcome:
        """Under the lock."""
        known = await self._look_up(ledger, statuses, self._open_requests(items))
        decisions = Decisions(ledger, statuses, known, room_for_events)
        outcome = Outcome([], [])
        decided: list[tuple[str, Request]] = []
        if _starts_batch(items):
            self._judge_batch(
                decisions, items[0][0], [item for *_, item in items if isinstance(item, Submit)]
            )
        for (producer, as_json), run in groupby(items, itemgetter(0, 1)):
            requests = [item for _, _, item in run]
            events = self._accept_all(decisions, producer, as_json, requests, decided)
            if events is None:
                each = self._answer_each(decisions, producer, as_json, requests, decided)
                events = [event for own in each for event in own]
                outcome.answer_counts.extend(map(len, each))
            else:
                outcome.answer_counts.extend([1] * len(events))
            outcome.answers.extend([(producer, as_json, event) for event in events])
        try:
            changes = decisions.finish()
            if (
                changes.accepted
                or changes.progress
                or changes.results
                or changes.paused
                or ledger.history.has_changed
                or changes.drains is not None
            ):
                statuses.note_change()
                await ledger.commit(changes)
        except Exception as error:
            if _is_outage(error):
                raise
            self.log_failure("storing", error, None)
            self._culprits.suspect(decided[:1] if _starts_batch(items) else decided, error)
            raise EngineInDoubtError from error
        self._culprits.clear(decided)
        outcomes = {"accepted": len(changes.accepted), "duplicate": decisions.duplicates}
        self._health.deadlines["admitted"] += sum(deadline is not None for _, _, deadline, _ in changes.terms)
        self._health.outcomes.update(outcomes, cancelled=len(changes.results))
        if len(decided) == 1 and (fields := audit_fields(decided[0][1], outcome.answers[-1][2])):
            log.info("an operator has acted", operator=decided[0][0], **fields)
        return outcome._replace(notices=decisions.interventions.notices)

    def _accept_all(
        self,
        decisions: Decisions,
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
            events = decisions.accept_all(producer, as_json, submits)
        except Exception as error:
            self.log_failure("deciding", error, producer)
            self._culprits.suspect([(producer, submit) for submit in submits], error)
            raise EngineInDoubtError from error
        if events:
            decided += [(producer, submit) for submit in submits]
        return events

    def _answer_each(
        self,
        decisions: Decisions,
        producer: str,
        as_json: bool,
        requests: Sequence[Request | Event],
        decided: list[tuple[str, Request]],
    ) -> list[Sequence[Event]]:
        answers: list[Sequence[Event]] = []
        for item in requests:
            if isinstance(item, Event):
                answers.append((item,))
                continue
            if standing := self._standing_answer(producer, item):
                answers.append((standing,))
                continue
            try:
                events = decisions.answer(producer, as_json, item)
            except Exception as error:
                self.log_failure("deciding", error, producer)
                if not only_reads(item):
                    self._culprits.blame(producer, item, error)
                    raise EngineInDoubtError from error
                events = [failure(error, item)]
            if not only_reads(item):
                decided.append((producer, item))
                if events[0].event == "rejected":
                    self._refusals.remember(producer, events[0])
            answers.append(events)
        return answers

    def _judge_batch(self, decisions: Decisions, producer: str, members: Sequence[Submit]) -> None:
        standing = next(filter(None, (self._standing_answer(producer, member) for member in members)), None)
        try:
            decisions.judge_batch(producer, members, standing)
        except Exception as error:
            self.log_failure("deciding", error, producer)
            self._culprits.blame(producer, members[0], error)
            raise EngineInDoubtError from error

    def _standing_answer(self, producer: str, request: Request) -> Event | None:
        if event := self._refusals.recall(producer, request) or self._culprits.recall(producer, request):
            self._refusals.remember(producer, event)
        return event

    def _open_requests(self, items: Sequence[Item]) -> list[tuple[str, Request]]:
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
                self.log_failure("looking up", error, requests[0][0])
                self._culprits.blame(*requests[0], error)
                return Known()
        half = len(requests) // 2
        return await self._look_up(ledger, statuses, requests[:half]) | await self._look_up(
            ledger, statuses, requests[half:]
        )


def work_bytes(items: Sequence[Item]) -> int:
    """What a message counts as in its group beyond its size, if it covers many transfers."""
    return 0 if _DECIDED_ALONE.isdisjoint([type(item[2]) for item in items]) else GROUP_BYTES // 2


def refusals(items: Sequence[Item], cause: str) -> list[Addressed]:
    """The answers while the store is down."""
    why = f"the store is unavailable ({cause}); send the same request again later"
    return [
        (producer, as_json, item if isinstance(item, Event) else rejection("unavailable", why, item))
        for producer, as_json, item in items
    ]


def _is_outage(error: Exception) -> bool:
    """Whether the store is at fault. Every database driver has these two names for a fault in the data."""
    origin = type(error.__cause__ or error.__context__)
    in_the_data = any(kind.__name__ in ("DataError", "IntegrityError") for kind in origin.__mro__)
    return isinstance(error, StoreError | UnusableStoreError) and not in_the_data


def _starts_batch(items: Sequence[Item]) -> bool:
    return bool(items) and type(first := items[0][2]) is Submit and first.batch is not None


def _one_commit(items: Sequence[Item], most: int) -> Sequence[Item]:
    """The first items, up to `most`, that are decided together. A tick may come between two commits.

    A batch is decided whole and alone. So is a selection, for which the store must hold what came before it.
    """
    deadlines = 0
    for place, (_, _, item) in enumerate(items[:most]):
        if type(item) in _DECIDED_ALONE:
            return items[: place or 1]
        if type(item) is Submit:
            if item.batch is not None:
                return items[: place or item.batch_size]
            if (item.deadline is not None or item.dry_run) and (
                deadlines := deadlines + 1
            ) > _DEADLINES_PER_COMMIT:
                return items[:place]
    return items[:most]


def _reject(items: Sequence[Request | Event], code: Code, message: str) -> list[Event]:
    return [rejection(code, message, item) for item in items]
