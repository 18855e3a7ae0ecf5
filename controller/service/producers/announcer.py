"""Publishes each completion, failure, operator's cancel and `late` at least once, whatever was down."""

import asyncio
import contextlib
from collections.abc import Sequence

from controller.core.deadlines.promises import Late
from controller.mqtt import BusError
from controller.protocol.messages import Addressed
from controller.service.bus.bus import Bus
from controller.service.ledger.deadlines import ENDED_LATE, ROUNDING_SECONDS, late_event
from controller.service.ledger.ledger import Ledger
from controller.service.status.final_events import final_event
from controller.service.store.records import Result, split_key

_IN_MEMORY = 50_000
_PAGE_ROWS = 10_000


class Announcer:
    """The store is the queue. Recent results are also at hand, which saves reading them back."""

    def __init__(self, ledger: Ledger, bus: Bus) -> None:
        self._ledger, self._bus = ledger, bus
        self._stored = ledger.marks.last_position
        self._at_hand: list[Result] = []
        self._news = ledger.promises.news
        self.caught_up = asyncio.Event()
        ledger.result_listeners.append(self._note)

    async def run(self) -> None:
        marks, worker = self._ledger.marks, self._ledger.worker
        untold = self._ledger.promises.untold
        while True:
            if marks.announced >= self._stored and not untold:
                self.caught_up.set()
                self._news.clear()
                await self._news.wait()
            session = await self._bus.session()
            results = [result for result in self._at_hand if result.position > marks.announced]
            self._at_hand = []
            stored, late = self._stored, []
            if marks.announced < stored and (not results or results[0].position != marks.announced + 1):
                results = await worker.call(worker.store.results, marks.announced, _PAGE_ROWS)
                late = await ended_late(self._ledger, results)
            with contextlib.suppress(BusError):
                completions = [
                    _completion(result)
                    for result in results
                    if not result.remaining_bytes or result.failure or result.by
                ]
                told = len(untold)
                session.send_events([*untold, *late, *completions], insist=True)
                await session.main.drain()
                del untold[:told]
                marks.announced = results[-1].position if results else max(stored, marks.announced)

    def _note(self, results: Sequence[Result]) -> None:
        if results:
            self._stored = results[-1].position
            if len(self._at_hand) > _IN_MEMORY:
                self._at_hand = []
            self._at_hand += results
            self.caught_up.clear()
            self._news.set()


async def ended_late(ledger: Ledger, results: Sequence[Result]) -> list[Addressed]:
    """The last leader may have died before it could say so."""
    if not results:
        return []
    worker, skew = ledger.worker, ledger.timeline.skew
    positions = results[0].position - 1, results[-1].position
    missed = await worker.call(worker.store.missed_deadlines, *positions, ROUNDING_SECONDS)
    return [
        late_event(
            Late(each.key, ENDED_LATE, each.completion - skew), missed[each.arrival], each.as_json, skew
        )
        for each in results
        if each.arrival in missed and not each.remaining_bytes
    ]


def _completion(result: Result) -> Addressed:
    producer, transfer_id = split_key(result.key)
    return producer, result.as_json, final_event(result, transfer_id)
