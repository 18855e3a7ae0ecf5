"""Reads a list of links, two nodes a line, and a list of node names, one a line."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

from controller.config.schema import MAX_NODES
from controller.errors import InputError
from controller.names import check_name
from controller.textfiles import Text, read_input
from controller.workloads.text.lines import is_remark, legend_notice
from controller.workloads.text.names import clean_name
from controller.workloads.text.numbers import is_number
from controller.workloads.text.small_tables import MAX_GRID_BYTES, Grid, GridRow
from controller.workloads.text.stated_counts import counted, is_count, promise_broken, worded_counts
from controller.workloads.topologies.graph import Edge, Graph, Vertex, with_direction

# NetworkX ends a line with the edge's attributes.
_ATTRIBUTES = re.compile(r"[ \t]\{[^{\n]*\}[ \t]*$", re.MULTILINE)
_LINES_WITH_COUNTS = 30
_ID_TITLE = re.compile(r"((link|edge)[ _]?)?(id|no|number|index)|link|edge", re.IGNORECASE)
_MEASURE_TITLE = re.compile(
    r"(link[ _]?)?(km|length|dist(ance)?|weight|cost|delay|latency|rate|speed|capacity|bandwidth)(?![a-z])",
    re.IGNORECASE,
)
_END_TITLES = re.compile(r"(node|site|end|vertex|endpoint)[ _]?[a1] \1[ _]?[bz2]|head tail|tail head")

_Count = tuple[int, int]
"""The line that states a count, and the count."""


def parse_link_list(text: Text) -> Graph:
    content, worded, commented = _take_worded_counts(text)
    grid = Grid(replace(text, content=_ATTRIBUTES.sub("", content), notices=()))
    if header := grid.take_header():
        columns = header.end_columns() or (0, 1)
        grid.rows, above = [row for row in grid.rows if row.line > header.line], grid.rows
        nodes, links = _lone_counts([row for row in above if row.line < header.line])
    else:
        nodes, links = _take_counts(grid)
        grid.take_titles(but_last=True)
        if header := _take_unknown_header(grid):
            columns = _end_columns(grid, header)
        else:
            columns = (1, 2) if _starts_with_ids(grid) else (0, 1)
        if not header or not all(is_count(cell) for row in grid.rows for cell in row.cells[:2]):
            _check_shape(grid, links or worded.get("link"), columns[1] + 1)
    edges = with_direction(_edge(grid, row, columns, header) for row in grid.rows)
    if nodes and not links and nodes[1] == len(edges):
        nodes = None  # a count that stands alone may be of either
    nodes, links = nodes or worded.get("node"), links or worded.get("link")
    link_counts = len(edges), len(edges) / 2 if edges and edges[0].directed else None
    if links and links[1] not in link_counts:
        raise InputError(f"{text.name}, {promise_broken(*links, 'link', len(edges))}")
    said = f"columns {columns[0] + 1} and {columns[1] + 1}, {'under a' if header else 'no'} header"
    if stated := nodes or links:
        said += f", counts from line {stated[0]}"
    graph = Graph(f"a list of links ({said})", vertices_of(text, edges, nodes), edges, grid.notices)
    # A comment may be out of date, so it never stops the reading.
    for noun, found in ("node", (len(graph.vertices),)), ("link", link_counts):
        if noun in commented and commented[noun][1] not in found:
            graph.notices.append(promise_broken(*commented[noun], noun, found[0]))
    return graph


def _take_worded_counts(text: Text) -> tuple[str, dict[str, _Count], dict[str, _Count]]:
    """The text without lines such as "Nodes: 14", the counts of those, and the counts in comments."""
    lines = text.content.split("\n", _LINES_WITH_COUNTS)
    worded: dict[str, _Count] = {}
    commented: dict[str, _Count] = {}
    for at, line in enumerate(lines[:_LINES_WITH_COUNTS]):
        counts = worded_counts(line)
        for noun in counts.keys() - {"row"}:
            (commented if line.lstrip()[0] in "#%/" else worded)[noun] = at + 1, counts[noun]
            lines[at] = ""
    return "\n".join(lines), worded, commented


def _end_columns(grid: Grid, header: GridRow) -> tuple[int, int]:
    """The first two that hold neither the link's id nor one of its measures."""
    has_ids = len(header.cells) > 2 and _ID_TITLE.fullmatch(header.cells[0]) is not None
    ends = [at for at, title in enumerate(header.cells) if at >= has_ids and not _MEASURE_TITLE.match(title)]
    if len(ends) < 2:
        raise grid.text.error(header.line, "call the columns of a link's two nodes src and dst")
    return ends[0], ends[1]


