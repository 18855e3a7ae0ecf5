"""Turns htsim's triggers into dependencies.

A connection with `trigger 1` starts when that trigger fires. One with `send_done_trigger 1` or
`recv_done_trigger 1` activates it when it completes. The line `trigger id 1 KIND` says what happens then:
a `oneshot` starts all its connections, a `multishot` starts the next one, and a `barrier count N` starts all
of them at its Nth activation.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise

from controller.errors import InputError, describe_cycle, quote
from controller.textfiles import Text
from controller.workloads.dependencies import Dependencies
from controller.workloads.text.lines import words_by_line
from controller.workloads.text.stated_counts import is_count
from controller.workloads.traces.depends_on import Entry, find_cycle

_KINDS = ("oneshot", "multishot", "barrier")
_ACTIVATING = ("send_done_trigger", "recv_done_trigger")


def resolve_triggers(text: Text, kept: Sequence[Entry], dropped: Sequence[Entry]) -> Dependencies:
    """Raises `InputError`, which starts with the line."""
    entries = [*kept, *dropped]
    vertex_on = {entry.line: vertex for vertex, entry in enumerate(entries)}
    labels, needed = [entry.id for entry in entries], [0] * len(entries)
    junctions: dict[str, int] = {}
    followers: dict[int, list[int]] = defaultdict(list)
    kinds: dict[int, str] = {}

    def junction(word: str) -> int:
        name = word.lstrip("0") or "0"
        if name not in junctions:
            junctions[name] = len(needed)
            labels.append(f"trigger {name}")
            needed.append(1)
        return junctions[name]

    for line, words in words_by_line(text):
        words = [word.casefold() for word in words]
        if words[0] == "trigger":
            name, kind, count = _definition(line, words)
            kinds[junction(name)], needed[junction(name)] = kind, count
        elif (vertex := vertex_on.get(line)) is not None:
            for key, value in zip(words[1::2], words[2::2], strict=False):
                if key == "trigger":
                    followers[junction(value)].append(vertex)
                    needed[vertex] += 1
                elif key in _ACTIVATING:
                    followers[vertex].append(junction(value))
    in_turn = frozenset(vertex for vertex, kind in kinds.items() if kind == "multishot")
    plain = Dependencies(len(kept), needed, dict(followers), in_turn)
    if chain := find_cycle(plain):
        if len(chain) > 1 and chain[0] == chain[-1]:
            cause = describe_cycle([labels[vertex] for vertex in chain])
            raise InputError(f"line {entries[chain[0]].line}: {cause}")
        waiting = next(vertex for vertex in reversed(chain) if vertex < len(entries))
        trigger = labels[plain.leaders[waiting][0]]
        raise InputError(
            f"line {entries[waiting].line}: the connection waits for {quote(trigger)}, "
            "which too few connections activate"
        )
    return Dependencies(len(kept), needed, plain.followers, in_turn, partial(_names, plain, labels))


def _definition(line: int, words: list[str]) -> tuple[str, str, int]:
    """A trigger's id, its kind, and how many activations it waits for."""
    values = dict(pairwise(words))
    kind = next((word for word in words if word in _KINDS), None)
    count = values.get("count", "") if kind == "barrier" else "1"
    if "id" not in values or kind is None or not is_count(count) or not int(count):
        raise InputError(
            f"line {line}: a trigger needs an id and a kind, as in trigger id 1 oneshot, "
            "trigger id 2 multishot or trigger id 3 barrier count 4"
        )
    return values["id"], kind, int(count)


def _names(graph: Dependencies, labels: Sequence[str]) -> Mapping[int, Sequence[str]]:
    """`depends_on` cannot say "any two of these", so it takes them to complete in the order of the file."""
    leaders = dict(graph.leaders)
    for vertex, followers in graph.followers.items():
        if vertex in graph.in_turn:
            leaders |= {
                each: [leader] for each, leader in zip(followers, leaders.get(vertex, ()), strict=False)
            }
    names: dict[int, Sequence[str]] = {}
    for transfer in filter(leaders.__contains__, range(graph.transfers)):
        found = list(leaders[transfer])
        for vertex in found:
            if vertex >= graph.transfers:
                found += leaders.get(vertex, [])[: graph.needed[vertex]]
        names[transfer] = list(dict.fromkeys(labels[vertex] for vertex in found if vertex < graph.transfers))
    return names
