"""Reads SNDlib's networks and their demands, in the native format and in XML."""

import re
from dataclasses import dataclass, field
from xml.sax.xmlreader import AttributesImpl

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.text.lines import is_remark
from controller.workloads.topologies.graph import Edge, Graph, Vertex, with_direction
from controller.workloads.topologies.xmlfiles import XmlReader, looks_like_xml

_NATIVE = re.compile(r"^[ \t]*+(\?SNDlib|NODES[ \t]*\([ \t]*$)", re.MULTILINE | re.IGNORECASE)
_OTHER_TYPE = re.compile(r"\?SNDlib[^\n;]{0,40}; *type: *+(?!network)(\w+)", re.IGNORECASE)
_XML_ROOT = re.compile(r"<(?![?!])(?:\w+:)?(\w+)")
_TOKEN = re.compile(r"[()]|[^\s()]+")
_SHAPES = {
    "NODES": "a node is: name ( longitude latitude )",
    "LINKS": "a link is: id ( source target ) ...",
    "DEMANDS": "a demand is: id ( source target ) routing_unit value ...",
}


@dataclass(frozen=True)
class Demand:
    source: str
    target: str
    value: str
    line: int


@dataclass
class Network:
    graph: Graph
    demands: list[Demand]


@dataclass
class _Parts:
    nodes: list[tuple[str, str, str, int]] = field(default_factory=list)
    """Each with its x, its y and its line."""
    links: list[Edge] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    geographical: bool = True


def looks_like_sndlib(text: Text) -> bool:
    top = text.content[:10_000]
    if looks_like_xml(text):
        root = _XML_ROOT.search(re.sub(r"<!--.*?-->", "", top, flags=re.DOTALL))
        return root is not None and root[1] == "network"
    return _NATIVE.search(top) is not None


def parse_sndlib(text: Text) -> Network:
    if xml := looks_like_xml(text):
        handler = _Handler(text)
        handler.read()
    parts = handler.parts if xml else _native_parts(text)
    graph = Graph(
        f"an SNDlib network ({'XML' if xml else 'native format'})", edges=with_direction(parts.links)
    )
    # The native format does not say when its coordinates are pixels, but then some are out of range.
    on_earth = parts.geographical and all(_within(x, 180) and _within(y, 90) for _, x, y, _ in parts.nodes)
    if not on_earth:
        graph.notices.append("the coordinates are not longitudes and latitudes, and are left out")
    for name, x, y, line in parts.nodes:
        graph.vertices.append(Vertex(name, line, {"longitude": x, "latitude": y} if on_earth else {}))
    return Network(graph, parts.demands)


def _within(coordinate: str, limit: int) -> bool:
    try:
        return abs(float(coordinate)) <= limit
    except ValueError:
        return True  # missing, or named later as the fault of one node


def _native_parts(text: Text) -> _Parts:
    if other := _OTHER_TYPE.search(text.content, 0, 1000):
        raise InputError(f"{text.name} is an SNDlib file of the type {quote(other[1])}, and not a network")
    parts = _Parts()
    section, opened, depth = "", 0, 0
    for line, content in enumerate(text.lines(), 1):
        words = _TOKEN.findall(re.sub(r"(^|\s)#.*", "", content))
        if not words or is_remark(content) or (not depth and words[0].startswith("?")):
            continue
        if not depth:
            if words[1:] not in (["("], ["(", ")"]):
                raise text.error(line, f"expected a section, such as 'NODES (', and found {quote(words[0])}")
            section, opened = words[0].upper(), line
        elif section in _SHAPES and words != [")"] and not _add_entry(parts, section, words, line):
            raise text.error(line, f"in SNDlib's format, {_SHAPES[section]}")
        # The free text of META may have brackets that do not pair up.
        if section != "META" or "=" not in content:
            depth = max(depth + words.count("(") - words.count(")"), 0)
    if depth:
        raise text.error(opened, f"the section {quote(section)} is not closed: the file may be cut short")
    return parts


def _add_entry(parts: _Parts, section: str, words: list[str], line: int) -> bool:
    match section, words:
        case "NODES", [name] | [name, "(", ")"]:
            parts.nodes.append((name, "", "", line))
        case "NODES", [name, "(", x, y, ")"]:
            parts.nodes.append((name, x, y, line))
        case "LINKS", [_, "(", source, target, ")", *rest]:
            parts.links.append(Edge(source, target, line, attributes={"capacity": "".join(rest[:1])}))
        case "DEMANDS", [_, "(", source, target, ")", _, value, *_]:
            parts.demands.append(Demand(source, target, value, line))
        case _:
            return False
    return True


class _Handler(XmlReader):
    def __init__(self, text: Text) -> None:
        super().__init__(text)
        self.parts = _Parts()
        self._values: dict[str, str] = {}
        self._entry_line = 0
        self._characters: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        tag = name.rpartition(":")[2]
        self._characters.clear()
        if tag == "nodes":
            self.parts.geographical = attrs.get("coordinatesType", "").casefold() != "pixel"
        elif tag == "preInstalledModule":
            self._values.pop("capacity", None)
        elif tag in ("node", "link", "demand"):
            self._values = {"id": self._required(attrs, tag, "id")} if tag == "node" else {}
            self._entry_line = self.line

    def characters(self, content: str) -> None:
        self._characters.append(content)

    def endElement(self, name: str) -> None:  # noqa: N802
        tag, values, line = name.rpartition(":")[2], self._values, self._entry_line
        if tag == "node":
            self.parts.nodes.append((self._value(tag, "id"), values.get("x", ""), values.get("y", ""), line))
        elif tag == "link":
            ends = self._value(tag, "source"), self._value(tag, "target")
            self.parts.links.append(Edge(*ends, line, attributes={"capacity": values.get("installed", "")}))
        elif tag == "preInstalledModule":  # the other modules are only on offer
            values["installed"] = values.get("capacity", "")
        elif tag == "demand":
            source, target, value = (self._value(tag, key) for key in ("source", "target", "demandValue"))
            self.parts.demands.append(Demand(source, target, value, line))
        else:
            values.setdefault(tag, "".join(self._characters).strip())
        self._characters.clear()

    def _value(self, tag: str, key: str) -> str:
        if not self._values.get(key):
            raise self._text.error(self._entry_line, f"<{tag}> has no {key}")
        return self._values[key]
