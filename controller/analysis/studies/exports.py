"""A study for other programs: its figures as JSON, and its transfers and circuits as CSV."""

import csv
from dataclasses import asdict
from typing import Any, TextIO

from controller.analysis.simulation.results import Run, Summary
from controller.analysis.simulation.schedule import CIRCUIT_FIELDS
from controller.analysis.studies.study import Comparison, Observer, Study
from controller.analysis.studies.sweep import plain
from controller.workloads.text.names import guard

_COLUMNS = ("policy", "id", "src", "dst", "size", "weight", "release", "completion", "flow_time")


def as_json(study: Study) -> dict[str, object]:
    """In a sweep, the outer bounds are the lowest of all, and each result has its own."""
    document: dict[str, object] = {**_bounds(study, study.comparisons)}
    document["results"] = [
        result(study, comparison, summary)
        for comparison in study.comparisons
        for summary in comparison.summaries
    ]
    if study.sweep:
        document["sweep"] = study.sweep.setting.key
    if study.sweep and study.target:
        enough = {policy: study.enough(policy) for policy in study.policies}
        document["enough"] = {
            policy: None if value is None else plain(value) for policy, value in enough.items()
        }
    return document


def result(study: Study, comparison: Comparison, summary: Summary) -> dict[str, Any]:
    figures = {name: figure for name, figure in asdict(summary).items() if figure is not None}
    figures |= {**_swept(study, comparison), **_bounds(study, [comparison])}
    if study.target:
        figures["meets_target"] = study.target.is_met(summary)
    return figures


def _bounds(study: Study, comparisons: list[Comparison]) -> dict[str, float]:
    bounds = {"lower_bound": min(comparison.lower_bound for comparison in comparisons)}
    if study.has_other_speed:
        bounds["lower_bound_at_speed_1"] = min(
            comparison.lower_bound_at_speed_1 for comparison in comparisons
        )
    return bounds


def _swept(study: Study, comparison: Comparison) -> dict[str, int | float]:
    if study.sweep is None or comparison.swept_value is None:
        return {}
    return {study.sweep.setting.key: plain(comparison.swept_value)}


class TransferWriter(Observer):
    """Writes each run as it ends, so that none has to be kept."""

    def __init__(self, study: Study, file: TextIO) -> None:
        self._study = study
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow([*_COLUMNS, *_swept(study, study.comparisons[0])])

    def run_ended(self, comparison: Comparison, run: Run) -> None:
        swept = _swept(self._study, comparison).values()
        times = zip(run.releases.tolist(), run.completions.tolist(), run.flow_times, strict=True)
        for row, figures in zip(self._study.rows, times, strict=True):
            names = map(guard, (run.summary.policy, row.id, row.src, row.dst))
            self._writer.writerow((*names, row.size, *map(_number, (row.weight, *figures)), *swept))


class ScheduleWriter(Observer):
    wants_circuits = True

    def __init__(self, study: Study, file: TextIO) -> None:
        self._study = study
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(["policy", *dict(CIRCUIT_FIELDS), *_swept(study, study.comparisons[0])])

    def run_ended(self, comparison: Comparison, run: Run) -> None:
        swept, policy = _swept(self._study, comparison).values(), guard(run.summary.policy)
        for a, b, *times in () if run.circuits is None else run.circuits.tolist():
            self._writer.writerow((policy, guard(a), guard(b), *map(_number, times), *swept))


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
