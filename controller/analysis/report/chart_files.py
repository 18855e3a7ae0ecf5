"""A chart with its title and caption, for a page or for a file of its own."""

import re
from collections import Counter
from collections.abc import Iterable

from controller.analysis.report.markup import Markup, tag

_LONGEST_NAME = 50


class Figure(Markup):
    heading: str
    chart: Markup


def figure(title: str, caption: str, chart: Markup) -> Figure:
    made = Figure(tag("figure", tag("figcaption", tag("h3", title), tag("p", caption)), chart))
    made.heading, made.chart = title, chart
    return made


def svg_files(figures: Iterable[tuple[str, Figure]]) -> dict[str, str]:
    """By file name, which comes from a figure's label and title."""
    files, uses = {}, Counter[str]()
    for label, each in figures:
        words = re.findall(
            r"[^\W_]+(?:\.\d+)?", f"{label[: 2 * _LONGEST_NAME]} {each.heading[:_LONGEST_NAME]}".casefold()
        )
        stem = "-".join(words).encode()[:200].decode(errors="ignore")
        uses[stem] += 1
        start = '<svg xmlns="http://www.w3.org/2000/svg"'
        files[f"{stem}{f'_{uses[stem]}' * (uses[stem] > 1)}.svg"] = (
            start + each.chart.removeprefix("<svg") + "\n"
        )
    return files
