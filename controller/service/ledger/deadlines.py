"""The deadlines of unfinished transfers, and the news of those that cannot be kept."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import structlog

from controller.config import Config
from controller.core.deadlines.promises import Late
from controller.protocol.messages import Addressed, Event
from controller.service.ledger.clock import Timeline
from controller.service.store.records import Result, split_key

ENDED_LATE = "it completed after its deadline"
ROUNDING_SECONDS = 1e-5

log = structlog.get_logger()


@dataclass(slots=True)
class Promise:
    deadline: float
    """On the timeline."""
    size_bytes: int
    as_json: int
    late: Late | None = None


class Deadlines:
    def __init__(self, timeline: Timeline) -> None:
        self.open: dict[str, Promise] = {}
        self.booked_bytes: Counter[str] = Counter()
        """By producer, the sizes of its open promises."""
        self.late_count = 0
        """How many of the open ones are late."""
        self.outcomes: Counter[str] = Counter()
        """Since the ticker last took them."""
        self.untold: list[Addressed] = []
        """The `late` events that the broker has not confirmed."""
        self.late_listeners: list[Callable[[Sequence[Addressed]], None]] = []
        self.news = asyncio.Event()
        self._timeline = timeline

    def add(self, key: str, promise: Promise) -> None:
        self.open[key] = promise
        self.booked_bytes[split_key(key)[0]] += promise.size_bytes

    def booked_until(self, key: str) -> float:
        """When its booking ends at the latest. It is infinite if it has none, or has outlasted it."""
        if (promise := self.open.get(key)) is None:
            return math.inf
        until = promise.late.estimate if promise.late else promise.deadline
        return until if until is not None and until > self._timeline.now() else math.inf

    def announce(self, broken: Iterable[Late]) -> None:
        fresh = [late for late in broken if late.key in self.open and not self.open[late.key].late]
        for late in fresh:
            promise = self.open[late.key]
            promise.late = late
            self.untold.append(late_event(late, promise.deadline, promise.as_json, self._timeline.skew))
        if fresh:
            for listener in self.late_listeners:
                listener(self.untold[-len(fresh) :])
            self.late_count += len(fresh)
            self.outcomes["late"] += len(fresh)
            self.news.set()
            log.warning(
                "deadlines cannot be kept", count=len(fresh), first=fresh[0].key, cause=fresh[0].cause
            )

    def end(self, results: Sequence[Result], at: float) -> None:
        ended = [(result, self.open[result.key]) for result in results if result.key in self.open]
        completed = [(result.key, promise) for result, promise in ended if not result.remaining_bytes]
        missed = [key for key, promise in completed if at > promise.deadline + ROUNDING_SECONDS]
        self.announce(Late(key, ENDED_LATE, at) for key in missed)
        self.outcomes.update(met=len(completed) - len(missed), missed=len(missed))
        for result, promise in ended:
            del self.open[result.key]
            self.late_count -= promise.late is not None
            producer = split_key(result.key)[0]
            self.booked_bytes[producer] -= promise.size_bytes
            if not self.booked_bytes[producer]:
                del self.booked_bytes[producer]


def late_event(late: Late, deadline: float, as_json: int, skew: float) -> Addressed:
    producer, transfer_id = split_key(late.key)
    estimate = None if late.estimate is None else late.estimate + skew
    return (
        producer,
        as_json,
        Event("late", transfer_id, reason=late.cause, deadline=deadline + skew, estimate=estimate),
    )


def margin_ticks(config: Config) -> int:
    """Kept free before each deadline, for a tick that overruns and for movers' reports that lag."""
    least_ticks, least_seconds = (2, 1.0) if config.scheduler.progress == "reported" else (1, 0.25)
    return max(least_ticks, math.ceil(least_seconds / config.network.tick_seconds))
