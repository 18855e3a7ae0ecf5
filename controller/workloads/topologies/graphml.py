"""Reads GraphML, as the Topology Zoo, NetworkX, Gephi and yEd write it."""

import io
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

import defusedxml.sax
from defusedxml import DefusedXmlException

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.topologies.graph import Edge, Graph, Vertex


def parse_graphml(text: Text) -> Graph:
    parser = defusedxml.sax.make_parser()
    # XML allows nothing before its declaration, but editors and chats put things there.
    start, end = text.content.find("<"), text.content.rfind(">") + 1
    handler = _Handler(text, lines_above=text.content.count("\n", 0, start))
    parser.setContentHandler(handler)
    # A DOCTYPE may name a DTD: that is harmless, as the standard parser fetches nothing.
    parser.forbid_external = False
    try:
        parser.parse(io.StringIO(text.content[start:end]))
    except SAXParseException as error:
        raise text.error(handler.line, f"not valid XML: {error.getMessage()}") from None
    except DefusedXmlException:
        raise text.error(handler.line, "XML entities are not allowed") from None
    return handler.graph


class _Handler(ContentHandler):
    def __init__(self, text: Text, lines_above: int) -> None:
        super().__init__()
        self.graph = Graph()
        self._text = text
        self._lines_above = lines_above
        self._open: list[str] = []
        self._key_names: dict[str, str] = {}
        self._directed = False
        self._vertices: list[Vertex] = []
        self._attribute = ""
        self._characters: list[str] = []

    @property
    def line(self) -> int:
        return self._lines_above + int(self._locator.getLineNumber())  # type: ignore[attr-defined]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        tag = name.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise InputError(f"{self._text.name} is XML, but not GraphML: it starts with {quote(name)}")
        if tag == "NodeLabel":  # where yEd keeps a label
            self._characters.clear()
        elif tag == "key":
            self._key_names[attrs.get("id", "")] = attrs.get("attr.name", attrs.get("id", "")).casefold()
        elif tag == "graph":
            self._directed = attrs.get("edgedefault", "").casefold() == "directed"
        elif tag == "edge":
            directed = attrs.get("directed", str(self._directed)).casefold() in ("true", "1")
            ends = self._required(attrs, tag, "source"), self._required(attrs, tag, "target")
            self.graph.edges.append(Edge(*ends, self.line, directed))
        elif tag == "hyperedge":
            raise self._text.error(self.line, "a hyperedge is not a link between two nodes")
        elif tag == "data":
            key = attrs.get("key", "")
            self._attribute = self._key_names.get(key, key.casefold()) if self._open[-1] == "node" else ""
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
            if value and self._vertices and self._attribute:
                self._vertices[-1].attributes.setdefault(self._attribute if tag == "data" else "label", value)

    def _required(self, attrs: AttributesImpl, tag: str, name: str) -> str:
        if name not in attrs:
            raise self._text.error(self.line, f"<{tag}> has no {name}")
        return attrs[name].strip()
