"""Writes a trace as CSV."""

import csv
import math
from collections.abc import Iterable
from typing import TextIO

from controller.workloads.options import ROW_FIELDS
from controller.workloads.text.names import guard
from controller.workloads.trace import NO_GROUP, Row, Trace


def write_csv(transfers: Trace | Iterable[Row], file: TextIO) -> int:
    """Write transfers that `read_trace` reads back unchanged, and return how many there were."""
    rows, optional = (
        (transfers.rows, _optional_columns(transfers)) if isinstance(transfers, Trace) else (transfers, {})
    )
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow((*ROW_FIELDS, *optional))
    count = 0
    for row in rows:
        names = guard(row.id), guard(row.src), guard(row.dst)
        more = [cells[count] for cells in optional.values()]
        writer.writerow((*names, row.size, _number(row.release), _number(row.weight), *more))
        count += 1
    return count


def _optional_columns(trace: Trace) -> dict[str, list[str]]:
    columns = {}
    trace.require("group")
    for column, labels in (("group", trace.read_groups), ("producer", trace.read_producers)):
        if labels:
            names = list(map(guard, labels.names))
            columns[column] = [
                "" if number == NO_GROUP else names[number] for number in labels.numbers.tolist()
            ]
    if trace.deadline is not None:
        columns["deadline"] = ["" if math.isinf(due) else _number(due) for due in trace.deadline.tolist()]
    if trace.dependencies is not None:
        columns["depends_on"] = [guard(" ".join(names)) for names in trace.depends_on_of_each()]
    return columns


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
