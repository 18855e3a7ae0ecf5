"""Turns the names in a trace's `depends_on` cells into its dependencies."""

import functools
import re
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from controller.errors import InputError, describe_cycle, quote, suggest
from controller.workloads.dependencies import Countdown, Dependencies
from controller.workloads.text.names import clean_name

LIST_MARK = "\n"
"""Goes before each name of a list that the file has already taken apart, as JSON does."""


class Entry(NamedTuple):
    """A row of the file."""

    id: str
    group: str | None
    depends_on: str
    line: int


def resolve(kept: Sequence[Entry], dropped: Sequence[Entry], id_prefix: str, *, closed: bool) -> Dependencies:
    """A name stands for the transfer with that id and for the group of that name, whichever there are.

    Whoever waits for a dropped row waits for what that row waited for. Unless the trace is `closed`,
    a name that it lacks may be known to the daemon. Raises `InputError`, which starts with the line.
    """
    entries = [*kept, *dropped]
    labels = [entry.id for entry in entries]
    vertices: dict[str, list[int]] = defaultdict(list)
    followers: dict[int, list[int]] = defaultdict(list)
    needed = [0] * len(entries)
    junctions: dict[str, int] = {}
    for vertex, entry in enumerate(entries):
        vertices[entry.id].append(vertex)
        if entry.group:
            if entry.group not in junctions:
                junctions[entry.group] = len(needed)
                vertices[entry.group].append(len(needed))
                labels.append(entry.group)
                needed.append(0)
            followers[vertex].append(junctions[entry.group])
            needed[junctions[entry.group]] += 1
    names: dict[int, Sequence[str]] = {}
    for vertex, entry in enumerate(entries):
        if listed := _names(entry.depends_on, vertices, id_prefix):
            names[vertex] = listed
        for name in listed:
            if closed and name not in vertices:
                raise InputError(
                    f"line {entry.line}: {quote(entry.id)} depends on {quote(name)}, which is no transfer "
                    f"or group of the trace{suggest(name, list(vertices)[:10_000])}"
                )
            for leader in vertices.get(name, ()):
                followers[leader].append(vertex)
                needed[vertex] += 1
    graph = Dependencies(
        len(kept), needed, dict(followers), names=functools.partial(_without_dropped, names, kept, dropped)
    )
    if cycle := find_cycle(graph):
        line = entries[cycle[0]].line
        raise InputError(f"line {line}: {describe_cycle([labels[vertex] for vertex in cycle])}")
    return graph


def find_cycle(graph: Dependencies) -> list[int]:
    """Vertices of which each waits for the next, from the lowest. Or a chain that ends at a silent one."""
    countdown = Countdown(graph)
    order = countdown.free()
    for transfer in order:
        order += countdown.complete(transfer)
    if len(order) == graph.transfers:
        return []

    def is_stuck(vertex: int) -> bool:
        return countdown.needed[vertex] > 0

    places: dict[int, int] = {}
    vertex: int | None = next(filter(is_stuck, range(graph.transfers)))
    while vertex is not None and vertex not in places:
        places[vertex] = len(places)
        vertex = next(filter(is_stuck, graph.leaders.get(vertex, ())), None)
    if vertex is None:
        return list(places)
    cycle = list(places)[places[vertex] :]
    first = cycle.index(min(cycle))
    return [*cycle[first:], *cycle[:first], cycle[first]]


def _names(cell: str, known: Container[str], id_prefix: str) -> list[str]:
    def spelling(word: str) -> str | None:
        # pandas writes a column of whole numbers as 1.0 if some cells are empty.
        spellings = (word, word.removesuffix(".0"), id_prefix + word.removesuffix(".0"))
        return next((each for each in spellings if each in known), None)

    if cell.startswith(LIST_MARK):
        words = list(filter(None, map(clean_name, cell.split(LIST_MARK))))
    elif spelling(cell := clean_name(cell)):
        words = [cell]
    else:
        words = cell.split()
        if not all(map(spelling, words)):
            loose = re.findall(r"[^\s,;|\[\]'\"]+", cell)
            words = loose if any(map(spelling, loose)) or cell == "[]" else words
    return list(dict.fromkeys(spelling(word) or word for word in words))


def _without_dropped(
    names: Mapping[int, Sequence[str]], kept: Sequence[Entry], dropped: Sequence[Entry]
) -> dict[int, Sequence[str]]:
    """Only names that a daemon can know, which is never told of the dropped rows."""
    sent = {name for entry in kept for name in (entry.id, entry.group)}
    behind: dict[str | None, dict[str, None]] = defaultdict(dict)
    for vertex, entry in enumerate(dropped, len(kept)):
        for name in entry.id, entry.group:
            behind[name] |= dict.fromkeys(names.get(vertex, ()))

    @functools.cache
    def bypassed(*listed: str) -> list[str]:
        found, seen = list(listed), set(listed)
        for name in found:
            further = [each for each in behind.get(name, ()) if each not in seen]
            found += further
            seen.update(further)
        return [name for name in found if name in sent or name not in behind]

    return {vertex: bypassed(*listed) for vertex, listed in names.items() if vertex < len(kept)}
