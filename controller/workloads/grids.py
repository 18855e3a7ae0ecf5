"""Splits the small tables that describe a workload (CDFs, matrices, lists of links) into cells."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from controller.errors import InputError, quote
from controller.names import check_name
from controller.textfiles import Text, read_input
from controller.workloads.columns import recognised_positions
from controller.workloads.lines import is_remark, is_total, split_line
from controller.workloads.numbers import Numbers, is_number
from controller.workloads.options import DecimalMark
from controller.workloads.records import clean_name

MAX_GRID_BYTES = 64 * 2**20


@dataclass(frozen=True)
class GridRow:
    line: int
    cells: list[str]

    def is_heading(self) -> bool:
        """A title or a header: mostly words."""
        return 2 * sum(map(is_number, self.cells[:100])) < len(list(filter(None, self.cells[:100])))

    def end_columns(self) -> tuple[int, int] | None:
        """Where src and dst are, if this is a header that names them."""
        src, dst = (recognised_positions(self.cells[:100], name) for name in ("src", "dst"))
        return (src[0], dst[0]) if src and dst else None


class Grid:
    """The rows of a file, without blank ones and comments."""

    def __init__(self, text: Text, decimal: DecimalMark | None = None) -> None:
        self.text = text
        self.notices = list(text.notices)
        lines = [
            (number, re.sub(r"\s#.*", "", line).rstrip())
            for number, line in enumerate(text.lines(), 1)
            if line.strip() and not is_remark(line) and not line.startswith("sep=")
        ]
        separator = _separator([line for _, line in lines[-200:]])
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


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None and '"' not in line:
        return re.findall(r"[^ \t]+", line) if " " in line or "\t" in line else line.split()
    cells = split_line(line if separator else line.replace("\t", " "), separator or " ") or [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
