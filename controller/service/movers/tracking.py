"""One record for each transfer that movers have been told of, and the news that waits for the tick's end."""

import asyncio
import itertools
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from controller.core.transfers.batches import Transfer
from controller.core.transfers.holds import Cause
from controller.protocol.files import Failure
from controller.protocol.grants import Grant, needs_of
from controller.protocol.instances import Assignment
from controller.service.ledger.ledger import Ledger
from controller.service.movers.grant_budget import Route
from controller.service.store.records import split_key


@dataclass(slots=True)
class Tracked:
    route: Route
    is_announced: bool = False
    """Its destination is known to have heard of it."""
    reports_serial: bool = False
    received_bytes: int = 0
    """The highest total that was reported."""
    granted_bytes: int = 0
    """The furthest that its grants could have taken it."""
    assignment: Assignment | None = None
    seal: bytes | None = None
    """Its receiver has the whole file, and waits for the permit."""
    permit_sent: float | None = None
    """Set once the permit is stored."""
    failure: Failure | None = None
    trouble: Failure | None = None
    """An error that may pass, while it waits for another attempt."""
    attempts_failed: int = 0
    waited_seconds: float = 0.0
    """Between attempts, since it last moved."""


class Tracker:
    def __init__(self, ledger: Ledger) -> None:
        self.records: dict[str, Tracked] = {}
        self._ledger = ledger
        self._uncredited: dict[str, None] = {}
        self._failed: dict[str, None] = {}
        self._arrived: dict[str, None] = {}
        self._completed_early = 0
        self.news = asyncio.Event()
        """Set when something need not wait for the tick."""
        self._moved: dict[str, Route] = {}
        self._holds: dict[tuple[str, Cause], bool] = {}
        self._attempts = itertools.count(secrets.randbits(48) + 1)

    def of(self, transfer: Transfer) -> Tracked:
        if (tracked := self.records.get(transfer.key)) is None:
            tracked = self.records[transfer.key] = Tracked((transfer.src, transfer.dst))
        return tracked

    def forget(self, key: str) -> Tracked | None:
        for news in (self._uncredited, self._failed, self._arrived):
            news.pop(key, None)
        return self.records.pop(key, None)

    def has_begun_files(self, node: str) -> bool:
        files = self._ledger.files.unfinished
        return any(
            each.is_announced and node in each.route and key in files for key, each in self.records.items()
        )

    def assign(self, transfer: Transfer, sender: str, receiver: str) -> Assignment:
        """Other movers make another attempt. It begins at the count, and voids the last one's reports."""
        tracked = self.of(transfer)
        was = tracked.assignment
        if was is None or (was.sender, was.receiver) != (sender, receiver):
            backed_up = self._ledger.serials.era_of(transfer.arrival).backed_up
            was = tracked.assignment = Assignment(next(self._attempts), sender, receiver, backed_up)
            if receiver and tracked.received_bytes < transfer.size_bytes:
                tracked.received_bytes = 0
                self._uncredited.pop(transfer.key, None)
        return was

    def grant(self, transfer: Transfer, circuits: int, assignment: Assignment | None) -> Grant:
        file = self._ledger.files.unfinished.get(transfer.key)
        return Grant(
            *split_key(transfer.key),
            transfer.src,
            transfer.dst,
            size=transfer.size_bytes,
            received=transfer.size_bytes - transfer.remaining_bytes,
            bytes=transfer.granted_bytes,
            circuits=circuits,
            serial=self._ledger.serials.of(transfer.arrival),
            file=file,
            needs=needs_of(file) if file else (),
            assignment=assignment,
        )

    def note_progress(self, key: str, tracked: Tracked, received_bytes: int) -> None:
        tracked.received_bytes, tracked.attempts_failed, tracked.waited_seconds = received_bytes, 0, 0.0
        self._uncredited[key], self._moved[key] = None, tracked.route

    def note_arrival(self, key: str) -> None:
        """Of its last byte."""
        self._arrived[key] = None
        self.news.set()

    def take_arrived(self) -> list[str]:
        """As many as may still complete in this tick."""
        keys = list(islice(self._arrived, self._room_to_complete()))
        for key in keys:
            del self._arrived[key]
        self._completed_early += len(keys)
        self.news.clear()
        return keys

    def note_failure(self, key: str, tracked: Tracked, failure: Failure) -> None:
        tracked.failure = tracked.failure or failure
        self._failed[key] = None

    def take_totals(self) -> dict[str, int]:
        """At the end of a tick. What has arrived beyond that tick's limit waits for the next."""
        has_news = self.news.is_set()
        self.take_arrived()
        due = (key for key in self._uncredited if key not in self._arrived)
        keys = list(islice(due, self._ledger.config.limits.transfers_per_tick))
        for key in keys:
            del self._uncredited[key]
        self._completed_early = 0
        if has_news or self._arrived:
            self.news.set()
        return {key: self.records[key].received_bytes for key in keys}

    def take_moved(self) -> dict[str, Route]:
        moved, self._moved = self._moved, {}
        return moved

    def take_failures(self, now: float) -> Iterator[tuple[str, Failure]]:
        """Without those that their receiver may have put in place all the same."""
        unsettled = self._ledger.files.unsettled
        for key in self._one_tick_of(self._failed):
            if unsettled.get(key, now) > now or key in self._uncredited:
                self._failed[key] = None
            elif failure := self.records[key].failure:
                yield key, failure

    def hold(self, key: str, cause: Cause, is_held: bool = True) -> None:
        """From the next tick on, because the engine may be in the midst of other work."""
        self._holds[key, cause] = is_held

    def apply_holds(self) -> None:
        holds, self._holds, engine = self._holds, {}, self._ledger.engine
        for (key, cause), is_held in holds.items():
            if key in self.records:
                (engine.hold if is_held else engine.release)(key, cause)

    def _room_to_complete(self) -> int:
        return max(0, self._ledger.config.limits.transfers_per_tick - self._completed_early)

    def _one_tick_of(self, news: dict[str, None]) -> list[str]:
        """Take out the oldest. After an outage, the movers may have more to tell than a commit can hold."""
        keys = list(islice(news, self._ledger.config.limits.transfers_per_tick))
        for key in keys:
            del news[key]
        return keys
