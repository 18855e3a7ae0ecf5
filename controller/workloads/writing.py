"""Writes a trace as CSV."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

from controller.workloads.options import FIELDS
from controller.workloads.trace import Row

_FORMULA = re.compile(r"'*[=+@-]")


def write_csv(rows: Iterable[Row], file: TextIO) -> int:
    """Write rows that `read_trace` reads back unchanged, and return how many there were."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(FIELDS)
    count = 0
    for row in rows:
        names = guard(row.id), guard(row.src), guard(row.dst)
        writer.writerow((*names, row.size, _number(row.release), _number(row.weight)))
        count += 1
    return count


def guard(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
