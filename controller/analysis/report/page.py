"""Lays out the report. It has no script, and asks for nothing from outside."""

import math
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import cycle

from controller.analysis.report.chart_files import Figure
from controller.analysis.report.charts import COLOURS
from controller.analysis.report.figures import Figures, sweep_figures
from controller.analysis.report.markup import Markup, tag
from controller.analysis.report.recorder import Recorder
from controller.analysis.report.tables import network_panels
from controller.analysis.studies import table_text
from controller.analysis.studies.study import Comparison, Study
from controller.units import format_size
from controller.version import __version__

_LISTED_STEPS = 1000
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def render(study: Study, recorder: Recorder, trace_name: str, notices: Sequence[str] = ()) -> str:
    summary = tag(
        "section",
        *(tag("p", verdict, class_="verdict") for verdict in table_text.verdicts(study)),
        tag("div", table_markup(table_text.table(study), study.policies), class_="scrolls"),
        tag("p", " ".join(table_text.notes(study)), class_="note"),
        class_="panel",
    )
    sections = [summary]
    if steps := table_text.step_table(study, _LISTED_STEPS):
        listed = tag("div", table_markup(steps, study.policies), class_="scrolls list", tabindex=0)
        sections.append(tag("section", tag("h3", "Time of each step"), listed, class_="panel"))
    cards = [] if study.sweep else [_cards(study, study.comparisons[0])]
    description = table_text.describe_study(study)
    return page(
        "simulation", trace_name, description, notices, [*cards, *sections, *_charts(study, recorder)]
    )


def figures_of(study: Study, recorder: Recorder) -> Iterator[tuple[str, Figure]]:
    """The page's charts, each with the label of its swept value."""
    parts = [("", each) for each in sweep_figures(study, study.sweep)] if study.sweep else []
    for comparison in study.comparisons:
        figures, label = (
            Figures(study, comparison, recorder),
            table_text.swept_label(study, comparison.swept_value),
        )
        parts += [(label, each) for each in (*figures.charts(), *figures.timelines())]
    return ((label, each) for label, each in parts if isinstance(each, Figure))


def page(kind: str, name: str, description: str, notices: Sequence[str], sections: Sequence[Markup]) -> str:
    style = Markup(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{name}: Lightloom {kind}"), tag("style", style))
    header = tag(
        "header",
        tag("p", f"Lightloom {kind}", class_="kicker"),
        tag("h1", name),
        tag("p", description),
        *(tag("p", f"Notice: {notice}", class_="note") for notice in notices),
    )
    footer = tag("footer", f"Made by lightloom {__version__}.", class_="note")
    body = tag("body", header, tag("main", *sections), footer)
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _cards(study: Study, comparison: Comparison) -> Markup:
    def time(weighted: float) -> str:
        return table_text.format_time(weighted / study.total_weight, study.slots) + " slots" * study.slots

    best = min(comparison.summaries, key=lambda summary: summary.weighted_flow_time)
    size = sum(study.rows.size.tolist())
    speed = f"at speed {float(comparison.scenario.speed):g}, " * study.has_other_speed
    cards = [
        (
            "Best mean flow time",
            time(best.weighted_flow_time),
            _under([(each.weighted_flow_time, each.policy) for each in comparison.summaries]),
        ),
        ("Lower bound", time(comparison.lower_bound), f"{speed}for any scheduler"),
        ("Room to gain", f"{1 - comparison.lower_bound / best.weighted_flow_time:.0%}", "at the very most"),
        (
            "Moved",
            f"{size:,} slots" if study.slots else format_size(size),
            f"in {len(study.rows):,} transfers",
        ),
    ]
    group_times = [
        (each.mean_group_time, each.policy) for each in comparison.summaries if each.mean_group_time
    ]
    if group_times:
        least = min(group_times)[0]
        cards.insert(3, ("Best mean group time", time(least * study.total_weight), _under(group_times)))
    return tag(
        "section",
        *(
            tag("div", tag("p", name), tag("strong", figure), tag("p", remark))
            for name, figure, remark in cards
        ),
        class_="cards",
    )


def _under(times: Sequence[tuple[float, str]]) -> str:
    *others, last = (policy for time, policy in times if math.isclose(time, min(times)[0]))
    return f"a tie of {', '.join(others)} and {last}" if others else f"under {last}"


def table_markup(table: table_text.Table, policies: Sequence[str]) -> Markup:
    colours = dict(zip(policies, cycle(COLOURS)))

    def line(cell_tag: str, cells: Sequence[str]) -> Markup:
        made = []
        for place, cell in enumerate(cells):
            key = (
                [tag("i", style=f"background:{colours[cell]}")]
                if cell in colours and cell_tag == "td"
                else []
            )
            made.append(tag(cell_tag, *key, cell, class_="label" if place < table.labels else None))
        return tag("tr", *made, class_="bound" if table_text.BOUND in cells else None)

    bodies = (tag("tbody", *(line("td", cells) for cells in section)) for section in table.sections)
    return tag("table", tag("thead", line("th", table.titles)), *bodies)


def _charts(study: Study, recorder: Recorder) -> Iterator[Markup]:
    if study.sweep:
        yield tag("section", *sweep_figures(study, study.sweep), class_="charts")
    for comparison in study.comparisons:
        figures = Figures(study, comparison, recorder)
        records = recorder.records[comparison]
        best = min(comparison.summaries, key=lambda summary: summary.weighted_flow_time).policy
        (_, (nodes, links)), *others = (
            (policy, network_panels(study, comparison, policy, records[policy]))
            for policy in sorted(records, key=lambda policy: policy != best)
        )
        sections = (
            nodes,
            tag("section", *figures.charts(), class_="charts"),
            links,
            *(
                tag("details", tag("summary", f"Nodes and links under {name}"), *each)
                for name, each in others
            ),
            tag("section", *figures.timelines(), class_="timelines"),
        )
        if study.sweep:
            label = table_text.swept_label(study, comparison.swept_value)
            yield tag("details", tag("summary", f"Charts for {label}"), *sections)
        else:
            yield from sections
