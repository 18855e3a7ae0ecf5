"""Splits the small tables that describe a workload (CDFs, matrices, lists of links) into cells."""

import itertools
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from controller.errors import InputError, quote
from controller.names import check_name
from controller.textfiles import Text, read_input
from controller.workloads.options import DecimalMark
from controller.workloads.text.headers import recognised_positions
from controller.workloads.text.lines import is_remark, is_total, split_line
from controller.workloads.text.names import clean_name
from controller.workloads.text.numbers import Numbers, is_number

MAX_GRID_BYTES = 64 * 2**20

_ROWS_ABOVE_HEADER = 20
# Titles that add a word to the name of an end, such as SNAP's FromNodeId.
_END_TITLES = [
    re.compile(rf"(?:{names})[ _-]?(?:node|tor|rack|host|site)?[ _-]?(?:id|name)?", re.IGNORECASE)
    for names in ("src|source|from", "dst|dest|destination|target|to")
]


@dataclass(frozen=True)
class GridRow:
    line: int
    cells: list[str]

    def is_heading(self) -> bool:
        """A title or a header: mostly words."""
        return 2 * sum(map(is_number, self.cells[:100])) < len(list(filter(None, self.cells[:100])))

    def end_columns(self) -> tuple[int, int] | None:
        """Where src and dst are, if this is a header that names them."""
        titles = self.cells[:100]
        src, dst = (
            recognised_positions(titles, name)
            or [at for at, title in enumerate(titles) if other.fullmatch(title)]
            for name, other in zip(("src", "dst"), _END_TITLES, strict=True)
        )
        return (src[0], dst[0]) if src and dst else None


class Grid:
    """The rows of a file, without blank ones and comments."""

    def __init__(self, text: Text, decimal: DecimalMark | None = None) -> None:
        self.text = text
        self.notices = list(text.notices)
        lines = [
            (number, re.sub(r"\s#.*", "", line).rstrip())
            for number, line in enumerate(text.lines(), 1)
            if line.strip() and not is_remark(line) and not line.startswith(("sep=", "% ", "%\n", "%%"))
        ]
        separator = _separator([line for _, line in lines[-200:]])
        if separator == "\t" and _mixes_tabs_and_spaces([line for _, line in lines]):
            separator = None
        self._separator = separator
        rows = (GridRow(number, _cells(line, separator)) for number, line in lines)
        self.rows = [row for row in rows if set(row.cells) - {"", "-"}]
        if self.rows and is_total(self.rows[-1].cells[0]):
            self.notices.append(f"line {self.rows.pop().line} holds totals, and is left out")
        self.numbers = Numbers(
            lambda: (cell for row in self.rows for cell in row.cells), decimal, semicolons=separator == ";"
        )

    @classmethod
    def read(cls, source: Path, encoding: str | None = None, decimal: DecimalMark | None = None) -> "Grid":
        return cls(read_input(source, max_bytes=MAX_GRID_BYTES, encoding=encoding), decimal)

    def take_header(self) -> GridRow | None:
        """Remove and return the row that names src and dst, or else find it among the comments above."""
        for at, row in enumerate(self.rows[:_ROWS_ABOVE_HEADER]):
            if row.end_columns():
                del self.rows[at]
                return self._in_columns(row, self.rows[at:])
        if not self.rows:
            return None
        rows = self.rows[self.count_titles() :]
        above = list(enumerate(itertools.islice(self.text.lines(), rows[0].line - 1), 1))
        for number, line in reversed(above[-_ROWS_ABOVE_HEADER:]):
            row = GridRow(number, _cells(line.strip().lstrip("#/% \t"), self._separator))
            if self._is_commented_header(row, rows):
                return row
        return None

    def count_titles(self) -> int:
        """The rows of words above rows that all start with two numbers."""
        top = self.rows[:_ROWS_ABOVE_HEADER]
        count = next((at for at, row in enumerate(top) if any(map(is_number, row.cells[:2]))), 0)
        numeric = count and all(all(map(is_number, row.cells[:2])) for row in self.rows[count:])
        return count if numeric else 0

    def take_titles(self, *, but_last: bool = False) -> None:
        """Remove the rows of words above a table of numbers. The last of them may be its header."""
        count = max(self.count_titles() - but_last, 0)
        self.notices += [
            f"line {row.line} is taken for a title, and is left out" for row in self.rows[:count]
        ]
        del self.rows[:count]

    def _in_columns(self, header: GridRow, rows: list[GridRow]) -> GridRow:
        """Where spaces separate the cells, "Source Node" is still one title."""
        if self._separator or len(header.cells) <= max((len(row.cells) for row in rows), default=0):
            return header
        titles = header.cells[:1]
        for word in header.cells[1:]:
            if word.casefold() in ("node", "id", "name") or word[:1] in ("(", "["):
                titles[-1] += f" {word}"
            else:
                titles.append(word)
        joined = GridRow(header.line, titles)
        return joined if joined.end_columns() else header

    def _is_commented_header(self, row: GridRow, rows: list[GridRow]) -> bool:
        """A sentence may have the same words, as in "# traffic from row to column"."""
        ends = row.end_columns()
        if ends is None or any(len(below.cells) != len(row.cells) for below in rows):
            return False
        if self._separator is None and (
            abs(ends[0] - ends[1]) > 1 or (min(ends) > 0 and row.cells[ends[0]].casefold() == "from")
        ):
            return False
        square = len(rows) == len(row.cells)
        return not (square and all(below.cells[at] in ("0", "0.0") for at, below in enumerate(rows)))

    def take_headings(self) -> list[GridRow]:
        """Remove and return the rows above the first row of numbers."""
        count = next((at for at, row in enumerate(self.rows) if not row.is_heading()), len(self.rows))
        headings, self.rows = self.rows[:count], self.rows[count:]
        for row in headings:
            if any(map(is_number, row.cells)):
                self.notices.append(f"line {row.line} is taken for a title, and is left out")
        return headings

    def error(self, row: GridRow, at: int, cause: object) -> InputError:
        return InputError(f"{self.text.name}, line {row.line}, column {at + 1}: {cause}")

    def amount(self, row: GridRow, at: int, *, whole: bool = False) -> tuple[Decimal, str]:
        """A number that is not negative, and its unit."""
        try:
            value, unit = self.numbers.quantity(row.cells[at], whole=whole)
        except InputError as error:
            raise self.error(row, at, error) from None
        if not 0 <= value <= 10**30:
            raise self.error(row, at, f"{quote(row.cells[at])} is not between 0 and 10^30")
        return value, unit

    def node(self, row: GridRow, at: int) -> str:
        try:
            return check_name(clean_name(row.cells[at] if at < len(row.cells) else ""))
        except InputError as error:
            raise self.error(row, at, error) from None

    def require_width(self, width: int, least: int | None = None) -> None:
        for row in self.rows:
            if not (least or width) <= len(row.cells) <= width:
                raise self.text.error(row.line, f"expected {width} values, and found {len(row.cells)}")


