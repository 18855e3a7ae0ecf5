"""Reads CSV and its relatives: any common separator, with titles and notes above the header."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.options import FIELDS, ReadOptions
from controller.workloads.text.headers import REQUIRED, Layout, find_layout, numbered_layout, unit_of
from controller.workloads.text.lines import is_remark, is_total, legend_line, legend_notice, split_line
from controller.workloads.text.numbers import is_number
from controller.workloads.text.stated_counts import counted, is_count, promise_broken, stated_rows
from controller.workloads.trace import Trace
from controller.workloads.traces.rows import Record, Source, build_trace

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

_RAGGED = "the rows differ in length, so their columns are counted from the left"
_LINES_ABOVE_HEADER = 100
_CHARACTERS_TO_HEADER = 32768


@dataclass(frozen=True)
class _Table:
    lines_above: int
    """How many lines precede the rows."""
    separator: str
    layout: Layout
    has_header: bool = True
    may_be_ragged: bool = False
    """Whether a row may go on after the last column that is known."""

    def is_row(self, line: str) -> bool:
        cells, sizes = _split(line, self.separator), self.layout.positions.get("size")
        if sizes is None:
            return len(cells) == len(self.layout.header)
        return sizes[0] < len(cells) and is_number(cells[sizes[0]])

    def is_prose(self, line: str) -> bool:
        """Unlike a row that was damaged, or cut short."""
        cells = _split(line, self.separator)
        return not any(map(is_number, cells)) and (len(cells) == 1 or not self.has_header)


def read_table(text: Text, options: ReadOptions) -> Trace:
    table = _find_table(text, options)
    header = "a header" if table.has_header else "no header"
    source = Source(
        f"a table with {_SEPARATORS[table.separator]} and {header}", semicolons=table.separator == ";"
    )
    above = list(enumerate(itertools.islice(text.lines(), table.lines_above - table.has_header), 1))
    stated = stated_rows(above)
    above = [(number, line) for number, line in above if line.strip() and not is_remark(line)]
    width = len(table.layout.header)
    if rows := [
        at for at, line in above if table.is_row(line) and len(_split(line, table.separator)) == width
    ]:
        source.notices.append(
            f"left out {counted(len(rows), 'row')} above the header, from line {rows[0]} on"
        )
    if legend := _summary_line(text, table):
        source.notices.append(f"the table from line {legend} on is taken for a summary, and is left out")
    elif legend := legend_line(text, table.is_row, table.is_prose):
        source.notices.append(legend_notice(legend))
    if stated and stated[1]:
        lines = itertools.islice(text.lines(), table.lines_above, legend and legend - 1)
        found = sum(1 for line in lines if line.strip(f" \t\n{table.separator}") and not is_remark(line))
        if stated[1] != found:
            source.notices.append(promise_broken(*stated, "row", found))
    if above and not table.has_header and not is_count(above[-1][1].strip()):
        source.notices.append(f"the rows start at line {table.lines_above + 1}; the text above is left out")
    return build_trace(text, lambda: _records(text, table, legend), options, source)


def has_header(text: Text, options: ReadOptions) -> bool:
    """Whether a line names the columns. A comment that does is left to the formats without a header."""
    try:
        table = _find_table(text, options)
    except InputError:
        return False
    header = next(itertools.islice(text.lines(), table.lines_above - 1, None))
    return table.separator != " " or not is_remark(header)


def _split(line: str, separator: str) -> list[str]:
    return split_line(line.replace("\t", " ") if separator == " " else line, separator)


def _find_table(text: Text, options: ReadOptions) -> _Table:
    numbered = bool(options.columns) and all(re.fullmatch(r"[\d+]+", at) for at in options.columns.values())
    nearest: tuple[tuple[int, int, int], InputError] | None = None
    top = text.content[:_CHARACTERS_TO_HEADER].split("\n")[:_LINES_ABOVE_HEADER]
    for number, line in enumerate(top, 1):
        for separator in _SEPARATORS if line.strip("# \t") else ():
            cells = _split(line.lstrip("# "), separator)
            try:
                if numbered and _holds_values(cells, options):
                    layout = numbered_layout(len(cells), options)
                    if layout.missing():
                        raise InputError(f"no header, and no --column for {', '.join(layout.missing())}")
                    if is_remark(line):
                        continue
                    if any(is_number(cells[at]) for group in layout.positions.values() for at in group):
                        return _Table(number - 1, separator, layout, has_header=False, may_be_ragged=True)
                layout = find_layout(cells, options)
            except InputError as error:
                recognised, cause = _recognised(cells), str(error)
            else:
                if layout.positions and not layout.missing():
                    # Elsewhere, surplus cells are more likely a value that lacks its quotes.
                    is_open = bool(options.columns) and separator in " \t" and _last_is_unused(layout)
                    if separator != " " or _next_row_fits(text, number, len(cells), is_open):
                        return _Table(number, separator, layout, may_be_ragged=is_open)
                    continue
                recognised, cause = len(layout.positions), layout.complaint() if layout.missing() else ""
            width = len(cells) if separator != " " or all(map(is_number, cells)) else 0
            likeness = (_cells_headed(cells, top[number:], separator), recognised, width)
            if cause and (nearest is None or likeness > nearest[0]):
                nearest = likeness, text.error(number, cause + _numbering_hint(cells, options))
    raise nearest[1] if nearest else InputError(f"{text.name}: found no header that names src, dst and size")


def _cells_headed(header: list[str], below: list[str], separator: str) -> int:
    """How large a table this line could be the header of. A file's summary is smaller than its table."""
    if len(header) < len(REQUIRED) or sum(map(is_number, header)) > len(header) // 4:
        return 0
    rows = (_split(line, separator) for line in below if line.strip() and not is_remark(line))
    fitting = itertools.takewhile(lambda row: len(row) == len(header), rows)
    return len(header) * sum(any(map(is_number, row)) for row in fitting) * (not is_number(header[-1]))


