"""Reads containerlab's topology files: YAML with `nodes` and `links` under `topology`."""

import re
from typing import Any

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.text.stated_counts import counted
from controller.workloads.topologies.graph import Edge, Graph, Vertex

_OUTSIDE_THE_LAB = ("host", "mgmt-net", "macvlan")
_LABELS = {"graph-geocoordinatelat": "latitude", "graph-geocoordinatelng": "longitude"}
_MOST_CHARACTERS = 4 * 2**20
_MOST_DEPTH = 50


def looks_like_containerlab(text: Text) -> bool:
    return (
        re.search(r"""^[ \t]*+["']?topology["']?[ \t]*+:""", text.content, re.MULTILINE | re.IGNORECASE)
        is not None
    )


def parse_containerlab(text: Text) -> Graph:
    topology = _members(_members(_document(text)).get("topology"))
    if not (nodes := _pairs(topology.get("nodes"))):
        raise InputError(
            f"{text.name} is YAML, but has no nodes under 'topology', as containerlab's files do"
        )
    graph, outside = Graph("a containerlab topology"), 0
    for name, settings in nodes:
        labels = _members(_members(settings).get("labels"))
        place = {key: _text(labels.get(label)) for label, key in _LABELS.items()}
        graph.vertices.append(Vertex(_text(name), _line(name), place))
    names = {vertex.id for vertex in graph.vertices}
    for link in _items(topology.get("links")):
        members = _members(link)
        ends = [
            _text(_members(end).get("node")) or _text(end).partition(":")[0]
            for end in _items(members.get("endpoints"))
        ]
        if "endpoint" in members or any(end in _OUTSIDE_THE_LAB and end not in names for end in ends):
            outside += 1
        elif len(ends) != 2 or not all(ends):
            raise text.error(_line(link), 'a link needs two ends, as in endpoints: ["a:eth1", "b:eth1"]')
        else:
            graph.edges.append(Edge(ends[0], ends[1], _line(link)))
    if outside:
        graph.notices.append(f"{counted(outside, 'link')} with one end outside the lab left out")
    return graph


def _document(text: Text) -> Any:
    """As nodes, so that no object is built, no alias is copied, and `no` or `010` stay the names they are."""
    import yaml

    if len(text.content) > _MOST_CHARACTERS:
        raise InputError(f"{text.name}: larger than the limit of {_MOST_CHARACTERS:,} characters for YAML")
    if template := re.search(r"^[^#\n]*?\{\{-? ?(?:range|if|\$)", text.content, re.MULTILINE):
        line = text.content.count("\n", 0, template.start()) + 1
        raise text.error(line, "this is a template; give the topology that containerlab makes of it")
    loader, depth = getattr(yaml, "CSafeLoader", yaml.SafeLoader), 0
    try:
        for event in yaml.parse(text.content, loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MOST_DEPTH:
                raise text.error(_line(event), f"nested deeper than {_MOST_DEPTH} levels")
        return next(yaml.compose_all(text.content, loader), None)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        raise text.error(
            mark.line + 1 if mark else 1, f"not valid YAML: {quote(str(problem), 120)}"
        ) from None


def _pairs(node: Any) -> list[tuple[Any, Any]]:
    return node.value if node is not None and node.id == "mapping" else []


def _members(node: Any) -> dict[str, Any]:
    return {_text(key).casefold(): value for key, value in _pairs(node)[:100]}


def _items(node: Any) -> list[Any]:
    return node.value if node is not None and node.id == "sequence" else []


def _text(node: Any) -> str:
    return str(node.value).strip() if node is not None and node.id == "scalar" else ""


def _line(node: Any) -> int:
    return int(node.start_mark.line) + 1