def _separator(lines: list[str]) -> str | None:
    """None stands for any white space."""
    for separator in ";|\t,":
        # In "180 0,5" the comma is a decimal one, and in "1 2<tab>3" the tab is just more space.
        spaced = separator in "\t," and any(
            re.search(r"(^|[ \t])[\d.,]*\d +[\d.]", line) for line in lines[-3:]
        )
        if 2 * sum(separator in line for line in lines) > len(lines) and not spaced:
            return separator
    return None


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether spaces stand between cells too, and not inside names such as "New York"."""
    for at, line in enumerate(lines[:_ROWS_ABOVE_HEADER]):
        by_tabs, by_both = (GridRow(0, _cells(line, separator)) for separator in ("\t", None))
        if by_tabs.end_columns() or by_both.end_columns():
            rows = lines[at + 1 :]
            if by_tabs.end_columns() and all(row.count("\t") == line.count("\t") for row in rows):
                return False
            if not by_tabs.end_columns():
                return True
            return all(len(_cells(row, None)) == len(list(filter(None, by_tabs.cells))) for row in rows)
    return (
        len({len(_cells(line, None)) for line in lines}) == 1
        and len({re.sub(r"[^ \t]+", "x", line) for line in lines}) > 1
        and any(re.search(r"\S +\S", line) for line in lines)
        and (len({line.count("\t") for line in lines}) > 1 or _ends_in_numbers(lines[1:]))
    )


def _ends_in_numbers(lines: list[str]) -> bool:
    return all(is_number(line.split()[-1]) for line in lines if line.split())


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None and '"' not in line:
        return re.findall(r"[^ \t]+", line) if " " in line or "\t" in line else line.split()
    cells = split_line(line if separator else line.replace("\t", " "), separator or " ") or [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
