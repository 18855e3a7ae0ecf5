"""Reads traffic matrices. Only the proportions count, so the unit does not matter.

A file holds one square table (row = source), with or without names; or a series, one whole matrix a line in
row order; or lines of `src dst demand`; or an SNDlib network with its demands.
"""

import itertools
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from controller.errors import InputError, quote
from controller.textfiles import Text, read_input
from controller.workloads.options import DecimalMark
from controller.workloads.text.names import clean_name
from controller.workloads.text.numbers import is_number
from controller.workloads.text.small_tables import MAX_GRID_BYTES, Grid, GridRow
from controller.workloads.text.stated_counts import counted, is_count, promise_broken, stated_rows
from controller.workloads.topologies.graph import usable_name
from controller.workloads.topologies.sndlib import looks_like_sndlib, parse_sndlib

Demands = dict[tuple[str, str], float]

_ROWS_ABOVE_HEADER = 20
_NO_DEMAND = ("", "-")
_DEMAND_TITLES = [
    re.compile(words, re.IGNORECASE)
    for words in (
        "demand|traffic|volume|bytes|size|rate|value|weight|bandwidth|bw",
        "share|prob|pdf|fraction|percent",
    )
]
_ID_TITLE = re.compile(r"(.*[ _])?(id|index|no|number)|", re.IGNORECASE)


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
    format: str
    """What the file was taken for."""

    @property
    def summary(self) -> str:
        demands = counted(sum(map(bool, self.demands.values())), "demand")
        return f"read as {self.format}: {counted(len(self.nodes), 'node')}, {demands}, used as proportions"

    def renamed(self, names: list[str]) -> "Matrix":
        if len(names) != len(self.nodes):
            raise InputError(f"the matrix has {len(self.nodes):,} nodes, and there are {len(names):,} names")
        new = dict(zip(self.nodes, names, strict=True))
        demands = {(new[src], new[dst]): demand for (src, dst), demand in self.demands.items()}
        return replace(self, nodes=names, demands=demands, named=True)