def _last_is_unused(layout: Layout) -> bool:
    return all(len(layout.header) - 1 not in group for group in layout.positions.values())


def _summary_line(text: Text, table: _Table) -> int | None:
    """Where a small table of another width begins below the rows, with its title if it has one."""
    lines = text.content[-_CHARACTERS_TO_HEADER:].split("\n")[-_LINES_ABOVE_HEADER:]
    first_number = text.content.count("\n") + 2 - len(lines)
    tail: list[tuple[int, list[str]]] = []
    for number, line in reversed(list(enumerate(lines, first_number))):
        cells = _split(line.rstrip(f" {table.separator}"), table.separator)
        if len(cells) >= len(table.layout.header) and table.is_row(line):
            break
        if cells and not is_remark(line):
            tail.insert(0, (number, cells))
    else:
        return None
    words = list(itertools.takewhile(lambda each: not any(map(is_number, each[1])), tail))
    if not table.has_header or not words or len(words) == len(tail):
        return None
    header, rows = words[-1][1], [cells for _, cells in tail[len(words) :]]
    is_table = len(header) > 1 and all(len(row) == len(header) for row in rows)
    repeats = header == list(table.layout.header[: len(header)])
    return words[0][0] if is_table and not repeats else None


def _holds_values(cells: list[str], options: ReadOptions) -> bool:
    """Whether a line is a row. A header may have a number among its names, such as a year."""
    if not any(map(is_number, cells)):
        return False
    # pandas calls unnamed columns 0, 1, 2 and so on, after an empty corner if it writes its index.
    if cells[0] == "" and cells[1:] == list(map(str, range(len(cells) - 1))):
        return False
    if "0" in options.columns.values() and cells == list(map(str, range(len(cells)))):
        return False
    unnumbered = set(REQUIRED) - options.columns.keys() - options.constants.keys()
    return not (unnumbered and _recognised(cells))


def _numbering_hint(cells: list[str], options: ReadOptions) -> str:
    if options.columns or len(cells) < 3 or not is_number(cells[-1]):
        return ""
    return "; with no header, give the columns' numbers, as in --column src=1 --column dst=2 --column size=3"


def _recognised(cells: list[str]) -> int:
    try:
        return len(find_layout(cells, ReadOptions()).positions)
    except InputError:
        return len(FIELDS)


def _next_row_fits(text: Text, number: int, width: int, or_longer: bool) -> bool:
    """Tells a header with spaces between its names from a title such as "Bytes from A to B"."""
    below = itertools.islice(text.lines(), number, number + _LINES_ABOVE_HEADER)
    cells = next((_split(line, " ") for line in below if line.strip() and not is_remark(line)), [])
    return (len(cells) == width or (or_longer and len(cells) > width)) and any(map(is_number, cells))


def _records(text: Text, table: _Table, legend: int | None) -> Iterator[Record]:
    lines_above, separator, layout = table.lines_above, table.separator, table.layout
    lines: Iterator[str] = itertools.islice(text.lines(), lines_above, legend and legend - 1)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    width, pick = len(layout.header), layout.picker()
    last_required = max((at for name in REQUIRED for at in layout.positions.get(name, ())), default=0)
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
                if separator == "\t" and len(cells) <= last_required:
                    words = " ".join(cells).split()  # spaces may stand for some of the tabs
                    cells = words if len(words) == width else cells
                if table.may_be_ragged and "".join(cells[width:]).strip():
                    if _RAGGED not in layout.notices:
                        layout.notices.append(_RAGGED)
                elif "".join(cells[width:]).strip():
                    cause = f"{len(cells)} cells under a {'header' if table.has_header else 'row'} of {width}"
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
