"""Reads the topologies of packet simulators, which state their counts and then list numbered links."""

import itertools
import re

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.text.lines import legend_notice, words_by_line
from controller.workloads.text.numbers import is_number
from controller.workloads.text.stated_counts import is_count, promise_broken
from controller.workloads.topologies.graph import Edge, Graph
from controller.workloads.topologies.linklists import vertices_of

_NETBENCH_COUNT = re.compile(r"^[ \t]*\|([VE])\|[ \t]*=[ \t]*(\d{1,9})\b", re.MULTILINE | re.ASCII | re.I)

_Line = tuple[int, list[str]]


def looks_like_netbench(text: Text) -> bool:
    return _NETBENCH_COUNT.search(text.content, 0, 10_000) is not None


def parse_netbench(text: Text) -> Graph:
    """`|V|=3`, `|E|=4`, the nodes' roles, and then each direction of each link."""
    counts: dict[str, tuple[int, int]] = {}
    edges = []
    for line, words in words_by_line(text):
        content = " ".join(words)
        if count := _NETBENCH_COUNT.match(content):
            counts[count[1].upper()] = line, int(count[2])
        elif "=" not in content:
            edges.append(numbered_edge(text, (line, words), directed=True))
    if "E" in counts and counts["E"][1] != len(edges):
        raise InputError(f"{text.name}, {promise_broken(*counts['E'], 'edge', len(edges))}")
    return Graph("a netbench topology", vertices_of(text, edges, counts.get("V"), first=0), edges)


def looks_like_ns3(text: Text) -> bool:
    """The first line has whole numbers where a link has a rate and a delay, or fewer values than a link."""
    top = [words for _, words in itertools.islice(words_by_line(text), 3)]
    if len(top) < 2 or len(top[0]) < 3 or not all(map(is_count, top[0][:3])):
        return False
    counts, link = top[0], top[-1]
    if len(link) < 4 or not all(map(is_number, link)):
        return False
    if all(map(is_count, top[1])) and all(int(word) < int(counts[0]) for word in top[1]):
        has_units = any(word[-1].isalpha() for word in link)
        return has_units or (len(counts) == 3 and len(top[1]) == int(counts[1]))
    return len(counts) == 3 and counts[1] == "0" and len(top[1]) == len(link) == 5


def parse_ns3(text: Text) -> Graph:
    """`nodes switches links`, the switches' ids, and then `a b rate delay error_rate` a line."""
    (first, header), *lines = words_by_line(text)
    counts = [int(word) for word in itertools.takewhile(is_count, header)]
    switches = lines.pop(0)[1] if all(map(is_count, lines[0][1])) and any(counts[1:-1]) else []
    notices = []
    end = max((at + 1 for at, (_, words) in enumerate(lines) if is_count(words[0])), default=0)
    if lines[end:]:
        notices.append(legend_notice(lines[end][0]))
    if len(counts) > 3:
        # Forks put more counts on the line, each in an order of its own.
        if end not in counts[1:]:
            raise text.error(first, f"none of these counts is that of the {end:,} links that follow")
        promised = end
    else:
        promised = counts[2]
        if len(switches) != counts[1]:
            raise text.error(
                first, f"the count of switches is {counts[1]:,}; the next line has {len(switches):,}"
            )
    if end < promised:
        raise InputError(f"{text.name}, {promise_broken(first, promised, 'link', end)}")
    if end > promised:
        broken = promise_broken(first, promised, "link", end)
        notices.insert(0, f"{broken}; as in ns-3, only the first {promised:,} are read")
    edges = [numbered_edge(text, line, directed=False) for line in lines[:promised]]
    vertices = vertices_of(text, edges, (first, counts[0]), first=0)
    return Graph("an ns-3 topology (hosts and switches alike are nodes)", vertices, edges, notices)


def numbered_edge(text: Text, line: _Line, *, directed: bool) -> Edge:
    number, words = line
    if len(words) < 2 or not all(map(is_count, words[:2])):
        raise text.error(number, f"a link starts with the numbers of two nodes, not {quote(' '.join(words))}")
    return Edge(
        str(int(words[0])),
        str(int(words[1])),
        number,
        directed,
        {str(at): word for at, word in enumerate(words[2:], 3)},
    )
