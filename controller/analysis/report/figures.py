"""The report's charts, each with its title and a line on how to read it."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import accumulate, islice

import numpy as np

from controller.analysis.report.axes import Axis
from controller.analysis.report.chart_files import figure
from controller.analysis.report.charts import COLOURS, INK, Line, line_chart, ratio_chart
from controller.analysis.report.markup import Markup, tag
from controller.analysis.report.recorder import MAX_TIMELINE_CIRCUITS, MAX_TIMELINE_PORTS, Points, Recorder
from controller.analysis.report.series import Series
from controller.analysis.report.timeline import timeline
from controller.analysis.studies.study import Comparison, Study, Target
from controller.analysis.studies.sweep import Sweep
from controller.analysis.studies.table_text import BOUND, format_number, format_time
from controller.units import format_size
from controller.workloads.trace import NO_GROUP

_CHARTED_STEPS = 2000


def colour_of(study: Study, policy: str) -> str:
    return COLOURS[study.policies.index(policy) % len(COLOURS)]


def _time_axis(study: Study, title: str, *, log: bool = False, from_zero: bool = True) -> Axis:
    show = partial(format_time, slots=study.slots)
    return Axis(f"{title} in slots" if study.slots else title, show, log, from_zero=from_zero)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def sweep_figures(study: Study, sweep: Sweep) -> Iterator[Markup]:
    comparisons = sorted(study.comparisons, key=lambda comparison: comparison.swept_value or 0)
    values = sorted(map(float, sweep.values))
    log = values[0] > 0 and values[-1] >= 8 * values[0]
    x = Axis(
        sweep.setting.title, lambda at: sweep.setting.show(Fraction(repr(at))), log, values, from_zero=False
    )
    for kind in ("mean", "max" if study.target and study.target.figure == "max" else "p99"):
        reached = Target(kind, 0).reached
        lines = []
        for number, policy in enumerate(study.policies):
            times = [reached(comparison.summaries[number]) for comparison in comparisons]
            lines.append(
                Line(policy, list(zip(values, times, strict=True)), colour_of(study, policy), dots=True)
            )
        if kind == "mean":
            bounds = [comparison.lower_bound / study.total_weight for comparison in comparisons]
            lines.append(Line(BOUND, list(zip(values, bounds, strict=True)), dashed=True))
        if study.target and study.target.figure == kind:
            goal = study.target.flow_time
            lines.append(Line("target", [(values[0], goal), (values[-1], goal)], INK))
        title = f"{kind.capitalize()} flow time by {sweep.setting.title}"
        chart = line_chart(title, lines, x, _time_axis(study, f"{kind} flow time", log=True))
        yield figure(title, "Each dot is one run of the whole trace.", chart)


class Figures:
    """Of one comparison."""

    def __init__(self, study: Study, comparison: Comparison, recorder: Recorder) -> None:
        self._study, self._comparison, self._scenario = study, comparison, comparison.scenario
        self._bound, self._records = recorder.bounds[comparison], recorder.records[comparison]
        self._time = _time_axis(study, "time", from_zero=False)
        series = [self._bound]
        for record in self._records.values():
            series += record.waiting_weight, record.reconfigurations
        self._bin_ticks = max(each.bin_ticks for each in series)
        for each in series:
            each.widen(self._bin_ticks)

    def charts(self) -> list[Markup]:
        quantiles = {policy: record.quantiles for policy, record in self._records.items()}
        return [
            self._gap(),
            self._distribution("Flow times", "transfers", quantiles),
            self._tail("transfers", len(self._study.rows), quantiles),
            self._slowdown(),
            *self._groups(),
            *self._steps(),
            self._backlog(),
            self._circuits(),
        ]

    def timelines(self) -> Iterator[Markup]:
        last = max(summary.makespan for summary in self._comparison.summaries)
        ends = self._scenario.start_of(self._bound.first_tick), last
        caption = "A row is a port, and a bar names the node at the far end. An idle circuit stays lit."
        if self._scenario.reconfig_delay_seconds:
            caption += " The shaded start of a bar is the reconfiguration delay."
        for policy, record in self._records.items():
            if record.spans:
                title = f"Circuits under {policy}"
                yield figure(title, caption, timeline(title, record.spans, self._scenario, self._time, ends))
        if any(record.spans is None for record in self._records.values()):
            limits = f"{MAX_TIMELINE_PORTS} ports and {MAX_TIMELINE_CIRCUITS} circuits"
            yield tag("p", f"A timeline of the circuits is drawn for runs of up to {limits}.", class_="note")

    def _line(self, policy: str, points: Points, *, steps: bool = False, dots: bool = False) -> Line:
        return Line(policy, points, colour_of(self._study, policy), steps=steps, dots=dots)

    def _gap(self) -> Markup:
        title, bound = "Gap to the lower bound", self._comparison.lower_bound
        bars = [
            (summary.policy, summary.weighted_flow_time / bound, colour_of(self._study, summary.policy))
            for summary in self._comparison.summaries
        ]
        chart = ratio_chart(title, bars, Axis("mean flow time over the bound"))
        return figure(title, "The solid part is the most that any scheduler could still gain.", chart)

    def _distribution(self, title: str, things: str, quantiles: dict[str, Points]) -> Markup:
        lines = [
            self._line(policy, [(each[0][0], 0), *each], steps=True) for policy, each in quantiles.items()
        ]
        y = Axis(f"{things} done", _percent, marks=(0, 0.25, 0.5, 0.75, 1))
        chart = line_chart(title, lines, _time_axis(self._study, "flow time", log=True), y)
        return figure(title, f"The share of {things} done within a time. Further left is better.", chart)

    def _tail(self, things: str, count: int, quantiles: dict[str, Points]) -> Markup:
        title, lines = f"The slowest {things}", []
        for policy, points in quantiles.items():
            slower = [(time, max(1 - share, 1 / count)) for time, share in points]
            lines.append(self._line(policy, [(slower[0][0], 1), *slower], steps=True))
        x, y = _time_axis(self._study, "flow time", log=True), Axis(f"{things} not done", _percent, log=True)
        caption = f"The share that takes longer. Starved {things} show at the lower right."
        return figure(title, caption, line_chart(title, lines, x, y))

    def _groups(self) -> Iterator[Markup]:
        if (groups := self._study.rows.group) is not None:
            quantiles = {policy: record.group_quantiles for policy, record in self._records.items()}
            yield self._distribution("Group flow times", "groups", quantiles)
            yield self._tail("groups", len(np.unique(groups[groups != NO_GROUP])), quantiles)

    def _steps(self) -> Iterator[Markup]:
        title, lines = "Time of each step", []
        for summary in self._comparison.summaries:
            if times := list(islice((summary.step_times or {}).values(), _CHARTED_STEPS)):
                lines.append(self._line(summary.policy, list(enumerate(times, 1)), dots=len(times) <= 50))
        if lines:
            count = len(lines[0].points)
            x = Axis("step", marks=range(1, count + 1) if count <= 12 else (), from_zero=False)
            chart = line_chart(title, lines, x, _time_axis(self._study, "step time"))
            yield figure(title, "A step is a group, from its first release to its last completion.", chart)

    def _slowdown(self) -> Markup:
        title = "Slowdown by size"
        lines = [self._line(policy, record.slowdowns, dots=True) for policy, record in self._records.items()]
        x = Axis("size in slots", log=True) if self._study.slots else Axis("size", format_size, log=True)
        y = Axis("mean slowdown", lambda factor: f"{format_number(factor)}\N{MULTIPLICATION SIGN}", log=True)
        caption = "Flow time over the ticks that a transfer would need with the network to itself."
        return figure(title, caption, line_chart(title, lines, x, y))

    def _backlog(self) -> Markup:
        title = "Backlog over time"
        lines = [
            self._line(policy, self._means(record.waiting_weight), steps=True)
            for policy, record in self._records.items()
        ]
        lines.append(Line(BOUND, self._means(self._bound), dashed=True, steps=True))
        caption = "The weight of unfinished transfers"
        if self._bin_ticks > 1:
            caption += f", as the mean of every {self._bin_ticks:,} ticks"
        return figure(title, f"{caption}.", line_chart(title, lines, self._time, Axis("waiting weight")))

    def _circuits(self) -> Markup:
        title, lines = "Reconfigurations", []
        for policy, record in self._records.items():
            times = map(self._scenario.start_of, record.reconfigurations.edges())
            totals = accumulate(record.reconfigurations.sums, initial=0.0)
            lines.append(self._line(policy, list(zip(times, totals, strict=True))))
        chart = line_chart(title, lines, self._time, Axis("circuits set up"))
        return figure(title, "The circuits set up so far. The steeper, the harder the switch works.", chart)

    def _means(self, series: Series) -> Points:
        means = [total / series.bin_ticks for total in (*series.sums, 0)]
        return list(zip(map(self._scenario.start_of, series.edges()), means, strict=True))