def read_matrix(
    source: Path, number: int | None = None, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Matrix:
    """Of a series, take the one that `number` counts to from 1, or else the mean."""
    text = read_input(source, max_bytes=MAX_GRID_BYTES, encoding=encoding)
    if looks_like_sndlib(text):
        matrix = _sndlib(text)
    else:
        grid = Grid(text, decimal)
        if not grid.rows:
            raise InputError(f"{text.name} holds no matrix")
        matrix = _pairs(grid) or _named_square(grid) or _bare(grid, number)
    if number is not None and not 1 <= number <= matrix.count:
        raise InputError(f"{text.name} has no matrix {number}: the last is number {matrix.count}")
    if not any(matrix.demands.values()):
        raise InputError(f"{text.name} holds no demand between two different nodes")
    return matrix


def _sndlib(text: Text) -> Matrix:
    network = parse_sndlib(text)
    names = {vertex.id: usable_name(vertex.id) for vertex in network.graph.vertices}
    grid = Grid(replace(text, content=""), "point")
    demands: Demands = {}
    for demand in network.demands:
        for end in (demand.source, demand.target):
            if names and end not in names:
                raise text.error(demand.line, f"the demand ends at {quote(end)}, which is no node's id")
        row = GridRow(demand.line, [usable_name(demand.source), usable_name(demand.target), demand.value])
        pair = grid.node(row, 0), grid.node(row, 1)
        demands[pair] = demands.get(pair, 0) + _demand(grid, row, 2)
    nodes = list(dict.fromkeys(filter(None, itertools.chain(names.values(), *demands))))
    return _matrix(grid, nodes, demands, network.graph.format)


def _pairs(grid: Grid) -> Matrix | None:
    """Lines of `src dst demand`, told by their header, by two names in a row, or by their numbering."""
    header = grid.take_header()
    rows = grid.rows[grid.count_titles() :]
    rows = rows[1:] if rows and len(rows[0].cells) == 1 else rows
    if header and (ends := header.end_columns()):
        columns, width = (*ends, _demand_column(grid, header, ends)), len(header.cells)
        grid.rows = [row for row in grid.rows if row.line > header.line]
    elif all(len(row.cells) == 3 and _is_name(row.cells[1]) for row in grid.rows[-2:]):
        columns, width = (0, 1, 2), 3
        if not any(map(is_number, grid.rows[0].cells)):
            grid.notices.append(f"line {grid.rows.pop(0).line} is taken for a header: src, dst, demand")
    elif _are_numbered_pairs(rows):
        grid.take_titles()
        columns, width, grid.rows = (1, 2, 3), 4, rows
    elif len(rows) > 3 and all(len(row.cells) == 3 and all(map(is_count, row.cells[:2])) for row in rows):
        grid.take_titles()
        columns, width, grid.rows = (0, 1, 2), 3, rows
    else:
        return None
    above = itertools.islice(grid.text.lines(), grid.rows[0].line - 1 if grid.rows else 0)
    stated = stated_rows(enumerate(above, 1))
    grid.require_width(width, least=max(columns) + 1)
    demands: Demands = {}
    for row in grid.rows:
        pair = grid.node(row, columns[0]), grid.node(row, columns[1])
        demands[pair] = demands.get(pair, 0) + _demand(grid, row, columns[2])
    nodes = list(dict.fromkeys(itertools.chain(*demands)))
    if stated and stated[1] not in (len(grid.rows), len(nodes)):
        grid.notices.append(promise_broken(*stated, "pair", len(grid.rows)))
    places = ", ".join(str(at + 1) for at in columns)
    taken_for = f"a list of pairs (src, dst, demand from columns {places})"
    return _matrix(grid, nodes, demands, taken_for)


def _demand_column(grid: Grid, header: GridRow, ends: tuple[int, int]) -> int:
    others = [at for at in range(len(header.cells)) if at not in ends]
    others = [at for at in others if not _ID_TITLE.fullmatch(header.cells[at])] or others
    titled = ([at for at in others if title.search(header.cells[at])] for title in _DEMAND_TITLES)
    found = next(filter(None, titled), others)
    if len(found) != 1:
        raise grid.text.error(header.line, "beside src and dst, one column must be called demand")
    return found[0]


def _are_numbered_pairs(rows: list[GridRow]) -> bool:
    """`id src dst demand`. Read as a series of 2 x 2 matrices, its diagonal would count the lines."""
    if len(rows) < 2 or any(len(row.cells) != 4 or not all(map(is_count, row.cells[:3])) for row in rows):
        return False
    if len(rows) == 4 and not any(row.cells[at].strip("0.-") for at, row in enumerate(rows)):
        return False
    if len(rows) == 4 and all(is_count(row.cells[3]) for row in rows):
        return False  # a square table of whole numbers is the likelier reading
    ids = [int(row.cells[0]) for row in rows]
    rising = all(one < other for one, other in itertools.pairwise(ids))
    # With gaps in the ids, it takes shares beside the whole numbers to tell.
    counting = ids[0] <= 1 and ids[-1] - ids[0] == len(ids) - 1
    return rising and (counting or not any(is_count(row.cells[3]) for row in rows))


def _named_square(grid: Grid) -> Matrix | None:
    """A table with names above its columns, beside its rows, or both."""
    last = grid.rows[-1].cells
    label_at = next((at for at, cell in enumerate(last) if _is_name(cell)), None)
    for at, header in enumerate(grid.rows[:_ROWS_ABOVE_HEADER]):
        rows = grid.rows[at + 1 :]
        if len(rows) < 2 or len(header.cells) < len(rows):
            continue
        if columns := _columns_of_labels(header, rows, label_at or 0):
            unused = [cell for at, cell in enumerate(header.cells) if at not in (label_at or 0, *columns)]
            if any(unused):
                grid.notices.append(f"columns not used, as no row has their name: {quote(', '.join(unused))}")
            return _square(grid, rows, [grid.node(row, label_at or 0) for row in rows], columns, header)
        if label_at is None and len(header.cells) == len(rows) and all(map(_is_name, header.cells)):
            columns = list(range(len(rows)))
            return _square(grid, rows, [grid.node(header, at) for at in columns], columns, header)
    if label_at is None or not any(map(is_number, last)):
        return None
    if len(grid.rows) > 1 and all(_is_name(row.cells[0]) and not row.is_heading() for row in grid.rows):
        columns = list(range(1, len(grid.rows) + 1))
        return _square(grid, grid.rows, [grid.node(row, 0) for row in grid.rows], columns, None)
    if len(grid.rows) > 1 and _has_name_at(grid.rows[-2], label_at):
        raise _unmatched(grid, label_at)
    return None


def _is_name(cell: str) -> bool:
    return cell not in _NO_DEMAND and not is_number(cell)


def _has_name_at(row: GridRow, at: int) -> bool:
    return at < len(row.cells) and _is_name(row.cells[at])


def _folded(cell: str) -> str:
    return clean_name(cell).casefold().replace("_", " ")


def _columns_of_labels(header: GridRow, rows: list[GridRow], label_at: int) -> list[int] | None:
    """For each row, the column that bears its name."""
    # R, and any table spaced with blanks, leaves out the header's corner.
    shift = int(label_at == 0 and len(header.cells) == len(rows))
    if not shift and label_at == 0 and is_number(header.cells[0]):
        return None
    titles = {_folded(cell): at for at, cell in enumerate(header.cells, shift) if at != label_at}
    columns = [titles.get(_folded("".join(row.cells[label_at : label_at + 1])), -1) for row in rows]
    if -1 in columns or len(set(columns)) < len(rows) or (shift and len(rows[0].cells) <= len(rows)):
        return None
    return columns


def _unmatched(grid: Grid, label_at: int) -> InputError:
    titles = {_folded(cell) for row in grid.take_headings() for cell in row.cells}
    for row in grid.rows:
        if _folded(name := grid.node(row, label_at)) not in titles:
            return grid.error(row, label_at, f"no column is called {quote(name)}")
    return InputError(f"{grid.text.name}: the rows and the columns must name each node once")


def _square(
    grid: Grid, rows: list[GridRow], nodes: list[str], columns: list[int], header: GridRow | None
) -> Matrix:
    if len(set(nodes)) < len(nodes):
        raise grid.text.error((header or rows[0]).line, "the rows and the columns must name each node once")
    width = max(max(columns) + 1, len(header.cells) if header else 0)
    for row, own_column in zip(rows, columns, strict=True):
        # An empty diagonal leaves one row a cell short.
        if len(row.cells) == own_column == max(columns):
            row.cells.append("")
    grid.rows = rows
    grid.require_width(width, least=max(columns) + 1)
    demands = {
        (src, dst): _demand(grid, row, at)
        for src, row in zip(nodes, rows, strict=True)
        for dst, at in zip(nodes, columns, strict=True)
    }
    return _matrix(grid, nodes, demands, "a square table with names (row = source)")


def _bare(grid: Grid, number: int | None) -> Matrix:
    grid.take_headings()
    if not grid.rows:
        raise InputError(f"{grid.text.name} holds no matrix")
    if len(grid.rows) > 2 and len(grid.rows[0].cells) == 1 and is_count(grid.rows[0].cells[0]):
        stated = grid.rows.pop(0)
        if (promised := int(stated.cells[0])) not in (len(grid.rows), len(grid.rows[0].cells) ** 0.5):
            raise InputError(
                f"{grid.text.name}, {promise_broken(stated.line, promised, 'row', len(grid.rows))}"
            )
    width = len(grid.rows[0].cells)
    if len(grid.rows[-1].cells) + 1 == len(grid.rows) == width and not grid.rows[0].cells[0]:
        grid.rows[-1].cells.append("")  # the end of an empty diagonal
    grid.require_width(width)
    if width == len(grid.rows):
        size, count = width, 1
        values = [_demand(grid, row, at) for row in grid.rows for at in range(width)]
    elif (size := math.isqrt(width)) ** 2 == width:
        count = len(grid.rows)
        # Blanks are usual in a table. Here they more likely mean a table that lost a row or its names.
        for row in grid.rows:
            if "" in row.cells:
                raise grid.error(row, row.cells.index(""), "empty, and the table is not square")
        chosen = grid.rows if number is None else grid.rows[number - 1 : number]
        values = [sum(_demand(grid, row, at) / len(chosen) for row in chosen) for at in range(width)]
        if len(chosen) > 1:
            grid.notices.append(
                f"using the mean of {count:,} matrices of {size} x {size}; to take one, give --matrix-number"
            )
    else:
        raise InputError(
            f"{grid.text.name}: {len(grid.rows):,} x {width:,} values are neither a square "
            "table nor one square matrix a line; a list of pairs needs the header src,dst,demand"
        )
    nodes = [str(node) for node in range(1, size + 1)]
    demands = dict(zip(itertools.product(nodes, nodes), values, strict=True))
    shape = "a square table" if width == size else f"one {size} x {size} matrix a line"
    return replace(_matrix(grid, nodes, demands, f"{shape} (row = source)"), named=False, count=count)


def _matrix(grid: Grid, nodes: list[str], demands: Demands, taken_for: str) -> Matrix:
    if any(demands.get((node, node)) for node in nodes):
        grid.notices.append("demand from a node to itself is left out")
    between = {(src, dst): demand for (src, dst), demand in demands.items() if src != dst}
    return Matrix(nodes, between, True, 1, grid.notices, taken_for)


def _demand(grid: Grid, row: GridRow, at: int) -> float:
    if row.cells[at] in _NO_DEMAND:
        return 0.0
    value, unit = grid.amount(row, at)
    if unit:
        raise grid.error(row, at, f"{quote(row.cells[at])} is not a plain number")
    # Anything smaller would overflow the rates that divide by it.
    return float(value) if value > 1e-30 else 0.0
