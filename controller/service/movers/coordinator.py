"""Reported progress: tells each site what it may send, and hears what has arrived."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import structlog

from controller.core.transfers.holds import Cause
from controller.mqtt import BusError
from controller.protocol.grants import (
    PACING,
    needs_of,
)
from controller.protocol.topics import sender
from controller.service.bus.bus import Bus
from controller.service.bus.session import Session
from controller.service.ledger.files import FailedTransfer
from controller.service.ledger.ledger import Ledger
from controller.service.movers.abilities import Unserved
from controller.service.movers.grant_budget import Route
from controller.service.movers.granting import Granting
from controller.service.movers.hearing import Hearing
from controller.service.movers.path_order import PathOrder
from controller.service.movers.permits import Permits
from controller.service.movers.presence import Presences
from controller.service.movers.retries import Retries
from controller.service.movers.stale_counts import StaleCounts
from controller.service.movers.stalls import Stalls
from controller.service.movers.top_ups import TopUps
from controller.service.movers.tracking import Tracker
from controller.service.status.statuses import Statuses
from controller.service.store.records import Result, split_key
from controller.service.tasks import together

log = structlog.get_logger()


class Coordinator:
    """Each tick: `take_reports`, the credit, `end_failed`, `hold_and_resume`, the plan, `publish_grants`."""

    def __init__(self, ledger: Ledger, statuses: Statuses, bus: Bus) -> None:
        self._ledger, self._statuses, self._bus = ledger, statuses, bus
        self._tracker = tracker = Tracker(ledger)
        self.presences = presences = Presences(ledger, tracker.has_begun_files)
        self._memories: defaultdict[str, StaleCounts] = defaultdict(StaleCounts)
        self._stalls, self._retries = Stalls(ledger), Retries(tracker)
        self._order, self._unserved = PathOrder(ledger, tracker), Unserved(presences, tracker)
        self._permits = Permits(ledger, bus, presences, tracker, self._order)
        self._hearing = Hearing(ledger, presences, tracker, self._memories, self._retries, self._permits)
        self._granting = Granting(
            ledger, bus, presences, tracker, self._memories, self._stalls, self._unserved, self._order
        )
        self._top_ups = TopUps(ledger, bus, presences, self._memories, self._granting)
        self.news, self._has_new = tracker.news, False
        self._granted: dict[Route, list[str]] = {}
        self._granted_at = 0.0
        self._granted_in: Session | None = None
        self._mistakable: set[str] = set()
        """Held, because their destination may still count for an earlier transfer with the same id."""
        ledger.result_listeners.append(self._on_ended)
        ledger.on_accepted = self._on_accepted
        statuses.mover_reason, statuses.mover_problem = self._reason, presences.why_unconnected

    async def run(self) -> None:
        await together(reports=self._listen(), permits=self._permits.run())

    def take_reports(self) -> dict[str, int]:
        """At the end of a tick: the new totals of the transfers that have moved."""
        reports, moved = self._tracker.take_totals(), self._tracker.take_moved()
        session, live = self._bus.current, self.presences.live
        undisturbed = session and session is self._granted_in and not self._statuses.halted
        engine, now = self._ledger.engine, self._ledger.timeline.now()
        self._ledger.meter.end_tick(
            engine.grants() if undisturbed else None, now, engine.network, self._awaited
        )
        self._stalls.note_progress(moved)
        self._stalls.judge(
            self._still_granted(moved) if undisturbed else {},
            self._granted_at,
            moved,
            lambda node: live[node].heard if node in live else -math.inf,
        )
        return reports

    def end_failed(self, at: float) -> list[Result]:
        """After the credit, so that a file that did arrive counts as completed."""
        ledger, results = self._ledger, []
        for key, failure in list(self._tracker.take_failures(at)):
            if transfer := ledger.engine.transfer(key):
                (result,) = ledger.end(ledger.engine.cancel(key), at, failure)
                results.append(result)
                ledger.files.recent_failures.appendleft(
                    FailedTransfer(
                        *split_key(key), transfer.src, transfer.dst, failure.code, result.completion
                    )
                )
        if results and (last := results[-1]).failure:
            log.warning(
                "transfers failed", count=len(results), id=split_key(last.key)[1], cause=last.failure.message
            )
        return results

    def silent(self) -> Mapping[str, str]:
        """The nodes that get no circuits, with the reason."""
        return self.presences.silent()

    def direct_only(self) -> set[str]:
        """The nodes that get no paths through others, and carry none."""
        return self.presences.unable_to_relay()

    def hold_and_resume(self) -> int:
        """Between ticks, take out of the backlog what must not be granted. Return how many have stalled."""
        engine, mistakable = self._ledger.engine, set()
        for node in self.presences.live:
            memory = self._memories[node]
            memory.clear_suspicions()
            for key in memory.old_counts:
                if (transfer := engine.transfer(key)) and transfer.dst == node:
                    mistakable.add(key)
        for key in mistakable - self._mistakable:
            engine.hold(key, Cause.STALE_COUNT)
        for key in self._mistakable - mistakable:
            engine.release(key, Cause.STALE_COUNT)
        self._mistakable = mistakable
        now, cancelling = self._ledger.timeline.now(), self._ledger.files.cancelling
        for key in [key for key, lapses in cancelling.items() if lapses < now]:
            del cancelling[key]
            engine.release(key, Cause.CANCELLING)
        self._unserved.release_those_served()
        self._retries.end_pauses(now)
        self._tracker.apply_holds()
        return self._stalls.hold_and_resume()

    def publish_grants(self, tick: int, seconds_left: float) -> None:
        self._granted = self._granting.publish(tick, seconds_left)
        self._granted_at, self._granted_in = self._ledger.timeline.now(), self._bus.current
        self._top_ups.begin_tick(tick, seconds_left)
        self._permits.repeat()

    def take_news(self) -> tuple[list[str], bool]:
        """Within a tick: the transfers that have arrived whole, and whether any were accepted."""
        has_new, self._has_new = self._has_new, False
        return self._tracker.take_arrived(), has_new

    @property
    def take_top_ups(self) -> bool:
        """Whether any of the movers do."""
        return any(self.presences.can(node, PACING) for node in self.presences.live)

    def publish_top_ups(self) -> None:
        for route, keys in self._top_ups.publish().items():
            # Those that arrive show that an earlier one was passed over.
            self._granted.get(route, []).extend(keys)
            self._statuses.note_change()

    def _on_accepted(self) -> None:
        self._has_new = True
        self.news.set()

    async def _listen(self) -> None:
        while True:
            session = await self._bus.session()
            with contextlib.suppress(BusError):
                while True:
                    delivery = await session.main.receive()
                    node = sender(delivery.topic)
                    is_report = delivery.topic == self._bus.topics.progress(node) and not delivery.retained
                    if is_report and node in self._ledger.config.nodes:
                        self._hearing.hear(node, delivery.payload)

    def _awaited(self, src: str, dst: str) -> str:
        return next((note.waited_for for note in self.presences.notes(src, dst) if note.waited_for), "")

    def _still_granted(self, moved: Mapping[str, Route]) -> dict[Route, list[str]]:
        """Without those that were cancelled during the tick, or lost their circuit."""
        running = set(self._ledger.engine.grants().keys) | moved.keys()
        routes = {
            route: [key for key in dict.fromkeys(keys) if key in running]
            for route, keys in self._granted.items()
        }
        return {route: keys for route, keys in routes.items() if keys}

    def _on_ended(self, results: Sequence[Result]) -> None:
        ended: defaultdict[str, list[tuple[str, str, int]]] = defaultdict(list)
        self._unserved.forget({result.key for result in results})
        for result in results:
            self._stalls.forget(key := result.key)
            self._mistakable.discard(key)
            self._permits.pass_by(key)
            if (tracked := self._tracker.forget(key)) is None or not tracked.is_announced:
                continue
            self._granting.window.note_end(tracked.route)
            node = tracked.route[1]
            if (tracked.assignment or tracked.attempts_failed or tracked.seal) and self.presences.assignee(
                node
            ):
                ended[node].append((*split_key(key), self._ledger.serials.of(result.arrival)))
            else:
                self._memories[node].finish(key)
                if not tracked.reports_serial:
                    self._memories[node].suspect(key)
        self._permits.tell_ended(ended)

    def _reason(self, key: str, src: str, dst: str) -> str | None:
        holds, tracked = self._ledger.engine.holds(key), self._tracker.records.get(key)
        if Cause.STALE_COUNT in holds:
            return f"the mover at {dst} has yet to forget an earlier count for this id"
        if Cause.CANCELLING in holds:
            return f"it is being cancelled, unless the mover at {dst} has already put it in place"
        if file := self._ledger.files.unfinished.get(key):
            is_sealed = tracked is not None and tracked.seal is not None
            unable = (
                self.presences.why_unable(dst)
                if is_sealed
                else self._unserved.reason((src, dst), needs_of(file))
            )
            if unable:
                return unable
            if tracked and tracked.trouble:
                return f"{tracked.trouble.message}; it will be tried again"
            if reason := self._order.reason(key):
                return reason
            if is_sealed:
                return f"all of it has arrived, and the mover at {dst} is putting it in place"
        if stalled := self._stalls.reason(key, (src, dst)):
            return stalled
        return "its movers have all the grants that fit a tick" if key in self._granting.withheld else None
