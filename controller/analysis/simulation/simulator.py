"""Drives the daemon's engine on a virtual clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.analysis.simulation.capping import YEAR_SECONDS, Capping
from controller.analysis.simulation.failures import Failures
from controller.analysis.simulation.feasibility import UnservedError, check_feasible
from controller.analysis.simulation.releases import releases_of
from controller.analysis.simulation.results import Run, Summary, exact_flow_times, summarise
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.schedule import Schedule
from controller.analysis.simulation.submitter import Submitter
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.config.own_policies import policy_error
from controller.core.engine import NO_LIMIT, Engine
from controller.core.link_loads import LinkLoads
from controller.core.policies import POLICY_NAMES
from controller.core.policies.catalogue import make_policy
from controller.core.policies.own import OwnPolicy, Wiring
from controller.core.transfers.batches import Credit, Plan
from controller.errors import RunError, quote
from controller.workloads.trace import Row

__all__ = [
    "COMPLETION_VARIANT",
    "SIMULATED_POLICIES",
    "LoadWatcher",
    "Run",
    "Summary",
    "engine_policy",
    "simulate",
]

COMPLETION_VARIANT = "hdf-completion"
SIMULATED_POLICIES = (*POLICY_NAMES, COMPLETION_VARIANT)
_COMPLETION_STRETCH = 3
_ROUNDING = 1e-14

Watcher = Callable[[int, Plan, Credit], None]
"""Is told of each tick that was not skipped. The plan's removals include what an outage has cut."""
LoadWatcher = Callable[[LinkLoads], None]


def engine_policy(policy: str) -> str:
    """The one of `POLICY_NAMES` that serves the same pairs."""
    return policy if policy in POLICY_NAMES else "hdf"


def simulate(
    rows: Sequence[Row],
    scenario: Scenario,
    policy: str = "hdf",
    watch: Watcher | None = None,
    watch_loads: LoadWatcher | None = None,
    *,
    own: OwnPolicy | None = None,
    keep_circuits: bool = False,
) -> Run:
    """Run `rows` to the end. Tick 0 starts at time 0. Raises `InputError` if they could never finish.

    With `own`, `policy` is only what the results call it.
    """
    simulation = _Simulation(TraceColumns.of(rows), scenario, policy, own)
    schedule = Schedule(scenario) if keep_circuits else None
    tick = simulation.releases.next_tick
    while tick is not None:
        plan = simulation.plan(tick)
        if watch_loads is not None:
            watch_loads(simulation.engine.link_loads())
        credit = simulation.credit(tick)
        if schedule is not None:
            schedule.add(tick, plan)
        if watch is not None:
            watch(tick, plan, credit)
        tick = simulation.following(tick, plan)
    return replace(simulation.result(), circuits=schedule.circuits() if schedule else None)


