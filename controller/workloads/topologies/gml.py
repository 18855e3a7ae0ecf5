"""Reads GML: keys, each followed by a value or by a list in square brackets."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.topologies.graph import Edge, Graph, Vertex

_TOKEN = re.compile(r'#.*|```.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,32};")


@dataclass
class _List:
    key: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    lists: list["_List"] = field(default_factory=list)


def looks_like_gml(text: Text) -> bool:
    return re.search(r"\bgraph\s*\[", text.content[:10_000], re.IGNORECASE) is not None


def parse_gml(text: Text) -> Graph:
    top = next((item for item in _parse(text).lists if item.key == "graph"), None)
    if top is None:
        raise InputError(f"{text.name} has no graph [ ... ] at its top level")
    directed = top.values.get("directed") == "1"
    graph = Graph("GML")
    for item in top.lists:
        for key in {"node": ("id",), "edge": ("source", "target")}.get(item.key, ()):
            if key not in item.values:
                raise text.error(item.line, f"the {item.key} has no {key}")
        if item.key == "node":
            graph.vertices.append(Vertex(item.values["id"], item.line, item.values))
        elif item.key == "edge":
            ends = item.values["source"], item.values["target"]
            graph.edges.append(Edge(*ends, item.line, directed, item.values))
    return graph


def _tokens(text: Text) -> Iterator[tuple[int, str]]:
    line, previous = 1, 0
    for match in _TOKEN.finditer(text.content):
        line += text.content.count("\n", previous, match.start())
        previous, token = match.start(), match[0]
        if token.count('"') == 1 and token[0] == '"':
            raise text.error(line, "a quote opens here and is not closed")
        if not token.startswith(("#", "```")):
            yield line, token


def _parse(text: Text) -> _List:
    open_lists = [_List("", 1)]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not (key[0].isalpha() or key[0] == "_"):
            raise text.error(line, f"expected a key, and found {quote(key)}")
        if value == "]":
            raise text.error(line, f"{quote(key)} has no value")
        if value == "[":
            if len(open_lists) > 100:
                raise text.error(line, "lists are nested more than 100 deep")
            open_lists[-1].lists.append(_List(key.casefold(), line))
            open_lists.append(open_lists[-1].lists[-1])
        else:
            unescaped = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"'))
            open_lists[-1].values.setdefault(key.casefold(), unescaped.strip())
    if len(open_lists) > 1:
        raise text.error(open_lists[-1].line, f"the '[' after {quote(open_lists[-1].key)} is not closed")
    return open_lists[0]
