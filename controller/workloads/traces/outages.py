"""Reads a table of what fails when: `kind,name,start,end`."""

import math
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError, quote, suggest
from controller.textfiles import Text, read_input
from controller.workloads.options import FIRST_UNIX_SECONDS, ReadOptions
from controller.workloads.text.dates import Dates
from controller.workloads.text.headers import title_unit
from controller.workloads.text.names import clean_name
from controller.workloads.text.numbers import Numbers
from controller.workloads.text.small_tables import MAX_GRID_BYTES, Grid, GridRow
from controller.workloads.traces.release_times import Releases

KINDS = ("node", "port", "switch", "fibre")
MAX_OUTAGES = 100_000

_COLUMNS = {
    "kind": ("kind", "type"),
    "name": ("name",),
    "start": ("start", "from", "begin"),
    "end": ("end", "to", "until", "stop"),
}
_FOR_EVER = ("", "inf", "infinity", "never")


class Outage(NamedTuple):
    kind: str
    name: str
    start: float
    end: float
    """These two count like the releases. The end is infinite if it never comes."""
    place: str = ""
    """Where the user wrote it."""


def read_outages(path: Path, time_zero: Decimal, options: ReadOptions) -> tuple[Outage, ...]:
    return parse_outages(
        read_input(path, max_bytes=MAX_GRID_BYTES, encoding=options.encoding), time_zero, options
    )


def parse_outages(text: Text, time_zero: Decimal, options: ReadOptions) -> tuple[Outage, ...]:
    """Dates and times of day count from the trace's `time_zero`."""
    grid = Grid(text, options.decimal)
    rows, places, units = _find_header(grid.rows)
    if len(rows) > MAX_OUTAGES:
        raise InputError(f"{text.name} has more than {MAX_OUTAGES:,} outages")
    table = [[row.cells[at].strip() if at < len(row.cells) else "" for at in places] for row in rows]

    def time_cells() -> list[str]:
        return [cell for cells in table for cell in cells[2:]]

    numbers = Numbers(time_cells, options.decimal, semicolons=";" in text.content)
    times = Releases(numbers, Dates(time_cells, options.date_order))

    def seconds(cell: str, unit: str) -> float:
        value = times.parse(cell, unit)
        if value >= FIRST_UNIX_SECONDS > time_zero:
            raise InputError(f"{quote(cell)} is a date, and the trace has none: give seconds from its start")
        if value >= FIRST_UNIX_SECONDS or (":" in cell and time_zero < FIRST_UNIX_SECONDS):
            value -= time_zero
        return float(value)

    outages = []
    for row, (kind, name, start, end) in zip(rows, table, strict=True):
        try:
            if any(row.cells[max(places) + 1 :]) and len(rows) == len(grid.rows):
                raise InputError("an outage has four values: kind, name, start and end")
            if not start:
                raise InputError("the start is missing")
            kind, begins = _kind(kind), seconds(start, units[0])
            ends = math.inf if end.casefold() in _FOR_EVER else seconds(end, units[1])
            if ends < begins:
                raise InputError(f"the end, {quote(end)}, is before the start, {quote(start)}")
        except InputError as error:
            raise text.error(row.line, error) from None
        outages.append(Outage(kind, clean_name(name), begins, ends, f"{text.name}, line {row.line}"))
    return tuple(outages)


def _kind(cell: str) -> str:
    kind = cell.casefold().replace("fiber", "fibre")
    if kind not in KINDS:
        raise InputError(
            f"the kind {quote(cell)} is none of {', '.join(KINDS)}"
            + (suggest(kind, KINDS) or "; the columns are kind, name, start and end")
        )
    return kind


def _find_header(rows: list[GridRow]) -> tuple[list[GridRow], list[int], list[str]]:
    """The rows below it, where the four columns are, and the units of the two times."""
    for number, row in enumerate(rows[:20]):
        titles = [cell.casefold().replace("_", " ").replace("(", " ").split()[:1] for cell in row.cells[:100]]
        found = [
            [at for at, title in enumerate(titles) if title and title[0] in names]
            for names in _COLUMNS.values()
        ]
        if all(found):
            places = [each[0] for each in found]
            return (
                rows[number + 1 :],
                places,
                [title_unit("release", row.cells[at]) or "" for at in places[2:]],
            )
    return rows, [0, 1, 2, 3], ["", ""]
