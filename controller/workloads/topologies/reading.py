"""Turns a published map into nodes that a config can hold."""

import itertools
import unicodedata
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from controller.config.schema import MAX_DEGREE, MAX_NODES, MAX_PORTS, NodeConfig
from controller.errors import InputError, quote
from controller.textfiles import Text, read_input
from controller.workloads.text.jsonvalues import looks_like_json
from controller.workloads.text.numbers import Numbers
from controller.workloads.text.stated_counts import counted
from controller.workloads.topologies import archives
from controller.workloads.topologies.containerlab import looks_like_containerlab, parse_containerlab
from controller.workloads.topologies.gml import looks_like_gml, parse_gml
from controller.workloads.topologies.graph import Edge, Graph, Vertex, usable_name
from controller.workloads.topologies.graphml import parse_graphml
from controller.workloads.topologies.linklists import parse_link_list
from controller.workloads.topologies.nodelink import parse_node_link
from controller.workloads.topologies.rates import link_rate
from controller.workloads.topologies.simulators import (
    looks_like_netbench,
    looks_like_ns3,
    parse_netbench,
    parse_ns3,
)
from controller.workloads.topologies.sndlib import looks_like_sndlib, parse_sndlib
from controller.workloads.topologies.xmlfiles import looks_like_xml

MAX_TOPOLOGY_BYTES = 64 * 2**20

_FORMATS = (
    (looks_like_sndlib, lambda text: parse_sndlib(text).graph),
    (looks_like_xml, parse_graphml),
    (looks_like_json, parse_node_link),
    (looks_like_containerlab, parse_containerlab),
    (looks_like_gml, parse_gml),
    (archives.looks_like_repetita, archives.parse_repetita),
    (archives.looks_like_pajek, archives.parse_pajek),
    (archives.looks_like_dimacs, archives.parse_dimacs),
    (archives.looks_like_matrix_market, archives.parse_matrix_market),
    (looks_like_netbench, parse_netbench),
    (looks_like_ns3, parse_ns3),
)
_LABEL_KEYS = ("label", "name")
_COORDINATE_KEYS = (("latitude", "lat"), ("longitude", "lon", "lng", "long"))


@dataclass(frozen=True)
class Link:
    a: int
    """A node's place among the nodes, which stays the same when they are renamed."""
    b: int
    edges: Sequence[Edge]
    """One, or one for each direction."""

    def rates(self, unit: str | None = None) -> set[Fraction]:
        """In bit/s, as far as the map states them."""
        return set(filter(None, (link_rate(edge.attributes, unit) for edge in self.edges)))


@dataclass(frozen=True)
class Topology:
    name: str
    """What messages call the file."""
    nodes: dict[str, NodeConfig]
    """In the file's order. A node's degree is its number of links."""
    edges: int
    """As the file counts them: with self-loops, and each direction of a directed link."""
    notices: list[str]
    format: str
    """What the file was taken for."""
    links: list[Link]

    @property
    def summary(self) -> str:
        return (
            f"read as {self.format}: {counted(len(self.nodes), 'node')}, {counted(len(self.links), 'link')}"
        )


def read_topology(source: Path, encoding: str | None = None) -> Topology:
    text = read_input(source, max_bytes=MAX_TOPOLOGY_BYTES, encoding=encoding)
    graph = next((parse for looks_like, parse in _FORMATS if looks_like(text)), parse_link_list)(text)
    if not 2 <= len(graph.vertices) <= MAX_NODES:
        raise InputError(f"{text.name} has {counted(len(graph.vertices), 'node')}, not 2 to {MAX_NODES:,}")
    notices = [*text.notices, *graph.notices]
    links = _links(text, graph, notices)
    degrees = _degrees(text, graph, links)
    nodes = {
        name: NodeConfig(degrees[at], *_coordinates(graph.vertices[at], notices))
        for at, name in enumerate(_names(graph.vertices, notices))
    }
    if isolated := [name for name, node in nodes.items() if not node.degree]:
        notices.append(f"no link, and so degree 0, at {_some(isolated)}")
    unplaced = [name for name, node in nodes.items() if node.latitude is None]
    if 0 < len(unplaced) < len(nodes):
        notices.append(f"no coordinates for {_some(unplaced)}")
    return Topology(text.name, nodes, len(graph.edges), notices, graph.format, links)