def _starts_with_ids(grid: Grid) -> bool:
    """Whether the links are numbered, as in `id a b km`."""
    rows = grid.rows
    if len(rows) < 2 or any(len(row.cells) < 3 or not all(map(is_count, row.cells[:3])) for row in rows):
        return False
    firsts, seconds, thirds = ([int(row.cells[at]) for row in rows] for at in range(3))
    if firsts != list(range(min(firsts[0], 1), min(firsts[0], 1) + len(rows))):
        return False
    # In a ring or a tree the first ends count up too. But lengths are seldom the numbers of nodes.
    ends = {*seconds, *thirds}
    if max(ends) > len(ends) or any(map(int.__eq__, seconds, thirds)) or len(set(thirds)) == 1:
        return False
    if any(map(int.__eq__, firsts, seconds)) or firsts[-1] > max(ends) + 1:
        grid.notices.append("column 1 counts the lines, and is taken for the links' ids")
        return True
    raise InputError(
        f"{grid.text.name}: column 1 may hold the links' ids or their first nodes: "
        "put the header 'id src dst' or 'src dst' above them"
    )


def _edge(grid: Grid, row: GridRow, ends: tuple[int, int], header: GridRow | None) -> Edge:
    titles = header.cells if header else []
    attributes = {
        titles[at].casefold() if at < len(titles) else str(at + 1): cell
        for at, cell in enumerate(row.cells)
        if at not in ends
    }
    return Edge(grid.node(row, ends[0]), grid.node(row, ends[1]), row.line, attributes=attributes)


def vertices_of(
    text: Text, edges: list[Edge], stated: _Count | None, first: int | None = None
) -> list[Vertex]:
    """The ends of the edges. A stated count adds the numbered nodes that have no link, from `first` on."""
    lines = {node: edge.line for edge in edges for node in (edge.source, edge.target)}
    numbered = all(node.isdecimal() for node in lines)
    if stated:
        line, count = stated
        promise = f"promises {counted(count, 'node')}"
        if count > MAX_NODES:
            raise text.error(line, f"{promise}; the limit is {MAX_NODES:,}")
        if first is not None or (len(lines) < count and numbered):
            first = int("0" not in lines) if first is None else first
            declared = dict.fromkeys(map(str, range(first, first + count)), line)
            for node in lines:
                if node not in declared:
                    raise text.error(lines[node], f"no node {node}: line {line} {promise}, from {first} on")
            lines = declared | lines
        elif len(lines) != count:
            raise InputError(f"{text.name}, line {line} {promise}; the links join {len(lines):,}")
    return [Vertex(node, lines[node]) for node in (sorted(lines, key=int) if numbered else lines)]


def _lone_counts(rows: list[GridRow]) -> tuple[_Count | None, _Count | None]:
    """Those of the nodes and of the links, each on a line of its own."""
    counts: list[_Count | None] = []
    for row in rows[:2]:
        if len(row.cells) > 1 or not is_count(row.cells[0]):
            break
        counts.append((row.line, int(row.cells[0])))
    counts += [None, None]
    return counts[0], counts[1]


def _take_counts(grid: Grid) -> tuple[_Count | None, _Count | None]:
    nodes, links = _lone_counts(grid.rows)
    if nodes:
        del grid.rows[: 2 if links else 1]
    elif len(grid.rows) > 2 and _is_line_of_counts(grid.rows[0], grid.rows[1:]):
        row = grid.rows.pop(0)
        nodes, links = ((row.line, int(cell)) for cell in row.cells)
        grid.notices.append(
            f"line {row.line} is taken for the counts of nodes and links; "
            "if it is a link, put the header 'src dst' above it"
        )
    return nodes, links


