"""All runs of a study: each workload at each value of each axis, under each policy, with each seed."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from fractions import Fraction
from typing import Any, NamedTuple

from controller.analysis.bounds.online import online_bound
from controller.analysis.simulation.feasibility import UnservedError
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.analysis.studies.cases import Case, Cases
from controller.analysis.studies.contenders import fingerprint, load_own
from controller.analysis.studies.design import Design, Point
from controller.analysis.studies.journal import Journal
from controller.analysis.studies.packing import fresh
from controller.analysis.studies.settings import check_columns, show_setting
from controller.analysis.studies.study import attained
from controller.analysis.studies.workers import Workers
from controller.core.policies.own import OwnPolicy
from controller.errors import InputError, RunError
from controller.version import __version__
from controller.workloads.trace import Trace

Counting = Callable[[int, int], AbstractContextManager[Callable[[], None]]]
"""Is told how many runs are done and how many there are, and gives a function to call after each."""

_made: tuple[str, TraceColumns] | None = None
"""This process's last workload. The runs that share one are next to each other."""


class Outcome(NamedTuple):
    case: Case
    seed: int | None
    """None for a trace, which is the same with any."""
    policy: str
    figures: dict[str, Any]


class _Task(NamedTuple):
    """One run, or without a policy the bound."""

    label: str
    workload_key: str
    make: Callable[[Sequence[Trace], int], Trace]
    seed: int
    scenario: Scenario
    policy: str | None
    own: OwnPolicy | None
    may_be_left_out: bool


class Grid:
    def __init__(self, design: Design) -> None:
        """Reads every file and loads every policy. Raises `InputError`."""
        self.design, folder = design, design.path.parent
        self._own = load_own(design.policies, folder)
        self._fingerprints = {name: fingerprint(policy, folder) for name, policy in self._own.items()}
        self._inputs = Cases(folder)
        self.cases: list[Case] = []
        for point in design.points:
            try:
                self.cases.append(self._inputs.of(point))
            except InputError as error:
                raise InputError(f"{design.path}: {describe_point(point)}: {error}") from None
        self.notices, self.files = list(self._inputs.notices), self._inputs.files
        self.has_other_speed = any(case.scenario.speed != 1 for case in self.cases)

    def run(self, journal: Journal, workers: Workers, counting: Counting) -> None:
        """Make the runs that the journal lacks."""
        tasks = dict(self._tasks())
        missing = [key for key in tasks if key not in journal.figures]
        total = sum(task.policy is not None for task in tasks.values())
        done = total - sum(tasks[key].policy is not None for key in missing)
        if not missing:
            with counting(done, total):
                return
        with (
            workers.run(_run, self._inputs.traces, [tasks[key] for key in missing]) as results,
            counting(done, total) as count,
        ):
            for number, figures in results:
                journal.add(missing[number], figures)
                if tasks[missing[number]].policy is not None:
                    count()

    def outcomes(self, journal: Journal) -> tuple[list[Outcome], list[str]]:
        """In the order of the file, however they were run. And why some were left out."""
        outcomes, left_out = [], dict[tuple[str, str], str]()
        speeds = {"": None, "_at_speed_1": Fraction(1)} if self.has_other_speed else {"": None}
        for case in self.cases:
            for policy in self.design.policies:
                for seed in self._seeds(case):
                    figures = dict(journal.figures[self._key(case, seed, policy)])
                    if "left_out" in figures:
                        cause = f"{policy} is left out of {_label(case, seed)}: {figures['left_out']}"
                        left_out.setdefault((case.point.workload, policy), cause)
                        continue
                    for suffix, speed in speeds.items():
                        bound = journal.figures[self._key(case, seed, None, speed)]["lower_bound"]
                        figures[f"lower_bound{suffix}"] = bound = attained(
                            bound, figures["weighted_flow_time"]
                        )
                        figures[f"ratio_to_bound{suffix}"] = figures["weighted_flow_time"] / bound
                    outcomes.append(Outcome(case, seed, policy, figures))
        return outcomes, list(left_out.values())

    def _seeds(self, case: Case) -> Sequence[int | None]:
        return [None] if case.point.kind == "trace" else self.design.seeds

    def _tasks(self) -> Iterator[tuple[str, _Task]]:
        for case in self.cases:
            slow = replace(case.scenario, speed=Fraction(1))
            for seed in self._seeds(case):
                workload_key = self._key(case, seed, None, Fraction(1))
                bound = _Task(
                    _label(case, seed), workload_key, case.make, seed or 0, case.scenario, None, None, False
                )
                yield self._key(case, seed, None), bound
                if case.scenario.speed != 1:
                    yield workload_key, bound._replace(scenario=slow)
                for policy in self.design.policies:
                    own = self._own.get(policy)
                    is_optional = self.design.where_possible and own is None
                    yield (
                        self._key(case, seed, policy),
                        bound._replace(policy=policy, own=own, may_be_left_out=is_optional),
                    )

    def _key(self, case: Case, seed: int | None, policy: str | None, speed: Fraction | None = None) -> str:
        given = case.settings | {"speed": speed or case.scenario.speed}
        facts = __version__, given, case.digests, seed, policy, self._fingerprints.get(policy or "")
        return hashlib.sha256(json.dumps(facts, default=str, sort_keys=True).encode()).hexdigest()[:32]


def describe_point(point: Point) -> str:
    shown = (f"{title(key)} {show_setting(key, value)}" for key, value in point.place.items())
    return ", ".join([f"workload {point.workload}", *shown])


def title(key: str) -> str:
    return key.replace("_", " ")


def _label(case: Case, seed: int | None) -> str:
    return describe_point(case.point) + ("" if seed is None else f", seed {seed}")


def _run(traces: Sequence[Trace], task: _Task) -> dict[str, Any]:
    global _made
    try:
        if (made := _made) is None or made[0] != task.workload_key:
            trace = task.make(traces, task.seed)
            check_columns(trace, task.scenario)
            made = _made = task.workload_key, TraceColumns(trace)
        if task.policy is None:
            return {"lower_bound": online_bound(made[1], task.scenario)}
        summary = simulate(made[1], task.scenario, task.policy, own=fresh(task.own, task.seed)).summary
    except (InputError, RunError) as error:
        if task.may_be_left_out and isinstance(error, UnservedError):
            return {"left_out": str(error)}
        raise type(error)(f"{task.label}: {error}") from None
    return {name: each for name, each in asdict(summary).items() if isinstance(each, int | float)}
