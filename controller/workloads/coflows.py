"""Reads coflow traces.

Line 1 is `<ports> <coflows>`. Then comes one coflow a line:
`<id> [<weight>] <arrival ms> <M> <M mapper racks> <R> <R times rack:megabytes>`.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.units import parse_duration, parse_size, parse_weight
from controller.workloads.flowlists import words_by_line
from controller.workloads.options import MAX_TRANSFERS, ReadOptions
from controller.workloads.records import counted, finish_trace
from controller.workloads.trace import Row, Trace

_COUNT = re.compile(r"\d{1,9}", re.ASCII)
_REDUCER = re.compile(r"\d+:[\d.,]+", re.ASCII)
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class _Coflow:
    id: str
    weight: float
    release: float
    mappers: list[str]
    reducers: list[tuple[str, int]]
    """Each with all the bytes that it receives."""

    def rows(self) -> Iterator[Row]:
        number = 0
        for dst, size_bytes in self.reducers:
            share, extra = divmod(size_bytes, len(self.mappers))
            for at, src in enumerate(self.mappers):
                number += 1
                if src != dst:
                    size = share + 1 if at < extra else share
                    yield Row(f"{self.id}-{number}", src, dst, size, self.release, self.weight)


def looks_like_coflow(words: list[str]) -> bool:
    return len(words) >= 6 and words[2].isdecimal() and _REDUCER.fullmatch(words[-1]) is not None


def read_coflows(text: Text, options: ReadOptions) -> Trace:
    if options.constants:
        raise InputError(f"{text.name} is a coflow trace, which takes no --constant")
    notices: list[str] = []
    lines = list(words_by_line(text))
    if lines and not _COUNT.fullmatch(lines[0][1][0]) and not looks_like_coflow(lines[0][1]):
        notices.append(f"line {lines.pop(0)[0]} is a title, and is left out")
    if lines and len(lines[0][1]) == 2 and all(map(_COUNT.fullmatch, lines[0][1])):
        line, (_, promised) = lines.pop(0)
        if int(promised) != len(lines):
            notices.append(f"line {line} promises {counted(int(promised), 'coflow')}; {len(lines):,} follow")
    weighted = options.format == "coflow-weighted" or _has_weights(lines, notices)
    coflows = list(_coflows(text, lines[: options.first], weighted, options, notices))
    pairs = sum(len(coflow.mappers) * len(coflow.reducers) for coflow in coflows)
    if pairs > MAX_TRANSFERS:
        raise InputError(
            f"{text.name} makes {pairs:,} transfers, more than {MAX_TRANSFERS:,}: take some with --first"
        )
    rows = list(itertools.chain.from_iterable(coflow.rows() for coflow in coflows))
    return finish_trace(text, rows, pairs - len(rows), notices)


def _has_weights(lines: list[tuple[int, list[str]]], notices: list[str]) -> bool:
    """Nothing announces the weight column, but it moves the count of mappers one place to the right."""
    plain = weighted = 0
    for _, words in lines:
        first_reducer = next((at for at, word in enumerate(words) if ":" in word), 0)
        plain += words[2:3] == [str(first_reducer - 4)]
        weighted += words[3:4] == [str(first_reducer - 5)]
    if plain == weighted > 0:
        notices.append("read without a weight column; if there is one, give --format coflow-weighted")
    return weighted > plain


def _coflows(
    text: Text, lines: list[tuple[int, list[str]]], weighted: bool, options: ReadOptions, notices: list[str]
) -> Iterator[_Coflow]:
    lines_by_id: dict[str, int] = {}
    racks: dict[str, str] = {}
    for line, words in lines:
        try:
            coflow = _Line(words, racks).coflow(weighted, options)
            if lines_by_id.setdefault(coflow.id, line) != line:
                raise InputError(f"column 1 (id): {coflow.id} is also on line {lines_by_id[coflow.id]}")
        except InputError as error:
            if not options.skip_bad_rows:
                raise InputError(f"{text.name}, line {line}, {error}") from None
            notices.append(f"skipped line {line}, {error}")
        else:
            yield coflow


class _Line:
    def __init__(self, words: list[str], racks: dict[str, str]) -> None:
        self._words = words
        self._racks = racks
        self._column = 0

    def coflow(self, weighted: bool, options: ReadOptions) -> _Coflow:
        time_unit, size_unit = options.time_unit or "ms", options.size_unit or "MB"

        def reducer(word: str) -> tuple[str, int]:
            rack, colon, size = word.partition(":")
            if not colon:
                raise InputError(f"{quote(word)} is not rack:megabytes")
            if (size_bytes := parse_size(f"{size} {size_unit}")) < len(mappers):
                raise InputError(f"{quote(word)} leaves less than a byte for each mapper")
            return self._rack(rack), size_bytes

        coflow_id = self._take("id", _coflow_id)
        weight = self._take("weight", parse_weight) if weighted else 1.0
        release = self._take("arrival", lambda word: float(parse_duration(f"{word} {time_unit}")))
        mappers = [self._take("mapper", self._rack) for _ in range(self._take("number of mappers", _count))]
        reducers = [self._take("reducer", reducer) for _ in range(self._take("number of reducers", _count))]
        if self._column < len(self._words):
            raise InputError(
                f"column {self._column + 1}: more than the {counted(len(reducers), 'reducer')} promised"
            )
        return _Coflow(coflow_id, weight, release, mappers, reducers)

    def _take(self, what: str, parse: Callable[[str], _Value]) -> _Value:
        self._column += 1
        try:
            if self._column > len(self._words):
                raise InputError("the line ends too early")
            return parse(self._words[self._column - 1])
        except InputError as error:
            raise InputError(f"column {self._column} ({what}): {error}") from None

    def _rack(self, word: str) -> str:
        if word not in self._racks:
            if not _COUNT.fullmatch(word):
                raise InputError(f"{quote(word)} is not the number of a rack")
            self._racks[word] = str(int(word))
        return self._racks[word]


def _coflow_id(word: str) -> str:
    if len(word) > 100 or not word.isprintable():
        raise InputError(f"{quote(word)} is not printable text of at most 100 characters")
    return word


def _count(word: str) -> int:
    if not _COUNT.fullmatch(word) or not int(word):
        raise InputError(f"{quote(word)} is not a whole number above 0")
    return int(word)
