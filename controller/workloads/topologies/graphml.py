"""Reads GraphML, as the Topology Zoo, NetworkX, Gephi and yEd write it."""

from xml.sax.xmlreader import AttributesImpl

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.text.stated_counts import is_count, promise_broken
from controller.workloads.topologies.graph import Edge, Graph, Vertex
from controller.workloads.topologies.xmlfiles import XmlReader


def parse_graphml(text: Text) -> Graph:
    handler = _Handler(text)
    handler.read()
    graph = handler.graph
    found = {"node": len(graph.vertices), "edge": len(graph.edges)}
    for noun, (line, promised) in handler.promises.items():
        if promised != found[noun]:
            graph.notices.append(promise_broken(line, promised, noun, found[noun]))
    return graph


class _Handler(XmlReader):
    def __init__(self, text: Text) -> None:
        super().__init__(text)
        self.graph = Graph("GraphML")
        self.promises: dict[str, tuple[int, int]] = {}
        self._open: list[str] = []
        self._key_names: dict[str, str] = {}
        self._directed = False
        self._vertices: list[Vertex] = []
        self._attribute = ""
        self._characters: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        tag = name.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise InputError(
                f"{self._text.name} is XML, but not GraphML or SNDlib: it starts with {quote(name)}"
            )
        if tag == "NodeLabel":  # where yEd keeps a label
            self._characters.clear()
        elif tag == "key":
            self._key_names[attrs.get("id", "")] = attrs.get("attr.name", attrs.get("id", "")).casefold()
        elif tag == "graph":
            self._directed = attrs.get("edgedefault", "").casefold() == "directed"
            for noun in ("node", "edge"):
                if is_count(count := attrs.get(f"parse.{noun}s", "")):
                    self.promises[noun] = self.line, self.promises.get(noun, (0, 0))[1] + int(count)
        elif tag == "edge":
            directed = attrs.get("directed", str(self._directed)).casefold() in ("true", "1")
            ends = self._required(attrs, tag, "source"), self._required(attrs, tag, "target")
            self.graph.edges.append(Edge(*ends, self.line, directed))
        elif tag == "hyperedge":
            raise self._text.error(self.line, "a hyperedge is not a link between two nodes")
        elif tag == "data":
            key = attrs.get("key", "")
            self._attribute = self._key_names.get(key, key.casefold())
            self._characters.clear()
        if tag == "node":
            self._vertices.append(Vertex(self._required(attrs, tag, "id"), self.line))
            self.graph.vertices.append(self._vertices[-1])
        self._open.append(tag)

    def characters(self, content: str) -> None:
        self._characters.append(content)

    def endElement(self, name: str) -> None:  # noqa: N802
        tag = self._open.pop()
        if tag == "node":
            self._vertices.pop()
        elif tag in ("data", "NodeLabel"):
            value = "".join(self._characters).strip()
            self._characters.clear()
            if value and tag == "data" and self._open[-1] == "edge":
                self.graph.edges[-1].attributes.setdefault(self._attribute, value)
            elif value and self._vertices and (tag == "NodeLabel" or self._open[-1] == "node"):
                self._vertices[-1].attributes.setdefault(self._attribute if tag == "data" else "label", value)
