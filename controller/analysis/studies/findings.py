"""A study's runs as a tidy table, and their means over the seeds."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from controller.analysis.studies.cases import Case
from controller.analysis.studies.grid import Outcome, title
from controller.analysis.studies.intervals import Estimate, estimate
from controller.analysis.studies.settings import as_cell, settings_of, show_setting
from controller.analysis.studies.table_text import Table, format_time
from controller.workloads.text.names import guard

SHOWN = {
    "mean_flow_time": "mean flow time",
    "p99_flow_time": "p99 flow time",
    "mean_group_time": "mean group time",
    "ratio_to_bound": "ratio to the bound",
    "ratio_to_bound_at_speed_1": "ratio to the bound at speed 1",
}
"""The figures of the report. The files have all."""


class Mean(NamedTuple):
    """Of one policy in one case."""

    case: Case
    policy: str
    runs: int
    estimates: dict[str, Estimate]

    @property
    def slots(self) -> bool:
        return bool(self.case.settings.get("slots"))


class Findings:
    def __init__(self, axes: Sequence[str], outcomes: Sequence[Outcome]) -> None:
        self.axes, self._outcomes = axes, outcomes
        self.means: list[Mean] = []
        for (case, policy), same in groupby(outcomes, lambda outcome: (outcome.case, outcome.policy)):
            runs = [outcome.figures for outcome in same]
            estimates = {name: estimate([figures[name] for figures in runs]) for name in runs[0]}
            self.means.append(Mean(case, policy, len(runs), estimates))
        self._settings = {mean.case: _settings(mean.case) for mean in self.means}
        self._keys = _union([dict.fromkeys(["workload", *axes]), *self._settings.values()])

    def runs(self) -> list[dict[str, Any]]:
        """A row for each run, with all its settings."""
        return _filled(
            self._row(outcome.case) | {"policy": outcome.policy, "seed": outcome.seed} | outcome.figures
            for outcome in self._outcomes
        )

    def summary(self) -> list[dict[str, Any]]:
        """A row for each case and policy. Each figure has its mean, and the two ends of its interval."""
        rows = []
        for each in self.means:
            rows.append(self._row(each.case) | {"policy": each.policy, "runs": each.runs})
            for name, (mean, margin) in each.estimates.items():
                low, high = (None, None) if margin is None else (mean - margin, mean + margin)
                rows[-1] |= {name: mean, f"{name}_low": low, f"{name}_high": high}
        return _filled(rows)

    def table(self) -> Table:
        names = [name for name in SHOWN if any(name in mean.estimates for mean in self.means)]
        sections = []
        for case, means in groupby(self.means, lambda mean: mean.case):
            given = case.settings
            labels = [
                case.point.workload,
                *(show_setting(key, given[key]) if key in given else "" for key in self.axes),
            ]
            lines = []
            for mean in means:
                lines.append([*labels, mean.policy, f"{mean.runs:,}", *(_cell(mean, name) for name in names)])
                labels = [""] * len(labels)
            sections.append(lines)
        short = (SHOWN[name].replace(" flow time", "").replace("ratio to the", "/") for name in names)
        return Table(
            ["workload", *map(title, self.axes), "policy", "runs", *short], sections, 2 + len(self.axes)
        )

    def notes(self) -> list[str]:
        lines = [
            "Each figure is a mean over the seeds, \N{PLUS-MINUS SIGN} half the width "
            "of its 95% interval by Student's t.",
            "Mean and p99 are flow times. No scheduler has a mean below the bound.",
        ]
        if any(mean.case.point.kind == "trace" for mean in self.means):
            lines.append("A trace is the same with every seed, so it runs once and has no interval.")
        if any(mean.slots for mean in self.means):
            lines.append("Times without a unit are in slots.")
        return lines

    def _row(self, case: Case) -> dict[str, Any]:
        return dict.fromkeys(self._keys) | self._settings[case]


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0] if rows else ())
    writer.writerows(
        [guard(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows
    )
    return text.getvalue()


def _settings(case: Case) -> dict[str, Any]:
    given = {key: as_cell(value) for key, value in case.settings.items()}
    return {"workload": case.point.workload} | given | settings_of(case.scenario, bool(given.get("slots")))


def _union(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list({key: None for row in rows for key in row})


def _filled(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """With the same columns in each."""
    empty = dict.fromkeys(_union(rows := list(rows)))
    return [empty | row for row in rows]


def _cell(mean: Mean, name: str) -> str:
    if name not in mean.estimates:
        return ""
    value, margin = mean.estimates[name]
    is_ratio = name.startswith("ratio")
    shown = f"{value:,.2f}" if is_ratio else format_time(value, mean.slots)
    if margin is None:
        return shown
    if is_ratio:
        return f"{shown} \N{PLUS-MINUS SIGN} {margin:,.2f}"
    rounded = round(margin, 1 - math.floor(math.log10(margin))) if margin > 1e-9 * value else 0
    return f"{shown} \N{PLUS-MINUS SIGN} {format_time(rounded, mean.slots)}"
