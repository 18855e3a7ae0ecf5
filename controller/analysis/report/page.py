"""Lays out the report. It has no script, and asks for nothing from outside."""

from collections.abc import Iterator, Sequence
from importlib.resources import files
from operator import itemgetter

from controller.analysis.report.figures import Figures, colour_of, sweep_figures
from controller.analysis.report.markup import Markup, tag
from controller.analysis.report.recorder import Recorder
from controller.analysis.report.tables import network_panels
from controller.analysis.studies import table_text
from controller.analysis.studies.study import Comparison, Study
from controller.units import format_size
from controller.version import __version__

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def render(study: Study, recorder: Recorder, trace_name: str, notices: Sequence[str] = ()) -> str:
    style = Markup(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{trace_name}: Lightloom simulation"), tag("style", style))
    header = tag(
        "header",
        tag("p", "Lightloom simulation", class_="kicker"),
        tag("h1", trace_name),
        tag("p", table_text.describe_study(study)),
        *(tag("p", f"Notice: {notice}", class_="note") for notice in notices),
    )
    summary = tag(
        "section",
        *(tag("p", verdict, class_="verdict") for verdict in table_text.verdicts(study)),
        tag("div", _table(study), class_="scrolls"),
        tag("p", " ".join(table_text.notes(study)), class_="note"),
        class_="panel",
    )
    footer = tag("footer", f"Made by lightloom {__version__}.", class_="note")
    cards = [] if study.sweep else [_cards(study, study.comparisons[0])]
    body = tag("body", header, tag("main", *cards, summary, *_charts(study, recorder)), footer)
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _cards(study: Study, comparison: Comparison) -> Markup:
    def time(weighted: float) -> str:
        return table_text.format_time(weighted / study.total_weight, study.slots) + " slots" * study.slots

    best = min(comparison.summaries, key=lambda summary: summary.weighted_flow_time)
    size = sum(study.rows.size.tolist())
    speed = f"at speed {float(comparison.scenario.speed):g}, " * study.has_other_speed
    cards = [
        ("Best mean flow time", time(best.weighted_flow_time), f"under {best.policy}"),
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
        least, policy = min(group_times, key=itemgetter(0))
        cards.insert(3, ("Best mean group time", time(least * study.total_weight), f"under {policy}"))
    return tag(
        "section",
        *(
            tag("div", tag("p", name), tag("strong", figure), tag("p", remark))
            for name, figure, remark in cards
        ),
        class_="cards",
    )


def _table(study: Study) -> Markup:
    table = table_text.table(study)

    def line(cell_tag: str, cells: Sequence[str]) -> Markup:
        made = []
        for place, cell in enumerate(cells):
            key = [tag("i", style=f"background:{colour_of(study, cell)}")] if cell in study.policies else []
            made.append(tag(cell_tag, *key, cell, class_="label" if place < table.labels else None))
        return tag("tr", *made, class_="bound" if table_text.BOUND in cells else None)

    bodies = (tag("tbody", *(line("td", cells) for cells in section)) for section in table.sections)
    return tag("table", tag("thead", line("th", table.titles)), *bodies)


def _charts(study: Study, recorder: Recorder) -> Iterator[Markup]:
    if study.sweep:
        yield tag("section", *sweep_figures(study, study.sweep), class_="charts")
    for comparison in study.comparisons:
        figures = Figures(study, comparison, recorder)
        (_, (nodes, links)), *others = (
            (policy, network_panels(study, comparison, policy, record))
            for policy, record in recorder.records[comparison].items()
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
