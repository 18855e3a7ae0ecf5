"""A map as its file has it, before names and links are cleaned."""

from dataclasses import dataclass, field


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
    vertices: list[Vertex] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
