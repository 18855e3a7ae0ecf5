"""Reads GNPy's networks: `elements`, such as ROADMs, fibres and amplifiers, and one-way `connections`."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.units import parse_number
from controller.workloads.text.jsonvalues import Located, items
from controller.workloads.text.stated_counts import counted
from controller.workloads.topologies.graph import Edge, Graph, Vertex

_KM = {"km": Fraction(1), "m": Fraction(1, 1000)}


class _Element(NamedTuple):
    line: int
    kind: str
    km: Fraction
    location: dict[str, str]


def gnpy_lists(top: Located) -> dict[str, list[int]] | None:
    """Where its two lists are, as `items` takes that. GNPy's YANG form has them one object further in."""
    objects: list[tuple[list[int], Any]] = [([], top.value)]
    objects += [
        ([at], value) for at, (_, value) in enumerate(top.value if isinstance(top.value, tuple) else ())
    ]
    for path, members in objects:
        if isinstance(members, tuple):
            lists = {
                key.casefold(): [*path, at]
                for at, (key, value) in enumerate(members)
                if isinstance(value, list)
            }
            if "elements" in lists and "connections" in lists:
                return lists
    return None


def parse_gnpy(text: Text, top: Located, lists: dict[str, list[int]]) -> Graph:
    """A site is a ROADM, or a transceiver that is not attached to one. A link is the line between two."""
    elements = dict(_elements(text, items(text, top, lists["elements"])))
    following: defaultdict[str, dict[str, int]] = defaultdict(dict)
    attached = set()
    for line, _, value in items(text, top, lists["connections"]):
        ends = [_members(value).get(key) for key in ("from_node", "to_node")]
        if not (isinstance(ends[0], str) and isinstance(ends[1], str)):
            raise text.error(line, "a connection needs a from_node and a to_node")
        for uid in (ends[0], ends[1]):
            if uid not in elements:
                raise text.error(line, f"the connection names {quote(uid)}, which is no element's uid")
        following[ends[0]].setdefault(ends[1], line)
        if {elements[ends[0]].kind, elements[ends[1]].kind} == {"roadm", "transceiver"}:
            attached |= {uid for uid in (ends[0], ends[1]) if elements[uid].kind == "transceiver"}
    graph = Graph("a GNPy network")
    for uid, element in elements.items():
        if element.kind in ("roadm", "transceiver") and uid not in attached:
            graph.vertices.append(Vertex(uid, element.line, element.location))
    sites, walked, loose = {vertex.id for vertex in graph.vertices}, set[str](), 0
    for vertex in graph.vertices:
        for uid, line in following[vertex.id].items():
            if uid in attached:
                continue
            km = Fraction(0)
            while uid not in sites and uid not in attached and following[uid]:
                if uid in walked or len(following[uid]) > 1:
                    cause = f"lines meet or part at {quote(uid)}, which only a Roadm can do"
                    raise text.error(elements[uid].line, cause)
                walked.add(uid)
                km, (uid,) = km + elements[uid].km, following[uid]
            if uid in sites:
                graph.edges.append(Edge(vertex.id, uid, line, True, {"km": f"{float(km):f}"}))
            else:
                loose += 1
    if loose:
        graph.notices.append(f"{counted(loose, 'line')} left out, with no site at the far end")
    return graph


def _elements(text: Text, entries: Iterator[Located]) -> Iterator[tuple[str, _Element]]:
    lines: dict[str, int] = {}
    for line, _, value in entries:
        element = _members(value)
        uid, kind = element.get("uid"), element.get("type")
        if not isinstance(uid, str) or not isinstance(kind, str):
            raise text.error(line, "an element needs a uid and a type")
        if uid in lines:
            raise text.error(line, f"the uid {quote(uid)} is also on line {lines[uid]}")
        lines[uid], kind = line, kind.rpartition(":")[2].strip().casefold()
        try:
            km = _km(_members(element.get("params"))) if kind.endswith("fiber") else Fraction(0)
        except InputError as error:
            raise text.error(line, f"the length of {quote(uid)}: {error}") from None
        yield (
            uid,
            _Element(line, kind, km, _location(_members(_members(element.get("metadata")).get("location")))),
        )


def _km(params: dict[str, Any]) -> Fraction:
    length, unit = params.get("length"), params.get("length_units", "km")
    if not isinstance(length, str):
        raise InputError("params.length is missing")
    if not isinstance(unit, str) or (unit := unit.rpartition(":")[2].strip().casefold()) not in _KM:
        raise InputError("params.length_units must be km or m")
    if not 0 <= (km := parse_number(length) * _KM[unit]) <= 10**6:
        raise InputError(f"{quote(length)} {unit} is not between 0 and 1,000,000 km")
    return km


def _location(location: dict[str, Any]) -> dict[str, str]:
    found = {key: value for key, value in location.items() if isinstance(value, str)}
    # GNPy's converter writes 0 for a site whose place it was not told.
    if not "".join(found.get(key, "") for key in ("latitude", "longitude")).strip("0."):
        found = {"city": found.get("city", "")}
    return {**found, "label": found.get("city", "")}


def _members(value: object) -> dict[str, Any]:
    return {key.casefold(): each for key, each in value} if isinstance(value, tuple) else {}
