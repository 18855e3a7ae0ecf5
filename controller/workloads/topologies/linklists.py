"""Reads a list of links, two nodes a line, and a list of node names, one a line."""

from collections import Counter
from pathlib import Path

from controller.errors import InputError
from controller.names import check_name
from controller.textfiles import Text, read_input
from controller.workloads.grids import MAX_GRID_BYTES, Grid
from controller.workloads.lines import is_remark
from controller.workloads.numbers import is_number
from controller.workloads.records import clean_name
from controller.workloads.topologies.graph import Edge, Graph, Vertex


def parse_link_list(text: Text) -> Graph:
    grid = Grid(text)
    columns = (0, 1)
    for at, row in enumerate(grid.rows[:20]):
        if ends := row.end_columns():
            grid.rows, columns = grid.rows[at + 1 :], ends
            break
    else:
        # With no header, only the shape tells a list of links from any other text.
        for row in grid.rows:
            if len(row.cells) < 2 or not all(map(is_number, row.cells[2:])):
                raise text.error(row.line, "not GraphML, GML or a list of links with two nodes a line")
    links = [(grid.node(row, columns[0]), grid.node(row, columns[1]), row.line) for row in grid.rows]
    counts = Counter((source, target) for source, target, _ in links)
    directed = all(count == counts[target, source] for (source, target), count in counts.items())
    lines = {node: line for source, target, line in links for node in (source, target)}
    nodes = sorted(lines, key=int) if all(node.isdecimal() for node in lines) else lines
    return Graph([Vertex(node, lines[node]) for node in nodes], [Edge(*link, directed) for link in links])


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
