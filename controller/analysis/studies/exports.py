"""A study for other programs: its figures as JSON, and each transfer's result as CSV."""

import csv
from dataclasses import asdict
from typing import TextIO

from controller.analysis.simulation.simulator import Run
from controller.analysis.studies.study import Comparison, Observer, Study
from controller.analysis.studies.sweep import plain
from controller.workloads.text.names import guard

_COLUMNS = ("policy", "id", "src", "dst", "size", "weight", "release", "completion", "flow_time")


def as_json(study: Study) -> dict[str, object]:
    """In a sweep, the outer bounds are the lowest of all, and each result has its own."""
    document: dict[str, object] = {**_bounds(study, study.comparisons)}
    results = []
    for comparison in study.comparisons:
        for summary in comparison.summaries:
            figures = {name: figure for name, figure in asdict(summary).items() if figure is not None}
            result = {**figures, **_swept(study, comparison), **_bounds(study, [comparison])}
            if study.target:
                result["meets_target"] = study.target.is_met(summary)
            results.append(result)
    document["results"] = results
    if study.sweep:
        document["sweep"] = study.sweep.setting.key
    if study.sweep and study.target:
        enough = {policy: study.enough(policy) for policy in study.policies}
        document["enough"] = {
            policy: None if value is None else plain(value) for policy, value in enough.items()
        }
    return document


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
        scenario = comparison.scenario
        for row, tick, flow_time in zip(self._study.rows, run.last_ticks, run.flow_times, strict=True):
            names = guard(row.id), guard(row.src), guard(row.dst)
            completion = scenario.start_of(tick + 1)
            if scenario.round_trip:
                completion += scenario.flight_seconds(row.src, row.dst)
            figures = row.weight, row.release, completion, flow_time
            plainly = (repr(figure).removesuffix(".0") for figure in figures)
            self._writer.writerow((run.summary.policy, *names, row.size, *plainly, *swept))
