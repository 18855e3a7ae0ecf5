"""Reads the node-link JSON of NetworkX and D3: a list of `nodes`, and one of `links` or `edges`.

Other JSON may be a network of GNPy.
"""

import itertools
from collections.abc import Iterator
from typing import Any

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.text.jsonvalues import Located, items, top_values
from controller.workloads.topologies.gnpy import gnpy_lists, parse_gnpy
from controller.workloads.topologies.graph import Edge, Graph, Vertex

_END_KEYS = (("source", "from", "src"), ("target", "to", "dst"))


def parse_node_link(text: Text) -> Graph:
    tops = list(itertools.islice(top_values(text), 2))
    if len(tops) == 1 and (lists := gnpy_lists(tops[0])):
        return parse_gnpy(text, tops[0], lists)
    members = tops[0].value if len(tops) == 1 and isinstance(tops[0].value, tuple) else ()
    arrays = {key.casefold(): at for at, (key, value) in enumerate(members) if isinstance(value, list)}
    links_keys = [key for key in ("links", "edges") if key in arrays]
    if "nodes" not in arrays or not links_keys:
        raise InputError(
            f"{text.name} is JSON, but not one object with 'nodes', and 'links' or 'edges', "
            "nor one of GNPy, with 'elements' and 'connections'"
        )
    links_key = max(links_keys, key=lambda key: len(members[arrays[key]][1]))
    graph = Graph(f"node-link JSON ('nodes' and '{links_key}')")
    for place, (line, node) in enumerate(_entries(text, tops[0], arrays["nodes"])):
        node_id = _id(node.get("id")) or _id(node.get("name")) or str(place)
        graph.vertices.append(Vertex(node_id, line, _attributes(node)))
    links = []
    for line, link in _entries(text, tops[0], arrays[links_key]):
        if isinstance(ends := link.get("id"), list) and len(link) == 1:
            link = dict(zip(("source", "target"), ends, strict=False))
        source, target = (next((_id(link[key]) for key in keys if key in link), "") for keys in _END_KEYS)
        if not source or not target:
            raise text.error(line, "a link needs a source and a target")
        links.append((source, target, line, _attributes(link)))
    ids = _ids_by_end(graph, {end for source, target, *_ in links for end in (source, target)})
    directed = _lowered(members).get("directed") is True
    graph.edges = [
        Edge(ids.get(one, one), ids.get(other, other), line, directed, attributes)
        for one, other, line, attributes in links
    ]
    return graph


def _ids_by_end(graph: Graph, ends: set[str]) -> dict[str, str]:
    """D3's older files, and those of NetworkX 1, give a node's place in the list instead of its id."""
    ids = {vertex.id for vertex in graph.vertices}
    places = {str(place): vertex.id for place, vertex in enumerate(graph.vertices)}
    if ends <= ids or not ends <= places.keys():
        return {}
    graph.notices.append("links name their nodes by their places in the list, from 0")
    return places


def _entries(text: Text, top: Located, place: int) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, _, value in items(text, top, [place]):
        yield line, _lowered(value) if isinstance(value, tuple) else {"id": value}


def _attributes(entry: dict[str, Any]) -> dict[str, str]:
    return {key: value for key, value in entry.items() if isinstance(value, str)}


def _lowered(members: Any) -> dict[str, Any]:
    return {key.casefold(): value for key, value in members}


def _id(value: object) -> str:
    """NetworkX writes a tuple, such as a place in a grid, as a list. D3 may put the whole node in a link."""
    if isinstance(value, tuple):
        value = _lowered(value).get("id")
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        return "-".join(value)
    return value if isinstance(value, str) else ""