def _links(text: Text, graph: Graph, notices: list[str]) -> list[Link]:
    places: dict[str, int] = {}
    for at, vertex in enumerate(graph.vertices):
        if (first := places.setdefault(vertex.id, at)) != at:
            raise text.error(
                vertex.line, f"the node id {quote(vertex.id)} is also on line {graph.vertices[first].line}"
            )
    links = []
    unanswered: defaultdict[tuple[str, str], deque[list[Edge]]] = defaultdict(deque)
    loops = replies = 0
    for edge in graph.edges:
        for end in (edge.source, edge.target):
            if end not in places:
                raise text.error(edge.line, f"the edge ends at {quote(end)}, which is no node's id")
        if edge.source == edge.target:
            loops += 1
        elif edge.directed and (waiting := unanswered.get((edge.target, edge.source))):
            waiting.popleft().append(edge)
            replies += 1
        else:
            edges = [edge]
            links.append(Link(places[edge.source], places[edge.target], edges))
            if edge.directed:
                unanswered[edge.source, edge.target].append(edges)
    pairs = {frozenset((link.a, link.b)) for link in links}
    for count, noun, what in (
        (loops, "self-loop", "left out"),
        (replies, "pair", "of opposite edges, each counted as one link"),
        (len(links) - len(pairs), "parallel link", "counted in the degrees"),
    ):
        if count:
            notices.append(f"{counted(count, noun)} {what}")
    return links


def _degrees(text: Text, graph: Graph, links: list[Link]) -> Counter[int]:
    degrees = Counter(end for link in links for end in (link.a, link.b))
    for at, degree in degrees.most_common(1):
        if degree > MAX_DEGREE:
            line = graph.vertices[at].line
            raise text.error(line, f"the node has {degree:,} links; the limit is {MAX_DEGREE:,}")
    if degrees.total() > MAX_PORTS:
        raise InputError(f"{text.name} needs {degrees.total():,} ports; the limit is {MAX_PORTS:,}")
    return degrees


def _names(vertices: list[Vertex], notices: list[str]) -> list[str]:
    """The label if it is unique, with the id after it if it is not, and the id alone if there is none."""
    given = [next(filter(None, map(vertex.attributes.get, _LABEL_KEYS)), vertex.id) for vertex in vertices]
    labels = [usable_name(label) or "node" for label in given]
    uses = Counter(labels)
    taken = set(labels)
    names = []
    spare = itertools.count(2)
    for vertex, label in zip(vertices, labels, strict=True):
        name = label
        if uses[label] > 1:
            name = stem = f"{label[:80]}-{usable_name(vertex.id)[:20]}".strip()
            while name in taken:
                name = f"{stem}-{next(spare)}"
            taken.add(name)
        names.append(name)
    pairs = zip(given, names, strict=True)
    if changed := [name for label, name in pairs if name != unicodedata.normalize("NFC", label)]:
        notices.append(f"a repeated label, or one that cannot be a name, was changed at {_some(changed)}")
    return names


def _coordinates(vertex: Vertex, notices: list[str]) -> tuple[float | None, float | None]:
    cells = [next(filter(None, map(vertex.attributes.get, keys)), "") for keys in _COORDINATE_KEYS]
    if not any(cells):
        return None, None
    # No coordinate reaches a thousand, so a comma can only be a decimal one.
    numbers = Numbers(decimal="point")
    try:
        latitude, longitude = (float(numbers.number(cell.replace(",", "."))) for cell in cells)
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    except InputError:
        pass
    notices.append(f"line {vertex.line}: {quote(cells[0])}, {quote(cells[1])} is no latitude and longitude")
    return None, None


def _some(names: list[str]) -> str:
    shown = ", ".join(map(repr, names[:5])) + (", ..." if len(names) > 5 else "")
    return f"{counted(len(names), 'node')}: {shown}"
