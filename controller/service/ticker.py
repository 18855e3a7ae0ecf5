"""The tick loop: read the switch, credit, store, plan, apply, publish."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Set

import structlog

from adapters.circuit import Circuit, Port
from controller.core.transfers.batches import Plan
from controller.protocol.files import known_code
from controller.protocol.messages import DaemonStatus
from controller.service.bus.bus import Bus
from controller.service.health import Health
from controller.service.ledger.ledger import Ledger
from controller.service.movers.coordinator import Coordinator
from controller.service.status.statuses import Statuses
from controller.service.store.records import Changes
from controller.service.switches.switch import Switch

_TURN_SECONDS = 1e-6
"""Unlike a sleep of 0, this lets the writes that were just queued go first."""

log = structlog.get_logger()


class Ticker:
    """A tick that overruns is stretched to the next boundary. It counts as one, and carries one slot."""

    def __init__(
        self,
        ledger: Ledger,
        statuses: Statuses,
        switch: Switch,
        bus: Bus,
        health: Health,
        movers: Coordinator | None,
        between_ticks: Callable[[], Awaitable[None]],
    ) -> None:
        self._ledger, self._engine, self._switch, self._bus = ledger, ledger.engine, switch, bus
        self._health, self._movers, self._between_ticks = health, movers, between_ticks
        self._statuses = statuses
        self._tick_seconds = float(ledger.config.network.tick_seconds)
        self._origin = ledger.timeline.now()
        self._resting: Set[Port] = frozenset()
        self._counted: Set[Circuit] | None = None

    async def run(self) -> None:
        boundary = 0
        while True:
            started = await self.step(boundary)
            await self._ledger.file_journal_if_due()
            following = max(started, self._boundaries_passed()) + 1
            if following > boundary + 1:
                self._health.overruns += following - boundary - 1
                log.debug("a tick overran", skipped=following - boundary - 1)
            boundary = following
            await asyncio.sleep(self._time_of(boundary) - self._ledger.timeline.now())

    async def step(self, boundary: int) -> int:
        """End the open tick at `boundary`, and begin the next. Return the boundary that it begins at."""
        ledger, now = self._ledger, self._ledger.timeline.now
        ledger.timeline.follow_wall_clock()
        circuits = await self._switch.read()
        self._health.beat()
        work_seconds = -now()
        self._switch.judge_last_change(now())
        async with ledger.lock:
            self._believe(circuits)
            completed = await self._credit(self._time_of(boundary))
            await self._between_ticks()
            await ledger.catch_up(self._time_of(boundary))
            boundary = max(boundary, self._boundaries_passed())
            plan = self._plan(self._time_of(boundary), switch_answers=circuits is not None)
            self._review_promises()
        if circuits is not None and (plan.remove or plan.add):
            ledger.lease.check()
            work_seconds += now()
            circuits = await self._switch.change(plan.remove, plan.add)
            work_seconds -= now()
            self._believe(circuits)
        self._publish(self._time_of(boundary + 1))
        await asyncio.sleep(_TURN_SECONDS)
        self._health.tick_durations.observe([work_seconds + now()])
        self._health.ticks += 1
        self._health.beat()
        log.debug(
            "tick",
            tick=ledger.marks.tick + 1,
            completed=completed,
            added=len(plan.add),
            removed=len(plan.remove),
        )
        return boundary

    def _believe(self, circuits: Set[Circuit] | None) -> None:
        if circuits is None:
            self._engine.revoke_grants()
            self._statuses.halted = f"the switch does not answer: {self._health.switch.problem}"
            return
        self._statuses.halted = None
        if circuits != self._counted:
            if self._counted is not None:
                added = len(circuits - self._counted)
                removed = len(self._counted) + added - len(circuits)
                self._health.reconfigurations.update(add=added, remove=removed)
            self._counted = frozenset(circuits)
        if resting := self._switch.dead_ports.resting(self._ledger.timeline.now()):
            # A circuit that will not come off a port is hidden, or every plan would count on removing it.
            # Its other port is just as taken.
            hidden = {each for each in circuits if not resting.isdisjoint(each.ports)}
            resting |= {port for each in hidden for port in each.ports}
            circuits = circuits - hidden
        self._engine.observe(circuits)
        if resting != self._resting:
            self._resting = resting
            self._engine.set_dead_ports(resting)

    async def _credit(self, at: float) -> int:
        ledger, health = self._ledger, self._health
        if not self._engine.is_planned:
            return 0
        granted_bytes = float(self._engine.grants().granted_bytes.sum(dtype=float))
        credit = self._engine.credit(self._movers.take_reports() if self._movers else None)
        ledger.marks.tick += 1
        completed, moved = credit.completed, credit.progressed
        results = ledger.end(completed, at)
        weights, flow_times = completed.weight, at - completed.release
        columns = moved.arrival.tolist(), moved.remaining_bytes.tolist(), moved.weight.tolist()
        failed = self._movers.end_failed(at) if self._movers else []
        await ledger.commit(Changes(progress=list(zip(*columns, strict=True)), results=results + failed))
        health.outcomes["failed"] += len(failed)
        health.failures.update(known_code(each.failure.code) for each in failed if each.failure)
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
        return len(results)

    def _plan(self, at: float, switch_answers: bool) -> Plan:
        ledger = self._ledger
        self._statuses.note_tick(at)
        if self._movers:
            self._statuses.closed_nodes = self._movers.silent()
            self._health.stalls += self._movers.hold_and_resume()
        closed = self._statuses.closed_nodes if switch_answers else ledger.config.nodes
        direct_only = self._movers.direct_only() if self._movers else frozenset()
        return self._engine.plan(ledger.marks.tick + 1, at, closed.keys(), direct_only)

    def _review_promises(self) -> None:
        promises = self._ledger.promises
        promises.announce(self._statuses.with_estimates(self._engine.late()))
        self._health.deadlines.update(promises.outcomes)
        promises.outcomes.clear()

    def _publish(self, tick_ends: float) -> None:
        self._ledger.lease.check()
        bus, tick, circuits = self._bus, self._ledger.marks.tick + 1, self._counted
        if circuits is not None:
            bus.report_topology(tick, circuits)
        problems = [f"switch: {self._health.switch.problem}"] if self._health.switch.problem else []
        nodes = self._ledger.drained_nodes, list(self._statuses.closed_nodes)
        dead_ports = list(self._switch.dead_ports.dead())
        bus.report_status(DaemonStatus("online", problems, dead_ports, *nodes, self._health.reload_problem))
        if self._movers:
            self._movers.publish_grants(tick, tick_ends - self._ledger.timeline.now())

    def _time_of(self, boundary: int) -> float:
        """By multiplying, so that no error adds up."""
        return self._origin + boundary * self._tick_seconds

    def _boundaries_passed(self) -> int:
        return math.floor((self._ledger.timeline.now() - self._origin) / self._tick_seconds)
