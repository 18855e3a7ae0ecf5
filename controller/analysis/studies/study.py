"""One trace under several policies, and perhaps under several values of one setting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from controller.analysis.bounds.online import online_bound
from controller.analysis.simulation.feasibility import UnservedError, check_feasible
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import LoadWatcher, Run, Summary, engine_policy, simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.analysis.studies.sweep import Sweep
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
    """Follows a study as it runs. A comparison's bound comes first, and then its policies."""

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
    ) -> None:
        """Raises `InputError` at once if any of the runs could not finish.

        With `where_possible`, a policy that cannot serve the trace is left out, unless none can.
        """
        self.rows = TraceColumns.of(rows)
        self.slots, self.sweep, self.target = slots, sweep, target
        self.total_weight = math.fsum(self.rows.weight.data)
        self.comparisons = [Comparison(scenario, None)]
        if sweep:
            self.comparisons = [
                Comparison(sweep.setting.apply(scenario, value), value) for value in sweep.values
            ]
        self.left_out: dict[str, UnservedError] = {}
        for policy in policies:
            try:
                for comparison in self.comparisons:
                    check_feasible(self.rows, comparison.scenario.network, engine_policy(policy))
            except UnservedError as error:
                self.left_out[policy] = error
        self.policies = [policy for policy in policies if policy not in self.left_out]
        if self.left_out and not (where_possible and self.policies):
            raise next(iter(self.left_out.values()))

    def run(self, observers: Sequence[Observer] = ()) -> None:
        known: list[tuple[Scenario, float]] = []
        for comparison in self.comparisons:
            self._compare(comparison, observers)
            known.append((comparison.scenario, comparison.lower_bound))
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

    def _compare(self, comparison: Comparison, observers: Sequence[Observer]) -> None:
        def watch_bound(tick: int, arrived: int, weight: float) -> None:
            for observer in observers:
                observer.bound_tick(comparison, tick, arrived, weight)

        def watch_run(tick: int, plan: Plan, credit: Credit) -> None:
            for observer in observers:
                observer.run_tick(comparison, policy, tick, plan, credit)

        comparison.lower_bound = online_bound(self.rows, comparison.scenario, watch_bound)
        for policy in self.policies:
            watchers = filter(None, (observer.load_watcher(comparison, policy) for observer in observers))
            run = simulate(self.rows, comparison.scenario, policy, watch_run, next(watchers, None))
            comparison.summaries.append(run.summary)
            # A policy can attain the bound, and then rounding must not put it below.
            if math.isclose(run.summary.weighted_flow_time, comparison.lower_bound, rel_tol=1e-12):
                comparison.lower_bound = min(comparison.lower_bound, run.summary.weighted_flow_time)
            for observer in observers:
                observer.run_ended(comparison, run)