def _is_line_of_counts(first: GridRow, rows: list[GridRow]) -> bool:
    """Two numbers may also be the first link. Only how they fit the rest can tell."""
    if len(first.cells) != 2 or not all(map(is_count, first.cells)):
        return False
    nodes, links = map(int, first.cells)
    numbered = all(len(row.cells) > 3 for row in rows) and len({row.cells[0] for row in rows}) == links
    if numbered and len(rows) == links:
        return True
    ends = {cell for row in rows for cell in row.cells[:2]}
    numbers = [int(end) for end in ends if is_count(end)]
    if len(ends) > nodes or max(numbers, default=0) > nodes:
        return False
    if not numbers or all(len(row.cells) > 2 for row in rows):
        return True
    all_nodes = max(numbers) - min(numbers) + 1 == nodes
    return all_nodes and (links in (len(rows), nodes) or links > max(nodes, len(rows)))


def _take_unknown_header(grid: Grid) -> GridRow | None:
    """A first row such as `node_a node_b km`, whose words are no nodes of the rows below."""
    if len(grid.rows) < 2 or any(map(is_number, grid.rows[0].cells)) or len(grid.rows[0].cells) < 2:
        return None
    titles, rows = grid.rows[0].cells, grid.rows[1:]
    if any(cell in titles[:2] for row in rows for cell in row.cells[:2]):
        return None
    above_numbers = all(len(row.cells) >= 2 and is_number(row.cells[1]) for row in rows) or (
        len(titles) > 2 and all(len(row.cells) > 2 and is_number(row.cells[2]) for row in rows)
    )
    named_so = _END_TITLES.fullmatch(" ".join(titles[:2]).casefold()) and not any(
        cell.casefold().startswith(titles[0][:-1].casefold()) for row in rows for cell in row.cells[:2]
    )
    if not (above_numbers or named_so):
        return None
    grid.notices.append(f"line {grid.rows[0].line} is taken for a header")
    return grid.rows.pop(0)


def _check_shape(grid: Grid, links: _Count | None, width: int) -> None:
    """With no header, only the shape tells a list of links from any other text."""
    below = grid.rows[links[1] :] if links else []
    in_words = not any(is_number(cell) for row in below for cell in row.cells[:2])
    if below and in_words and is_number(grid.rows[0].cells[0]):
        grid.notices.append(legend_notice(below[0].line))
        del grid.rows[-len(below) :]
    for row in grid.rows:
        if len(row.cells) < width or not all(map(is_number, row.cells[width:])):
            raise grid.text.error(
                row.line, "not GraphML, GML or a list of links with two nodes a line, or another known map"
            )
    if all(is_count(cell) for row in grid.rows for cell in row.cells):
        for above, row in itertools.pairwise(grid.rows):
            if len(row.cells) != len(above.cells):
                raise grid.text.error(
                    row.line,
                    f"{len(row.cells)} numbers below a line of {len(above.cells)}: these may be counts or "
                    "a node's neighbours; if each line is one link, put the header 'src dst' above them",
                )
    size = len(grid.rows)
    if size > 2 and all(len(row.cells) == size for row in grid.rows):
        table = [row.cells for row in grid.rows]
        symmetric = table == [list(column) for column in zip(*table, strict=True)]
        if symmetric and all(table[at][at] in ("0", "0.0") for at in range(size)):
            raise InputError(f"{grid.text.name} is an adjacency matrix: list the links, two nodes a line")


def read_names(source: Path, count: int, encoding: str | None = None) -> list[str]:
    """The names of `count` numbered nodes. One line more than that is a header."""
    text = read_input(source, max_bytes=MAX_GRID_BYTES, encoding=encoding)
    lines = [
        (number, line) for number, line in enumerate(text.lines(), 1) if line.strip() and not is_remark(line)
    ]
    if len(lines) not in (count, count + 1):
        raise InputError(f"{text.name} has {len(lines):,} lines, and there are {count:,} nodes to name")
    names: dict[str, int] = {}
    for number, line in lines[-count:]:
        try:
            name = check_name(clean_name(line))
        except InputError as error:
            raise text.error(number, error) from None
        if names.setdefault(name, number) != number:
            raise text.error(number, f"{name!r} is also on line {names[name]}")
    return list(names)
