"""One trace under several policies, and perhaps under several values of one setting."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from controller.analysis.bounds.online import online_bound
from controller.analysis.simulation.failures import Failures
from controller.analysis.simulation.feasibility import UnservedError, check_feasible
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import LoadWatcher, Run, Summary, engine_policy, simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.analysis.studies.packing import fresh
from controller.analysis.studies.sweep import Sweep
from controller.analysis.studies.workers import Workers
from controller.core.policies.own import OwnPolicy
from controller.core.transfers.batches import Credit, Plan
from controller.workloads.trace import Row

TARGET_FIGURES = ("mean", "p99", "max")


@dataclass(frozen=True)
class Target:
    figure: str
    """One of `TARGET_FIGURES`."""
    flow_time: float

    def reached(self, summary: Summary) -> float:
        return float(getattr(summary, f"{self.figure}_flow_time"))

    def is_met(self, summary: Summary) -> bool:
        return self.reached(summary) <= self.flow_time * (1 + 1e-12)


@dataclass(eq=False)
class Comparison:
    """The policies on one scenario."""

    scenario: Scenario
    swept_value: Fraction | None
    lower_bound: float = 0.0
    """On the weighted flow time, at the scenario's own speed."""
    lower_bound_at_speed_1: float = 0.0
    summaries: list[Summary] = field(default_factory=list)


class Observer:
    """Follows a study as it runs. A comparison's bound comes first, and then its policies.

    A worker's ticks are not seen from here. So the worker makes its own observer of each class that
    `travels`, with a study of that one run. What that has `noted` goes to `adopt`, in place of all else.
    """

    travels = False
    wants_circuits = False

    def began(self) -> None:
        """From now on it may start threads, which would have kept workers from being forked."""

    def part_ended(self, comparison: Comparison, policy: str | None) -> None:
        """A worker has ended a run or, for None, the bound. They end in any order."""

    def noted(self, comparison: Comparison, policy: str | None) -> object:
        return None

    def adopt(self, comparison: Comparison, policy: str | None, noted: Any) -> None:
        return

    def bound_tick(self, comparison: Comparison, tick: int, arrived: int, weight: float) -> None:
        return

    def run_tick(self, comparison: Comparison, policy: str, tick: int, plan: Plan, credit: Credit) -> None:
        return

    def load_watcher(self, comparison: Comparison, policy: str) -> LoadWatcher | None:
        """Link loads are worked out only for a run that has one. Only one observer may give one."""
        return None

    def run_ended(self, comparison: Comparison, run: Run) -> None:
        return


