"""The report of a study: its table, and a chart of each figure with its intervals."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import cycle, islice

from controller.analysis.report.axes import Axis
from controller.analysis.report.chart_files import Figure, figure
from controller.analysis.report.charts import COLOURS, Line, interval_chart, line_chart
from controller.analysis.report.markup import Markup, tag
from controller.analysis.report.page import page, table_markup
from controller.analysis.studies.design import Design
from controller.analysis.studies.findings import SHOWN, Findings, Mean
from controller.analysis.studies.grid import title
from controller.analysis.studies.settings import show_setting
from controller.analysis.studies.table_text import BOUND, format_time
from controller.workloads.text.stated_counts import counted

_MOST_PANELS = 100


def describe(design: Design, findings: Findings) -> str:
    runs, workloads = sum(mean.runs for mean in findings.means), {point.workload for point in design.points}
    policies = f"{len(design.policies):,} polic{'y' if len(design.policies) == 1 else 'ies'}"
    parts = [counted(len(workloads), "workload"), *(f"by {title(key)}" for key in design.axes), policies]
    return f"{counted(runs, 'run')}: {', '.join(parts)}, {counted(len(design.seeds), 'seed')}"


def render(
    design: Design, findings: Findings, notices: Sequence[str]
) -> tuple[str, list[tuple[str, Figure]]]:
    """The page, and its charts with their labels."""
    panels, figures = _panels(findings), []
    sections: list[Markup] = []
    for label, means in islice(panels.items(), _MOST_PANELS):
        charts = list(_charts(design, means))
        figures += [(label, chart) for chart in charts]
        sections += tag("h2", label), tag("section", *charts, class_="charts")
    if len(panels) > _MOST_PANELS:
        sections.append(
            tag("p", f"These are the first {_MOST_PANELS} of {len(panels):,} sets of charts.", class_="note")
        )
    table = tag(
        "section",
        tag("div", table_markup(findings.table(), design.policies), class_="scrolls"),
        tag("p", " ".join(findings.notes()), class_="note"),
        class_="panel",
    )
    return page(
        "study", design.title, describe(design, findings), notices, [*sections, tag("h2", "All means"), table]
    ), figures


def _panels(findings: Findings) -> dict[str, list[Mean]]:
    """A workload's first axis runs along its charts. Each combination of the others has its own."""
    panels = defaultdict(list)
    for mean in findings.means:
        others = list(mean.case.point.place.items())[1:]
        shown = (f"{title(key)} {show_setting(key, value)}" for key, value in others)
        panels[", ".join([mean.case.point.workload, *shown])].append(mean)
    return panels


def _charts(design: Design, means: Sequence[Mean]) -> Iterator[Figure]:
    colours = dict(zip(design.policies, cycle(COLOURS)))
    key = next(iter(means[0].case.point.place), None)
    caption = "One run each." if means[0].runs == 1 else "Means over the seeds, with their 95% intervals."
    for name in (name for name in SHOWN if all(name in mean.estimates for mean in means)):
        estimates = [mean.estimates[name] for mean in means]
        low = min(value - (margin or 0) for value, margin in estimates)
        is_wide = key is not None and low > 0 and max(value for value, _ in estimates) > 20 * low
        y = Axis(SHOWN[name], log=is_wide)
        if not name.startswith("ratio"):
            slots = means[0].slots
            y = Axis(SHOWN[name] + " in slots" * slots, partial(format_time, slots=slots), is_wide)
        heading = SHOWN[name].capitalize() + (f" by {title(key)}" if key else "")
        if key:
            yield figure(heading, caption, _along(heading, key, means, name, y, colours))
        else:
            bars = [
                (mean.policy, value, margin or 0.0, colours[mean.policy])
                for mean, (value, margin) in zip(means, estimates, strict=True)
            ]
            yield figure(heading, caption, interval_chart(heading, bars, y))


def _along(
    heading: str, key: str, means: Sequence[Mean], name: str, y: Axis, colours: dict[str, str]
) -> Markup:
    labels = {repr(value := mean.case.point.place[key]): value for mean in means}
    is_number = all(
        isinstance(each, int | float | Fraction) and not isinstance(each, bool) for each in labels.values()
    )
    places = {label: float(value if is_number else at) for at, (label, value) in enumerate(labels.items())}
    shown = {places[label]: show_setting(key, value) for label, value in labels.items()}
    marks = sorted(shown)
    x = Axis(
        title(key), shown.__getitem__, is_number and 0 < 16 * marks[0] <= marks[-1], marks, from_zero=False
    )
    lines = []
    for policy, colour in colours.items():
        found = sorted(
            (places[repr(mean.case.point.place[key])], *mean.estimates[name])
            for mean in means
            if mean.policy == policy
        )
        if found:
            points, margins = [(at, value) for at, value, _ in found], [margin or 0.0 for *_, margin in found]
            lines.append(Line(policy, points, colour, dots=True, margins=margins))
    if name.startswith("ratio"):
        lines.append(Line(BOUND, [(marks[0], 1), (marks[-1], 1)], dashed=True))
    return line_chart(heading, lines, x, y)
