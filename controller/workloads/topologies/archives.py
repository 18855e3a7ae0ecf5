"""Reads the formats of graph archives: REPETITA, Pajek, DIMACS and Matrix Market. All state their counts."""

import re

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.text.lines import split_line, words_by_line
from controller.workloads.text.stated_counts import is_count, promise_broken
from controller.workloads.topologies.graph import Graph, with_direction
from controller.workloads.topologies.linklists import vertices_of
from controller.workloads.topologies.simulators import numbered_edge

_FLAGS = re.MULTILINE | re.IGNORECASE | re.ASCII
_REPETITA = re.compile(r"^NODES( \d{1,9})?[ \t]*\nlabel[ \t]+x[ \t]+y[ \t]*$", _FLAGS)
_PAJEK = re.compile(r"^\*vertices[ \t]+(\d{1,9})\b", _FLAGS)
_DIMACS = re.compile(r"^p[ \t]+(?:edges?|col|sp|max|min)[ \t]+(\d{1,9})[ \t]+(\d{1,9})[ \t]*$", _FLAGS)
_TOP = 10_000


def looks_like_repetita(text: Text) -> bool:
    return _REPETITA.search(text.content, 0, _TOP) is not None


def parse_repetita(text: Text) -> Graph:
    """`NODES n` and `EDGES n`, each above a table. An edge names its ends by their places, from 0."""
    lines = list(words_by_line(text))
    starts = [at for at, (_, words) in enumerate(lines) if words[0].upper() in ("NODES", "EDGES")]
    if len(starts) != 2:
        raise InputError(f"{text.name} needs one section NODES and one section EDGES")
    nodes, rows = lines[starts[0] + 2 : starts[1]], lines[starts[1] + 2 :]
    for start, noun, found in zip(starts, ("node", "edge"), (nodes, rows), strict=True):
        line, words = lines[start]
        if is_count(words[-1]):
            _check_count(text, line, int(words[-1]), noun, len(found))
    edges = [numbered_edge(text, (line, words[1:]), directed=True) for line, words in rows]
    for edge in edges:
        if bandwidth := edge.attributes.get("4"):
            edge.attributes["bw"] = bandwidth
    vertices = vertices_of(text, edges, (lines[starts[0]][0], len(nodes)), first=0)
    for vertex, (_, words) in zip(vertices, nodes, strict=True):
        vertex.attributes["label"] = words[0]
    return Graph("a REPETITA topology", vertices, edges)


def looks_like_pajek(text: Text) -> bool:
    return _PAJEK.search(text.content, 0, _TOP) is not None


def parse_pajek(text: Text) -> Graph:
    """`*Vertices n` above the labels, and `*Edges` or `*Arcs` above the links."""
    section, stated, labels, edges = "", None, {}, []
    for line, words in words_by_line(text):
        if count := _PAJEK.match(" ".join(words)):
            section, stated = "*vertices", (line, int(count[1]))
        elif words[0].startswith("*"):
            if (section := words[0].casefold()) not in ("*network", "*edges", "*arcs"):
                raise text.error(line, "of Pajek's sections, only *Vertices, *Edges and *Arcs are read")
        elif section == "*vertices":
            labels[words[0]] = "".join(split_line(" ".join(words), " ")[1:2])
        elif not words[0].startswith("%"):
            edges.append(numbered_edge(text, (line, words), directed=section == "*arcs"))
    vertices = vertices_of(text, edges, stated, first=1)
    for vertex in vertices:
        vertex.attributes["label"] = labels.get(vertex.id, "")
    return Graph("a Pajek network", vertices, edges)


def looks_like_dimacs(text: Text) -> bool:
    return _DIMACS.search(text.content, 0, _TOP) is not None


def parse_dimacs(text: Text) -> Graph:
    """`p edge <nodes> <edges>`, then `e 1 2` for an edge or `a 1 2` for an arc."""
    first, nodes, promised, edges = 0, 0, 0, []
    for line, words in words_by_line(text):
        if counts := _DIMACS.match(" ".join(words)):
            first, nodes, promised = line, int(counts[1]), int(counts[2])
        elif (kind := words[0].casefold()) in ("e", "a"):
            edges.append(numbered_edge(text, (line, words[1:]), directed=kind == "a"))
        elif kind not in ("c", "n"):
            raise text.error(line, "a line of a DIMACS graph starts with c, p, n, e or a")
    _check_count(text, first, promised, "edge", len(edges))
    return Graph("a DIMACS graph", vertices_of(text, edges, (first, nodes), first=1), with_direction(edges))


def looks_like_matrix_market(text: Text) -> bool:
    return text.content[:100].lstrip().casefold().startswith(("%%matrixmarket", "%matrixmarket"))


def parse_matrix_market(text: Text) -> Graph:
    """`<rows> <columns> <entries>`, then the row and the column of each entry."""
    banner = text.content[:200].lstrip().partition("\n")[0].casefold()
    lines = [(line, words) for line, words in words_by_line(text) if not words[0].startswith("%")]
    first, counts = lines[0] if lines else (1, [])
    if "coordinate" not in banner or len(counts) != 3 or not all(map(is_count, counts)):
        raise text.error(
            first, "a map in Matrix Market's format needs its coordinate form, with three counts"
        )
    if counts[0] != counts[1]:
        raise text.error(first, "the matrix is not square, so it is no map")
    edges = [numbered_edge(text, line, directed="general" in banner) for line in lines[1:]]
    _check_count(text, first, int(counts[2]), "edge", len(edges))
    return Graph("a Matrix Market graph", vertices_of(text, edges, (first, int(counts[0])), first=1), edges)


def _check_count(text: Text, line: int, promised: int, noun: str, found: int) -> None:
    if promised != found:
        raise InputError(f"{text.name}, {promise_broken(line, promised, noun, found)}")
