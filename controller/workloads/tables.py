"""Reads CSV and its relatives: any common separator, with titles and notes above the header."""

import csv
import itertools
import re
from collections.abc import Iterator

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.columns import Layout, find_layout, unit_of
from controller.workloads.numbers import is_number
from controller.workloads.options import FIELDS, ReadOptions
from controller.workloads.records import Record, build_trace
from controller.workloads.trace import Trace

_SEPARATORS = (",", ";", "\t", "|", " ")

_LINES_ABOVE_HEADER = 100
_CHARACTERS_TO_HEADER = 32768
# A spreadsheet's error values start like a comment, but stand where data should.
_REMARK = re.compile(r"\s*+(?:#(?!N/A|[A-Z/0]+[!?])|//|```)")
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)


def read_table(text: Text, options: ReadOptions) -> Trace:
    lines_above, separator, layout = _find_header(text, options)
    return build_trace(
        text, lambda: _records(text, lines_above, separator, layout), options, semicolons=separator == ";"
    )


def has_header(text: Text, options: ReadOptions) -> bool:
    """Whether a line names the columns. A comment that does is left to the formats without a header."""
    try:
        lines_above, separator, _ = _find_header(text, options)
    except InputError:
        return False
    return separator != " " or not is_remark(next(itertools.islice(text.lines(), lines_above - 1, None)))


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, or none if it is not CSV."""
    try:
        return next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def is_remark(line: str) -> bool:
    """A comment, or the fence around text that was copied from Markdown."""
    return _REMARK.match(line) is not None


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(cell.strip()) is not None


def _find_header(text: Text, options: ReadOptions) -> tuple[int, str, Layout]:
    """How many lines precede the rows, the separator, and the layout."""
    numbered = bool(options.columns) and all(re.fullmatch(r"[\d+]+", at) for at in options.columns.values())
    nearest: tuple[tuple[int, int], InputError] | None = None
    top = text.content[:_CHARACTERS_TO_HEADER].split("\n")[:_LINES_ABOVE_HEADER]
    for number, line in enumerate(top, 1):
        for separator in _SEPARATORS if line.strip("# \t") else ():
            cells = split_line(line.lstrip("# "), separator)
            try:
                layout = find_layout(cells, options)
            except InputError as error:
                recognised, cause = _recognised(cells), str(error)
            else:
                if layout.positions and not layout.missing():
                    if numbered and _is_row(cells, layout):
                        return number - 1, separator, _without_header(layout)
                    if separator != " " or _next_row_fits(text, number, len(cells)):
                        return number, separator, layout
                    continue
                recognised, cause = len(layout.positions), layout.complaint() if layout.missing() else ""
            likeness = (recognised, len(cells) if separator != " " else 0)
            if cause and (nearest is None or likeness > nearest[0]):
                nearest = likeness, text.error(number, cause)
    raise nearest[1] if nearest else InputError(f"{text.name}: found no header that names src, dst and size")


def _recognised(cells: list[str]) -> int:
    try:
        return len(find_layout(cells, ReadOptions()).positions)
    except InputError:
        return len(FIELDS)


def _next_row_fits(text: Text, number: int, width: int) -> bool:
    """Tells a header with spaces between its names from a title such as "Bytes from A to B"."""
    below = itertools.islice(text.lines(), number, number + _LINES_ABOVE_HEADER)
    cells = next((split_line(line, " ") for line in below if line.strip() and not is_remark(line)), [])
    return len(cells) == width and any(map(is_number, cells))


def _is_row(cells: list[str], layout: Layout) -> bool:
    return any(is_number(cells[at]) for group in layout.positions.values() for at in group)


def _without_header(layout: Layout) -> Layout:
    header = [""] * len(layout.header)
    for name, group in layout.positions.items():
        for at in group:
            header[at] = name
    return Layout(header, layout.constants, layout.positions)


def _records(text: Text, lines_above: int, separator: str, layout: Layout) -> Iterator[Record]:
    lines: Iterator[str] = itertools.islice(text.lines(), lines_above, None)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    width, pick = len(layout.header), layout.picker()
    end = lines_above
    at_top = True
    try:
        for cells in reader:
            line, end = end + 1, lines_above + reader.line_num
            if not "".join(cells).strip():
                continue
            if end > line and _swallows_rows(cells, separator, width):
                raise text.error(line, f"a quote opens here, and takes in the rows down to line {end}")
            if len(cells) != width:
                if is_remark(cells[0]) and (len(cells) < 3 or not any(map(is_number, cells))):
                    continue
                if "".join(cells[width:]).strip():
                    cause = f"{len(cells)} cells under a header of {width}"
                    yield line, layout, InputError(f"{cause}: quote any value that holds {separator!r}")
                    continue
                cells = (cells + [""] * width)[:width]
            picked = pick(cells)
            if at_top and _take_units(layout, cells):
                continue
            at_top = False
            if not (picked[1] and picked[2]) and is_total(next(filter(None, cells))):
                layout.notices.append(f"line {line} holds totals, and is left out")
            elif "#" in cells[0] and is_remark(cells[0]) and not is_number(picked[3]):
                layout.notices.append(f"line {line} is a comment, and is left out")
            else:
                yield line, layout, picked
    except csv.Error as error:
        raise text.error(end + 1, f"a quote is not closed, or this is not CSV ({error})") from None


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """A cell may span lines. But where those look like rows, a stray quote is hiding them."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(width - 1, 1) for line in later_lines)


def _take_units(layout: Layout, cells: list[str]) -> bool:
    """Whether this is a row of units below the header. If so, they are noted in the layout."""
    units = {name: unit_of(name, cells[group[0]]) for name, group in layout.positions.items()}
    unread = [
        cells[layout.positions[name][0]].strip(" -[]()")
        for name in ("size", "release")
        if name in units and not units[name]
    ]
    if (
        any(unread)
        or any(map(is_number, cells))
        or not (any(units.values()) or set("".join(cells)) <= set(" -"))
    ):
        return False
    layout.units |= {name: unit for name, unit in units.items() if unit}
    return True
