"""A map as its file has it, before names and links are cleaned."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from controller.names import MAX_NAME_LENGTH


@dataclass(frozen=True)
class Vertex:
    id: str
    line: int
    attributes: dict[str, str] = field(default_factory=dict)
    """With keys in lower case."""


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    line: int
    directed: bool = False
    attributes: dict[str, str] = field(default_factory=dict)
    """With keys in lower case."""


@dataclass
class Graph:
    format: str
    """What the file was taken for."""
    vertices: list[Vertex] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def with_direction(edges: Iterable[Edge]) -> list[Edge]:
    """For a file that does not say whether it is directed: it is if it lists every link both ways."""
    edges = list(edges)
    counts = Counter((edge.source, edge.target) for edge in edges)
    directed = all(count == counts[target, source] for (source, target), count in counts.items())
    return [replace(edge, directed=True) for edge in edges] if directed else edges


def usable_name(label: str) -> str:
    """A name becomes a level of an MQTT topic."""
    spaced = " ".join(unicodedata.normalize("NFC", label[:1000]).split())
    return re.sub("[/+#]", "-", "".join(filter(str.isprintable, spaced)))[:MAX_NAME_LENGTH].strip()