class _Simulation:
    def __init__(self, demand: TraceColumns, scenario: Scenario, name: str, own: OwnPolicy | None) -> None:
        network, ageing = scenario.network, scenario.ageing_seconds
        built_in = "hdf" if own else engine_policy(name)
        is_variant = name == COMPLETION_VARIANT and not own
        check_feasible(demand, network, built_in)
        policy = make_policy(own or built_in, network, float(ageing) if ageing and not is_variant else None)
        self.engine = Engine(
            network,
            policy,
            most_per_tick=scenario.most_per_tick or NO_LIMIT,
            fair_share=scenario.shares is not None,
        )
        self.releases = releases_of(demand, scenario, _COMPLETION_STRETCH if is_variant else 1)
        self._demand, self._scenario, self._name = demand, scenario, name
        self._producer, self._failures = Submitter(self.engine, demand, scenario), Failures(scenario)
        self._capping = Capping(scenario, demand)
        self.engine.set_limits(self._capping.limits)
        self._wakes_in: int | None = None
        """The tick in which a cap that has closed a node may change."""
        # Far longer than a rotation through all pairs takes.
        self._patience_ticks = 1000 * (network.dark_ticks + 1) * len(scenario.degrees)
        self._is_greedy = not (policy.relays or built_in == "rotor" or isinstance(own, Wiring))
        """Whether a circuit that could carry anything is set up at once."""
        self._last_event = 0
        """The last tick in which bytes moved, transfers arrived, or something failed or came back."""
        self._last_change, self._year_ticks = 0, YEAR_SECONDS / network.tick_seconds
        """The first leaves out the changes of caps, which go on for ever."""
        self._busy_ticks: list[int] = []
        """Those in which transfers completed."""
        self._completed_in = np.zeros(len(demand), np.int64)
        self._fractional_flow_time, self._forwarded_bytes, self._reconfigurations = 0.0, 0.0, 0

    def plan(self, tick: int) -> Plan:
        now, lost = self._scenario.start_of(tick), None
        if self._failures.is_due(tick):
            lost, self._last_event = self._failures.tell(self.engine, tick), tick
        if len(numbers := self.releases.take(tick)):
            self._producer.submit(numbers, self.releases.times, now)
            self._last_event = tick
        if self._last_event == tick:
            self._last_change = tick
        if self._wakes_in is not None and tick >= self._wakes_in:
            self._wakes_in, self._last_event = None, tick
        plan = self.engine.plan(tick, now, self._failures.closed)
        self._reconfigurations += len(plan.add)
        return replace(plan, remove=[*lost, *plan.remove]) if lost else plan

    def credit(self, tick: int) -> Credit:
        credit = self.engine.credit()
        if self.engine.policy.failure is not None:
            raise policy_error(self._name, self.engine.policy.failure)
        if len(credit.completed):
            numbers = credit.completed.arrival
            self._completed_in[numbers] = len(self._busy_ticks)
            self._busy_ticks.append(tick)
            self.releases.note_completions(numbers, tick)
        self._fractional_flow_time += credit.fractional_flow_time
        self._forwarded_bytes += credit.forwarded_bytes
        if credit.delivered_bytes:
            self._last_event = self._last_change = tick
        return credit

    def following(self, tick: int, plan: Plan) -> int | None:
        """The next tick in which anything can happen."""
        if not len(self.engine):
            if self.engine.policy.relays and plan.add:
                return tick + 1  # It is mending its graph.
            return None if self.releases.next_tick is None else self._next_event()
        still_ticks = tick - self._last_event
        if not still_ticks:
            return tick + 1
        if self._capping.limits:
            self._wakes_in = self._capping.reopening(tick)
        is_stopped = bool(self._failures) or self._wakes_in is not None
        is_blocked = self._is_greedy and is_stopped and still_ticks > self.engine.network.dark_ticks + 2
        if not is_blocked and still_ticks <= self._patience_ticks:
            return tick + 1
        if self._wakes_in is not None and tick - self._last_change < self._year_ticks:
            return min(self._wakes_in, self._next_event() or self._wakes_in)
        if not is_stopped:
            raise RunError(f"policy {self._name} moved nothing for {self._patience_ticks:,} ticks")
        if (following := self._next_event()) is None:
            stuck = self._demand[int(self.engine.oldest(1).arrival[0])]
            raise UnservedError(
                f"under {self._name}, transfer {quote(stuck.id)} from {quote(stuck.src)} "
                f"to {quote(stuck.dst)} can never finish, "
                f"with {self._failures.describe() or 'a relay that caps close'} out of use for good"
            )
        return following

    def result(self) -> Run:
        demand, scenario, busy_ticks = self._demand, self._scenario, self._busy_ticks
        flow_times = exact_flow_times(demand, scenario, busy_ticks, self._completed_in, self.releases.waited)
        completions = np.array([scenario.start_of(tick + 1) for tick in busy_ticks]).take(self._completed_in)
        more: dict[str, Any] = {
            "fractional_flow_time": self._fractional_flow_time,
            "reconfigurations": self._reconfigurations,
            "mean_hops": 1 + self._forwarded_bytes / float(demand.size.sum(dtype=float)),
        }
        if scenario.round_trip:
            flights = demand.by_pair(scenario.flight_seconds)
            flow_times, completions = flow_times + flights, completions + flights
            more["fractional_flow_time"] += math.fsum((demand.weight * flights).data)
        if scenario.deadlines:
            deadlines = np.full(len(demand), math.inf) if demand.deadline is None else demand.deadline
            promised = self._producer.promised
            is_met = completions[promised] <= deadlines[promised] * (1 + _ROUNDING)
            more |= {"deadlines_admitted": len(is_met), "deadlines_met": int(is_met.sum())}
        summary = summarise(self._name, demand, self.releases.times, flow_times, completions, **more)
        last_ticks = np.array(busy_ticks, object).take(self._completed_in).tolist()
        return Run(summary, last_ticks, flow_times.tolist(), self.releases.times, completions)

    def _next_event(self) -> int | None:
        ticks = self.releases.next_tick, self._failures.next_tick
        return min((tick for tick in ticks if tick is not None), default=None)