class Study:
    def __init__(
        self,
        rows: Sequence[Row],
        scenario: Scenario,
        policies: Sequence[str],
        *,
        slots: bool,
        sweep: Sweep | None = None,
        target: Target | None = None,
        where_possible: bool = False,
        own: Mapping[str, OwnPolicy] | None = None,
        copies: bool = True,
    ) -> None:
        """Raises `InputError` at once if any of the runs could not finish.

        With `where_possible`, a policy that cannot serve the trace is left out, unless none can. `own` has
        those of the `policies` that are not built in. With `copies`, each run gets a fresh one.
        """
        self.rows = TraceColumns.of(rows)
        self.slots, self.sweep, self.target = slots, sweep, target
        self.own, self._copies = own or {}, copies
        self.total_weight = math.fsum(self.rows.weight.data)
        self.comparisons = [Comparison(scenario, None)]
        if sweep:
            self.comparisons = [
                Comparison(sweep.setting.apply(scenario, value), value) for value in sweep.values
            ]
        for comparison in self.comparisons:
            Failures(comparison.scenario)
        self.left_out: dict[str, UnservedError] = {}
        for policy in policies:
            try:
                for comparison in self.comparisons:
                    check_feasible(
                        self.rows,
                        comparison.scenario.network,
                        "hdf" if policy in self.own else engine_policy(policy),
                    )
            except UnservedError as error:
                self.left_out[policy] = error
        self.policies = [policy for policy in policies if policy not in self.left_out]
        if self.left_out and not (where_possible and self.policies):
            raise next(iter(self.left_out.values()))

    def run(self, observers: Sequence[Observer] = (), workers: Workers | None = None) -> None:
        if workers is None:
            self._run_here(observers)
        else:
            self._run_on(workers, observers)
        known = [(comparison.scenario, comparison.lower_bound) for comparison in self.comparisons]
        for comparison in self.comparisons:
            slow = replace(comparison.scenario, speed=Fraction(1))
            if all(scenario != slow for scenario, _ in known):
                known.append((slow, online_bound(self.rows, slow)))
            comparison.lower_bound_at_speed_1 = next(bound for scenario, bound in known if scenario == slow)

    @property
    def has_other_speed(self) -> bool:
        return any(comparison.scenario.speed != 1 for comparison in self.comparisons)

    def enough(self, policy: str) -> Fraction | None:
        """The swept value that asks least of the hardware, of those at which the policy meets the target."""
        meeting = [
            comparison.swept_value
            for comparison in self.comparisons
            if comparison.swept_value is not None
            and self.target is not None
            and self.target.is_met(comparison.summaries[self.policies.index(policy)])
        ]
        return self.sweep.setting.cheapest(meeting) if self.sweep and meeting else None

    def _run_here(self, observers: Sequence[Observer]) -> None:
        keep_circuits = any(observer.wants_circuits for observer in observers)
        for observer in observers:
            observer.began()
        for comparison in self.comparisons:
            comparison.lower_bound = self._bound(comparison, observers)
            for policy in self.policies:
                _note_run(comparison, self._simulate(comparison, policy, observers, keep_circuits), observers)

    def _run_on(self, workers: Workers, observers: Sequence[Observer]) -> None:
        """The results are taken on in the order in which one process would have found them."""
        travelling = [observer for observer in observers if observer.travels]
        staying = [observer for observer in observers if not observer.travels]
        kinds, keep_circuits = list(map(type, travelling)), any(each.wants_circuits for each in observers)
        parts = [(comparison, policy) for comparison in self.comparisons for policy in (None, *self.policies)]
        tasks = [
            _Part(comparison.scenario, policy, self.own.get(policy or ""), self.slots, kinds, keep_circuits)
            for comparison, policy in parts
        ]
        early: dict[int, tuple[float | Run, list[object]]] = {}
        taken = 0
        with workers.run(_run_part, self.rows, tasks) as results:
            for observer in observers:
                observer.began()
            for number, result in results:
                early[number] = result
                for observer in observers:
                    observer.part_ended(*parts[number])
                while taken in early:
                    (comparison, policy), (found, notes) = parts[taken], early.pop(taken)
                    taken += 1
                    for observer, noted in zip(travelling, notes, strict=True):
                        observer.adopt(comparison, policy, noted)
                    if isinstance(found, Run):
                        _note_run(comparison, found, staying)
                    else:
                        comparison.lower_bound = found

    def _bound(self, comparison: Comparison, observers: Sequence[Observer]) -> float:
        def watch(tick: int, arrived: int, weight: float) -> None:
            for observer in observers:
                observer.bound_tick(comparison, tick, arrived, weight)

        return online_bound(self.rows, comparison.scenario, watch)

    def _simulate(
        self, comparison: Comparison, policy: str, observers: Sequence[Observer], keep_circuits: bool
    ) -> Run:
        def watch(tick: int, plan: Plan, credit: Credit) -> None:
            for observer in observers:
                observer.run_tick(comparison, policy, tick, plan, credit)

        watchers = filter(None, (observer.load_watcher(comparison, policy) for observer in observers))
        own = fresh(self.own.get(policy)) if self._copies else self.own.get(policy)
        return simulate(
            self.rows,
            comparison.scenario,
            policy,
            watch,
            next(watchers, None),
            own=own,
            keep_circuits=keep_circuits,
        )


def attained(bound: float, weighted_flow_time: float) -> float:
    """A policy can attain the bound, and then rounding must not put it below."""
    return min(bound, weighted_flow_time) if math.isclose(weighted_flow_time, bound, rel_tol=1e-12) else bound


def _note_run(comparison: Comparison, run: Run, observers: Sequence[Observer]) -> None:
    comparison.summaries.append(run.summary)
    comparison.lower_bound = attained(comparison.lower_bound, run.summary.weighted_flow_time)
    for observer in observers:
        observer.run_ended(comparison, run)


class _Part(NamedTuple):
    """One run, or without a policy the bound."""

    scenario: Scenario
    policy: str | None
    own: OwnPolicy | None
    slots: bool
    observer_kinds: Sequence[Any]
    keep_circuits: bool


def _run_part(rows: TraceColumns, part: _Part) -> tuple[float | Run, list[object]]:
    policies = [] if part.policy is None else [part.policy]
    own = dict.fromkeys(policies, part.own) if part.own else None
    study = Study(rows, part.scenario, policies, slots=part.slots, own=own)
    comparison, observers = study.comparisons[0], [kind(study) for kind in part.observer_kinds]
    found: float | Run
    if part.policy is None:
        found = study._bound(comparison, observers)
    else:
        found = study._simulate(comparison, part.policy, observers, part.keep_circuits)
        _note_run(comparison, found, observers)
    return found, [observer.noted(comparison, part.policy) for observer in observers]
