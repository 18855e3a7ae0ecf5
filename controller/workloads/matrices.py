"""Reads traffic matrices. Only the proportions count, so the unit does not matter.

A file holds one square table (row = source), with or without names; or a series, one whole matrix a line in
row order; or lines of `src dst demand`.
"""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

from controller.errors import InputError, quote
from controller.workloads.grids import Grid, GridRow
from controller.workloads.numbers import is_number
from controller.workloads.options import DecimalMark
from controller.workloads.records import counted

Demands = dict[tuple[str, str], float]


@dataclass(frozen=True)
class Matrix:
    nodes: list[str]
    demands: Demands
    """From one node to another: the diagonal is left out."""
    named: bool
    """Otherwise the nodes are numbered from 1."""
    count: int
    """How many matrices the file holds."""
    notices: list[str]

    def renamed(self, names: list[str]) -> "Matrix":
        if len(names) != len(self.nodes):
            raise InputError(f"the matrix has {len(self.nodes):,} nodes, and there are {len(names):,} names")
        new = dict(zip(self.nodes, names, strict=True))
        demands = {(new[src], new[dst]): demand for (src, dst), demand in self.demands.items()}
        return Matrix(names, demands, True, self.count, self.notices)


def read_matrix(
    source: Path, number: int | None = None, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Matrix:
    """Of a series, take the one that `number` counts to from 1, or else the mean."""
    grid = Grid.read(source, encoding, decimal)
    if not grid.rows:
        raise InputError(f"{grid.text.name} holds no matrix")
    matrix = _pairs(grid) or _named_square(grid) or _bare(grid, number)
    if number is not None and not 1 <= number <= matrix.count:
        raise InputError(f"{grid.text.name} has no matrix {number}: the last is number {matrix.count}")
    if not any(matrix.demands.values()):
        raise InputError(f"{grid.text.name} holds no demand between two different nodes")
    return matrix


def _pairs(grid: Grid) -> Matrix | None:
    """Lines of `src dst demand`, told by their header or by two names in a row."""
    columns = (0, 1, 2)
    for at, row in enumerate(grid.rows[:20]):
        ends = row.end_columns()
        if ends and len(row.cells) == 3:
            grid.rows, columns = grid.rows[at + 1 :], (*ends, 3 - sum(ends))
            break
    else:
        last = grid.rows[-1].cells
        if len(last) != 3 or not last[1] or last[1] == "-" or is_number(last[1]):
            return None
        grid.rows = list(itertools.dropwhile(lambda row: not any(map(is_number, row.cells)), grid.rows))
    grid.require_width(3)
    demands: Demands = {}
    for row in grid.rows:
        pair = grid.node(row, columns[0]), grid.node(row, columns[1])
        demands[pair] = demands.get(pair, 0) + _demand(grid, row, columns[2])
    return _matrix(grid, list(dict.fromkeys(itertools.chain(*demands))), demands, named=True)


def _named_square(grid: Grid) -> Matrix | None:
    """A table with names above its columns, before its rows, or both."""
    # An empty diagonal leaves the last row one cell short.
    width = max(len(row.cells) for row in grid.rows[-2:])
    labelled = not is_number(grid.rows[-1].cells[0])
    if len(grid.rows) >= width and not is_number(grid.rows[-width].cells[0]) and not labelled:
        labelled = not grid.rows[-width].is_heading() or not grid.rows[-width].cells[0]
    size = width - labelled
    above, rows = grid.rows[:-size], grid.rows[-size:]
    header = above[-1] if above and len(above[-1].cells) in (size, width) else None
    if not labelled and (header is None or not header.is_heading() or len(rows) != size):
        return None
    if size < 2 or len(rows) != size or not all(row.is_heading() for row in above if row is not header):
        raise grid.text.error(grid.rows[-1].line, f"{size} columns of demands need {size} rows and a header")
    sources = [grid.node(row, 0) for row in rows] if labelled else []
    targets = [grid.node(header, at) for at in range(len(header.cells))[-size:]] if header else sources
    sources = sources or targets
    if len(set(targets)) < size or set(sources) != set(targets):
        raise grid.text.error((header or rows[0]).line, "the rows and the columns must name each node once")
    if len(rows[-1].cells) == width - 1 and sources[-1] == targets[-1]:
        rows[-1].cells.append("")
    grid.rows = rows
    grid.require_width(width)
    demands = {
        (src, dst): _demand(grid, row, at)
        for src, row in zip(sources, rows, strict=True)
        for at, dst in enumerate(targets, labelled)
    }
    return _matrix(grid, sources, demands, named=True)


def _bare(grid: Grid, number: int | None) -> Matrix:
    grid.take_headings()
    if not grid.rows:
        raise InputError(f"{grid.text.name} holds no matrix")
    width = len(grid.rows[0].cells)
    grid.require_width(width)
    if width == len(grid.rows):
        size, count = width, 1
        values = [_demand(grid, row, at) for row in grid.rows for at in range(width)]
    elif (size := math.isqrt(width)) ** 2 == width:
        count = len(grid.rows)
        chosen = grid.rows if number is None else grid.rows[number - 1 : number]
        values = [sum(_demand(grid, row, at) / len(chosen) for row in chosen) for at in range(width)]
        if len(chosen) > 1:
            grid.notices.append(f"using the mean of {count:,} matrices; to take one, give --matrix-number")
    else:
        raise InputError(
            f"{grid.text.name}: {counted(len(grid.rows), 'line')} of {width} values are neither a square "
            "table nor one square matrix a line; a list of pairs needs the header src,dst,demand"
        )
    nodes = [str(node) for node in range(1, size + 1)]
    demands = dict(zip(itertools.product(nodes, nodes), values, strict=True))
    return _matrix(grid, nodes, demands, named=False, count=count)


def _matrix(grid: Grid, nodes: list[str], demands: Demands, *, named: bool, count: int = 1) -> Matrix:
    if any(demands.get((node, node)) for node in nodes):
        grid.notices.append("demand from a node to itself is left out")
    between = {(src, dst): demand for (src, dst), demand in demands.items() if src != dst}
    return Matrix(nodes, between, named, count, grid.notices)


def _demand(grid: Grid, row: GridRow, at: int) -> float:
    if row.cells[at] in ("", "-"):
        return 0.0
    value, unit = grid.amount(row, at)
    if unit:
        raise grid.error(row, at, f"{quote(row.cells[at])} is not a plain number")
    # Anything smaller would overflow the rates that divide by it.
    return float(value) if value > 1e-30 else 0.0
