"""A map as its file has it, before names and links are cleaned."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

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
    directed: bool


@dataclass
class Graph:
    format: str
    """What the file was taken for."""
    vertices: list[Vertex] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def edges_of(links: Iterable[tuple[str, str, int]]) -> list[Edge]:
    """For a file that does not say whether it is directed: it is if it lists every link both ways."""
    links = list(links)
    counts = Counter((source, target) for source, target, _ in links)
    directed = all(count == counts[target, source] for (source, target), count in counts.items())
    return [Edge(*link, directed) for link in links]


def usable_name(label: str) -> str:
    """A name becomes a level of an MQTT topic."""
    spaced = " ".join(unicodedata.normalize("NFC", label[:1000]).split())
    return re.sub("[/+#]", "-", "".join(filter(str.isprintable, spaced)))[:MAX_NAME_LENGTH].strip()
