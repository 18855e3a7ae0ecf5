"""Reads logs of `KEY=VALUE` words, such as logfmt and the transfer logs of GridFTP servers."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.options import ReadOptions
from controller.workloads.text.headers import Layout, find_layout
from controller.workloads.text.lines import is_remark
from controller.workloads.text.stated_counts import counted
from controller.workloads.trace import Trace
from controller.workloads.traces.rows import Record, Source, build_trace

_KEY = r"[A-Za-z_][\w.-]{0,60}+"
# Without quotes, a value has a space only before its time of day or its unit.
_PAIR = re.compile(
    rf"""(?<![^\s,;|])({_KEY})=(?:"((?:[^"\\\n]|\\.){{0,4096}}+)"|'([^'\n]{{0,4096}}+)'|"""
    rf"((?:[^\s,;|]|[,;|](?!\s|$|{_KEY}=))*+(?: \d\d?:\d\d[\w:.+-]*+| (?:[kKMGTP]i?)?B(?![\w=]))?))"
)
_MOST_KEYS = 1000
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 65536

_GRIDFTP = {"src": "host", "dst": "dest", "size": "nbytes", "release": "start"}
_SENDS, _RECEIVES = ("retr", "eret"), ("stor", "esto", "appe", "stou")


def looks_like_key_values(text: Text) -> bool:
    """A log has other lines too. A table may have a line of settings above it, but not many."""
    top = text.content[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    lines = [line for line in top if line.strip() and not is_remark(line)]
    found = [pairs for line in lines if len(pairs := _pairs(line)) >= 2]
    return any(map(_is_gridftp, found)) or 3 * len(found) > len(lines) or len(found) > 10


def read_key_values(text: Text, options: ReadOptions) -> Trace:
    keys: dict[str, str] = {}
    for number, line in enumerate(text.lines(), 1):
        for key, *_ in () if is_remark(line) else _PAIR.findall(line):
            if key.casefold() not in keys and len(keys) < _MOST_KEYS:
                keys[key.casefold()] = key
        if options.first and number >= max(options.first, 100 * _SAMPLE_LINES):
            break
    is_gridftp = _is_gridftp(keys)
    given = {*options.columns, *options.constants}
    if is_gridftp:
        usual = {name: keys[key] for name, key in _GRIDFTP.items() if key in keys and name not in given}
        options = replace(options, columns={**usual, **options.columns})
    try:
        layout = find_layout(list(keys.values()), options)
        if layout.missing():
            raise InputError(layout.complaint())
    except InputError as error:
        raise InputError(f"{text.name}: {error}") from None
    layout.by_key = True
    log = _Log(text, list(keys), layout, is_gridftp, turns=is_gridftp and given.isdisjoint(("src", "dst")))
    source = Source("a GridFTP log" if is_gridftp else "a log of KEY=VALUE words")
    return build_trace(text, lambda: log.records(source), options, source)


def _is_gridftp(keys: dict[str, str]) -> bool:
    return keys.keys() >= {"host", "dest", "nbytes", "type"}


def _pairs(line: str) -> dict[str, str]:
    return {key.casefold(): "".join(value) for key, *value in _PAIR.findall(line)}


class _Log:
    def __init__(self, text: Text, keys: list[str], layout: Layout, is_gridftp: bool, *, turns: bool) -> None:
        """If it `turns`, a transfer that the server received runs from DEST to HOST."""
        self._text, self._keys, self._layout = text, keys, layout
        self._is_gridftp, self._turns = is_gridftp, turns
        telling = layout.positions.get("size") or itertools.chain(*layout.positions.values())
        self._telling = {keys[at] for at in telling}
        """The keys that make a line a transfer."""

    def records(self, source: Source) -> Iterator[Record]:
        pick, remarks = self._layout.picker(), Counter[str]()
        for number, line in enumerate(self._text.lines(), 1):
            if not line.strip() or is_remark(line):
                continue
            pairs = _pairs(line)
            if self._telling.isdisjoint(pairs):
                remarks["left out {} that describe no transfer"] += 1
            elif not self._is_gridftp or self._understand(pairs, remarks):
                yield number, self._layout, pick([pairs.get(key, "") for key in self._keys])
        source.notices += [remark.format(counted(count, "line")) for remark, count in remarks.items()]

    def _understand(self, pairs: dict[str, str], remarks: Counter[str]) -> bool:
        """Return whether a line of GridFTP's is a transfer."""
        kind = pairs.get("type", "").casefold()
        if kind not in (*_SENDS, *_RECEIVES):
            remarks["left out {} whose TYPE moves no file, such as a listing"] += 1
            return False
        # A striped transfer lists an address for each stripe, and old servers put their number first.
        if addresses := re.fullmatch(r"\d*\[([^,\]]*)[^\]]*\]", pairs.get("dest", "")):
            pairs["dest"] = addresses[1]
        if pairs.get("dest") == "0.0.0.0":
            remarks["{} with DEST=[0.0.0.0]: all peers that the server did not log count as one node"] += 1
        if pairs.get("code", "").startswith(("4", "5")):
            remarks["{} with a CODE of failure, counted with the bytes that were moved"] += 1
        if self._turns and kind in _RECEIVES:
            pairs["host"], pairs["dest"] = pairs.get("dest", ""), pairs.get("host", "")
        return True
