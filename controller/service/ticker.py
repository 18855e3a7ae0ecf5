"""The tick loop: read the switches, credit, store, plan, tell the movers, command the switches."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Set

import numpy as np
import structlog

from adapters.cables import SOLE_SWITCH
from adapters.circuit import Circuit, Port
from controller.core.transfers.batches import Batch, Credit, Plan
from controller.mqtt import BusError
from controller.protocol.files import known_code
from controller.protocol.messages import DaemonStatus
from controller.service.bus.bus import Bus
from controller.service.health import Health, producer_label
from controller.service.ledger.ledger import Ledger
from controller.service.ledger.settling import settle_dependencies
from controller.service.movers.coordinator import Coordinator
from controller.service.requests.expiring import end_expired
from controller.service.status.statuses import Statuses
from controller.service.store.records import Changes, Result
from controller.service.switches.switchboard import Switchboard

_TURN_SECONDS = 1e-6
"""Unlike a sleep of 0, this lets the writes that were just queued go first."""
_LISTED_PROBLEMS = 10
_REST_PER_WORK, _MOST_REST_SECONDS = 3, 0.1
"""Work within a tick rests that much longer than it took, so under load each round serves more transfers."""

log = structlog.get_logger()


class Ticker:
    """A tick that overruns is stretched to the next boundary. It counts as one, and carries one slot.

    Movers never wait for a slow switch. Without movers, a tick is also stretched while no switch at all has
    answered, since nothing could be credited for it.
    """

    def __init__(
        self,
        ledger: Ledger,
        statuses: Statuses,
        switches: Switchboard,
        bus: Bus,
        health: Health,
        movers: Coordinator | None,
        between_ticks: Callable[[], Awaitable[None]],
    ) -> None:
        self._ledger, self._engine, self._switches, self._bus = ledger, ledger.engine, switches, bus
        self._health, self._movers, self._between_ticks = health, movers, between_ticks
        self._statuses = statuses
        self._tick_seconds = float(ledger.config.network.tick_seconds)
        self._origin = ledger.timeline.now()
        self._resting: Set[Port] = frozenset()
        self._counted: Set[Circuit] | None = None

    async def run(self) -> None:
        await self._switches.read_all()
        boundary = 0
        while True:
            started = await self.step(boundary)
            await self._ledger.file_journal_if_due()
            if not self._movers:
                await self._switches.settle_one()
            following = max(started, self._boundaries_passed()) + 1
            if following > boundary + 1:
                self._health.overruns += following - boundary - 1
                log.debug("a tick overran", skipped=following - boundary - 1)
            boundary = following
            await self._switches.settle(self._seconds_until(boundary))
            if self._switches.has_news():
                self._believe()
                self._publish_network()
            await asyncio.sleep(self._seconds_until(boundary))

    async def step(self, boundary: int) -> int:
        """End the open tick at `boundary`, and begin the next. Return the boundary that it begins at."""
        ledger, now = self._ledger, self._ledger.timeline.now
        ledger.timeline.follow_wall_clock()
        if self._engine.is_planned:
            await self._switches.read(wait_for_one=not self._movers)
        self._health.beat()
        began = now()
        async with ledger.lock:
            self._believe()
            self._doubt()
            completed = await self._credit(self._time_of(boundary))
            await self._between_ticks()
            ledger.replace_failed_policy()
            await ledger.catch_up(self._time_of(boundary))
            if self._switches.has_news():
                self._believe()
            boundary = max(boundary, self._boundaries_passed())
            plan = self._plan(self._time_of(boundary))
            self._review_promises()
        self._publish_network()
        if self._movers:
            self._movers.publish_grants(ledger.marks.tick + 1, self._seconds_until(boundary + 1))
        await asyncio.sleep(_TURN_SECONDS)
        self._health.tick_durations.observe([now() - began])
        self._health.ticks += 1
        if self._movers and plan.remove:
            await self._give_notice()
        self._switches.command(self._engine.circuits(), self._engine.routes())
        self._health.beat()
        log.debug(
            "tick",
            tick=ledger.marks.tick + 1,
            completed=completed,
            added=len(plan.add),
            removed=len(plan.remove),
        )
        return boundary

    async def work_within_ticks(self, movers: Coordinator) -> None:
        """Complete what has arrived, and start what a lit link has room for. Neither waits for the tick."""
        ledger, engine, now = self._ledger, self._engine, self._ledger.timeline.now
        while True:
            await movers.news.wait()
            async with ledger.lock:
                began, (arrived, has_new) = now(), movers.take_news()
                if not engine.is_planned:
                    continue
                if arrived:
                    granted_bytes = self._count_grants(engine.find(arrived)[0])
                    credit = engine.complete(arrived, began)
                    results = ledger.end(credit.completed, began, early=True)
                    self._statuses.note_change()
                    await ledger.commit(Changes(results=results))
                    self._count(credit, results, granted_bytes, began)
                if movers.take_top_ups and not self._statuses.halted:
                    if has_new:
                        await ledger.catch_up(now())
                    ledger.lease.check()
                    movers.publish_top_ups()
            await asyncio.sleep(min(_REST_PER_WORK * (now() - began), _MOST_REST_SECONDS))

    async def _give_notice(self) -> None:
        """Movers learn from the grants that a circuit ends. What they have in flight must still arrive."""
        if session := self._bus.current:
            with contextlib.suppress(TimeoutError, BusError):
                async with asyncio.timeout(self._switches.patience_seconds):
                    await session.main.drain_told()
        await asyncio.sleep(float(self._ledger.config.notice_seconds))

    def _believe(self) -> None:
        seen, sole = self._switches.snapshot(), self._switches.switches.get(SOLE_SWITCH)
        if sole and not sole.is_up:
            self._engine.revoke_grants()
            self._statuses.halted = f"the switch does not answer: {sole.health.problem}"
            return
        self._statuses.halted = None
        if seen.lit != self._counted:
            if self._counted is not None:
                added = len(seen.lit - self._counted)
                removed = len(self._counted) + added - len(seen.lit)
                self._health.reconfigurations.update(add=added, remove=removed)
            self._counted = seen.lit
        self._ledger.drains.note_failed(seen.out_of_use)
        self._engine.observe(seen.expected, seen.routes)
        if seen.dead_ports != self._resting:
            self._resting = seen.dead_ports
            self._engine.set_dead_ports(seen.dead_ports)

    def _doubt(self) -> None:
        """A circuit has carried nothing, unless all its switches show it at the end of the tick."""
        if not self._engine.is_planned or not (late := self._switches.unconfirmed()):
            return
        for name in late:
            self._health.switches[name].unconfirmed_ticks += 1
        if SOLE_SWITCH in late:
            self._engine.revoke_grants()
        else:
            routes = self._engine.routes()
            self._engine.doubt({each for each in routes if not late.isdisjoint(routes[each].via)})

    async def _credit(self, at: float) -> int:
        ledger, health = self._ledger, self._health
        if not self._engine.is_planned:
            return 0
        granted_bytes = self._count_grants(self._engine.grants())
        credit = self._engine.credit(self._movers.take_reports() if self._movers else None)
        ledger.marks.tick += 1
        completed, moved = credit.completed, credit.progressed
        results = ledger.end(completed, at)
        columns = moved.arrival.tolist(), moved.remaining_bytes.tolist(), moved.weight.tolist()
        failed = self._movers.end_failed(at) if self._movers else []
        failed += end_expired(ledger, at, self._statuses.closed_nodes)
        failed += settle_dependencies(ledger, at)
        runs = ledger.history.runs
        runs.review(float(ledger.config.limits.history_seconds))
        health.copies.update(runs.outcomes)
        runs.outcomes.clear()
        await ledger.commit(Changes(progress=list(zip(*columns, strict=True)), results=results + failed))
        health.outcomes["failed"] += len(failed)
        health.failures.update(known_code(each.failure.code) for each in failed if each.failure)
        self._count(credit, results, granted_bytes, at)
        return len(results)

    def _count_grants(self, transfers: Batch) -> float:
        """For each producer. Return their sum."""
        ledger, by_producer = self._ledger, np.bincount(transfers.producer, transfers.granted_bytes)
        for number in np.flatnonzero(by_producer).tolist():
            label = producer_label(ledger.config, ledger.shares.names[number])
            self._health.producer_counts[label, "granted_bytes"] += int(by_producer[number])
        return float(by_producer.sum())

    def _count(self, credit: Credit, results: list[Result], granted_bytes: float, at: float) -> None:
        ledger, health, completed = self._ledger, self._health, credit.completed
        weights, flow_times = completed.weight, at - completed.release
        health.delivered_bytes += credit.delivered_bytes
        health.granted_bytes += granted_bytes
        health.relayed_bytes += credit.relayed_bytes
        health.hop_bytes += granted_bytes + credit.forwarded_bytes
        health.outcomes["completed"] += len(results)
        health.flow_times.observe(flow_times)
        health.weighted_flow_time += float((weights * flow_times).sum())
        health.completed_weight += float(weights.sum())
        health.note_completions(completed, results)
        if ledger.groups.flow_times:
            health.group_flow_times.observe(ledger.groups.flow_times)
            ledger.groups.flow_times.clear()

    def _plan(self, at: float) -> Plan:
        ledger = self._ledger
        self._statuses.note_tick(at)
        if self._movers:
            self._statuses.silent_nodes = self._movers.silent()
            self._health.short_buffers = self._movers.presences.short_buffers()
            self._health.stalls += self._movers.hold_and_resume()
        closed = ledger.config.nodes if self._statuses.halted else self._statuses.closed_nodes
        direct_only = self._movers.direct_only() if self._movers else frozenset()
        ledger.update_limits()
        return self._engine.plan(ledger.marks.tick + 1, at, closed.keys(), direct_only)

    def _review_promises(self) -> None:
        promises = self._ledger.promises
        promises.announce(self._statuses.with_estimates(self._engine.late()))
        self._health.deadlines.update(promises.outcomes)
        promises.outcomes.clear()

    def _publish_network(self) -> None:
        self._ledger.lease.check()
        bus, tick, circuits = self._bus, self._ledger.marks.tick + 1, self._counted
        if circuits is not None:
            bus.report_topology(tick, circuits)
        dead_ports, dead_channels = self._switches.dead()
        problems = [f"{each.name}: {each.problem}" for each in self._health.switches.values() if each.problem]
        problems += [f"channel {number} between {a} and {b} is dead" for (a, b), number in dead_channels]
        if len(problems) > _LISTED_PROBLEMS:
            problems[_LISTED_PROBLEMS:] = [
                f"{len(problems) - _LISTED_PROBLEMS:,} more switches or channels fail"
            ]
        problems += filter(None, [self._ledger.policy_problem])
        drains = list(self._ledger.drains.standing.values())
        drained = [*self._ledger.drained_nodes, *(each.names[0] for each in drains if each.kind == "node")]
        nodes = list(dict.fromkeys(drained)), list(self._statuses.silent_nodes)
        bus.report_status(
            DaemonStatus("online", problems, dead_ports, *nodes, self._health.reload_problem, drains)
        )

    def _seconds_until(self, boundary: int) -> float:
        return self._time_of(boundary) - self._ledger.timeline.now()

    def _time_of(self, boundary: int) -> float:
        """By multiplying, so that no error adds up."""
        return self._origin + boundary * self._tick_seconds

    def _boundaries_passed(self) -> int:
        return math.floor((self._ledger.timeline.now() - self._origin) / self._tick_seconds)
