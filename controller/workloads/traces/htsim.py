"""Reads htsim's connection matrices: `Nodes N`, `Connections N`, then `0->3 id 1 start 0 size 2000000`."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.options import ReadOptions
from controller.workloads.text.headers import fixed_layout
from controller.workloads.text.lines import words_by_line
from controller.workloads.text.stated_counts import counted, is_count, promise_broken
from controller.workloads.trace import Trace
from controller.workloads.traces.rows import Record, Source, build_trace
from controller.workloads.traces.triggers import resolve_triggers

_ENDS = re.compile(r"(\d{1,9})->(\d{1,9})", re.ASCII)
_COUNTS = ("nodes", "connections", "triggers", "failures")
_KEYS = ("id", "start", "size")


def looks_like_htsim(words: list[str]) -> bool:
    return _ENDS.fullmatch(words[0]) is not None and "size" in map(str.casefold, words)


def read_htsim(text: Text, options: ReadOptions) -> Trace:
    keys, notices = _survey(text)
    fields = "src", "dst", "id" if "id" in keys else "", "release", "size"
    layout = fixed_layout(("src", "dst", *_KEYS), fields, options)
    layout.by_key = True
    # The unit of the loader in Broadcom/csg-htsim (connection_matrix.cpp). Some forks read microseconds.
    layout.units["release"] = "ps"
    if options.time_unit is None and "release" in layout.positions:
        notices.insert(0, "start is read in picoseconds, as in csg-htsim; for another unit, give --time-unit")

    def records() -> Iterator[Record]:
        pick = layout.picker()
        for line, words in words_by_line(text):
            if not _is_count(words) and words[0].casefold() not in ("trigger", "failure"):
                cells = _cells(words)
                yield line, layout, cells if isinstance(cells, InputError) else pick(cells)

    source = Source("an htsim connection matrix", notices)
    if keys["trigger"] and "depends_on" not in options.constants:
        source.resolve = partial(resolve_triggers, text)
    return build_trace(text, records, options, source)


def _is_count(words: list[str]) -> bool:
    return len(words) == 2 and words[0].casefold() in _COUNTS and is_count(words[1])


def _cells(words: list[str]) -> list[str] | InputError:
    if not (ends := _ENDS.fullmatch(words[0])):
        return InputError(f"{quote(words[0])} is not a connection, such as 0->3")
    if len(words) % 2 == 0:
        return InputError("after the two nodes, each word needs a value, as in start 0 size 2000000")
    values = dict(zip(map(str.casefold, words[1::2]), words[2::2], strict=True))
    if "trigger" in values:
        values.setdefault("start", "0")
    return [str(int(ends[1])), str(int(ends[2])), *(values.get(key, "") for key in _KEYS)]


def _survey(text: Text) -> tuple[Counter[str], list[str]]:
    """How many connections have each key, and notices of what does not match or is not used."""
    promised: dict[str, tuple[int, int]] = {}
    found: Counter[str] = Counter()
    keys: Counter[str] = Counter()
    highest = -1
    for line, words in words_by_line(text):
        if _is_count(words):
            promised[words[0].casefold()[:-1]] = line, int(words[1])
        elif ends := _ENDS.fullmatch(words[0]):
            found["connection"] += 1
            highest = max(highest, int(ends[1]), int(ends[2]))
            keys.update(map(str.casefold, words[1::2]))
        else:
            found[words[0].casefold()] += 1
    notices = []
    for noun, (line, count) in promised.items():
        if noun != "node" and count != found[noun]:
            notices.append(promise_broken(line, count, noun, found[noun]))
        elif noun == "node" and highest >= count:
            notices.append(f"line {line} promises {counted(count, noun)}, but there is a node {highest}")
    if found["failure"]:
        notices.append(f"{counted(found['failure'], 'link failure')} left out")
    if unused := [key for key in keys if key not in _KEYS and not key.endswith("trigger")]:
        notices.append(f"not used: {', '.join(map(quote, unused[:12]))}")
    return keys, notices
