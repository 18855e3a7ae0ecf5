"""Reads coflow traces.

Line 1 is `<ports> <coflows>`. Then comes one coflow a line:
`<id> [<weight>] <arrival ms> <M> <M mapper racks> <R> <R times rack:megabytes>`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.units import parse_duration, parse_size, parse_weight
from controller.workloads.options import MAX_TRANSFERS, ReadOptions
from controller.workloads.text.lines import words_by_line
from controller.workloads.text.stated_counts import counted, promise_broken
from controller.workloads.trace import Groups, Trace
from controller.workloads.traces.rows import finish_trace

_COUNT = re.compile(r"\d{1,9}", re.ASCII)
_REDUCER = re.compile(r"\d+:[\d.,]+", re.ASCII)
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class _Coflow:
    id: str
    weight: float
    release: float
    mappers: list[int]
    reducers: list[tuple[int, int]]
    """Each with all the bytes that it receives."""


class _Ids(Sequence[str]):
    """`<coflow>-<number of the pair in it>`, spelled out only when asked for."""

    def __init__(self, coflows: Groups, pairs: NDArray[np.int32]) -> None:
        self._coflows = coflows
        self._pairs = pairs

    def __len__(self) -> int:
        return len(self._pairs)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        names, numbers = self._coflows.names, self._coflows.numbers
        if isinstance(at, slice):
            both = zip(numbers[at].tolist(), self._pairs[at].tolist(), strict=True)
            return [f"{names[coflow]}-{pair}" for coflow, pair in both]
        return f"{names[numbers[at]]}-{self._pairs[at]}"

    def __iter__(self) -> Iterator[str]:
        return iter(self[:])


def looks_like_coflow(words: list[str]) -> bool:
    return len(words) >= 6 and words[2].isdecimal() and _REDUCER.fullmatch(words[-1]) is not None


def read_coflows(text: Text, options: ReadOptions) -> Trace:
    if options.constants:
        raise InputError(f"{text.name} is a coflow trace, which takes no --constant")
    notices: list[str] = []
    lines = list(words_by_line(text))
    if lines and not _COUNT.fullmatch(lines[0][1][0]) and not looks_like_coflow(lines[0][1]):
        notices.append(f"line {lines.pop(0)[0]} is a title, and is left out")
    ports = None
    if lines and len(lines[0][1]) == 2 and all(map(_COUNT.fullmatch, lines[0][1])):
        line, counts = lines.pop(0)
        ports, promised = map(int, counts)
        if promised != len(lines):
            notices.append(promise_broken(line, promised, "coflow", len(lines)))
    weighted = options.format == "coflow-weighted" or _has_weights(lines, notices)
    coflows = list(_coflows(text, lines[: options.first], weighted, options, notices))
    pairs = sum(len(coflow.mappers) * len(coflow.reducers) for coflow in coflows)
    if pairs > MAX_TRANSFERS:
        raise InputError(
            f"{text.name} makes {pairs:,} transfers, more than {MAX_TRANSFERS:,}: take some with --first"
        )
    empty = sum(len(coflow.mappers) for coflow in coflows for _, size in coflow.reducers if not size)
    trace = _expand(sorted(coflows, key=lambda coflow: coflow.release), notices)
    # Racks may count from 0 or from 1.
    if ports is not None and (len(trace.node_names) > ports or any(int(n) > ports for n in trace.node_names)):
        racks = sorted(map(int, trace.node_names))
        notices.append(f"line {line} promises {counted(ports, 'port')}; racks run {racks[0]} to {racks[-1]}")
    units = f"sizes in {options.size_unit or 'MB'}; arrivals in {options.time_unit or 'ms'}"
    taken_for = f"a coflow trace {'with' if weighted else 'without'} weights ({units})"
    return finish_trace(
        text, trace, taken_for, loops=pairs - empty - len(trace), empty=empty, slots=options.slots
    )


def _expand(coflows: list[_Coflow], notices: list[str]) -> Trace:
    """One transfer for each reducer and mapper. The first mappers send the bytes that do not split evenly."""
    mapper_counts = np.array([len(coflow.mappers) for coflow in coflows], np.int32)
    reducer_counts = np.array([len(coflow.reducers) for coflow in coflows], np.int32)
    mappers = np.array([rack for coflow in coflows for rack in coflow.mappers], np.int64)
    reducers = np.array([pair for coflow in coflows for pair in coflow.reducers], np.int64).reshape(-1, 2)
    racks, places = np.unique(np.concatenate([mappers, reducers[:, 0]]), return_inverse=True)
    mapper_nodes, reducer_nodes = np.split(places.astype(np.int32), [len(mappers)])

    senders = mapper_counts.repeat(reducer_counts)
    share, extra = np.divmod(reducers[:, 1], senders)
    turn = _places_in_runs(senders)
    src = mapper_nodes[_starts(mapper_counts).repeat(reducer_counts).repeat(senders) + turn]
    dst = reducer_nodes.repeat(senders)
    size = share.repeat(senders)
    size += turn < extra.astype(np.int32).repeat(senders)

    kept = (src != dst) & (size > 0)
    src, dst = src[kept], dst[kept]
    pair_counts = mapper_counts * reducer_counts
    kept_counts = np.add.reduceat(kept, _starts(pair_counts), dtype=np.int32)
    names = [coflow.id for coflow, count in zip(coflows, kept_counts, strict=True) if count]
    groups = Groups(np.arange(len(names), dtype=np.int32).repeat(kept_counts[kept_counts > 0]), names)
    order = _by_first_appearance(src, dst, len(racks))
    renumbered = np.zeros(len(racks), np.int32)
    renumbered[order] = np.arange(len(order))
    return Trace(
        _Ids(groups, _places_in_runs(pair_counts)[kept] + 1),
        [str(rack) for rack in racks[order]],
        renumbered[src],
        renumbered[dst],
        size[kept],
        np.array([coflow.release for coflow in coflows]).repeat(kept_counts),
        np.array([coflow.weight for coflow in coflows]).repeat(kept_counts),
        read_groups=groups,
        notices=notices,
    )


def _starts(lengths: NDArray[np.int32]) -> NDArray[np.int32]:
    return np.array(lengths.cumsum() - lengths, np.int32)


def _places_in_runs(lengths: NDArray[np.int32]) -> NDArray[np.int32]:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum(), dtype=np.int32) - _starts(lengths).repeat(lengths)


def _by_first_appearance(src: NDArray[np.int32], dst: NDArray[np.int32], nodes: int) -> NDArray[np.intp]:
    never = 2 * len(src)
    first = np.full(nodes, never, np.int32)
    np.minimum.at(first, src, np.arange(0, never, 2, dtype=np.int32))
    np.minimum.at(first, dst, np.arange(1, never, 2, dtype=np.int32))
    return first.argsort()[: np.count_nonzero(first < never)]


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
    for line, words in lines:
        try:
            coflow = _Line(words).coflow(weighted, options)
            if lines_by_id.setdefault(coflow.id, line) != line:
                raise InputError(f"column 1 (id): {coflow.id} is also on line {lines_by_id[coflow.id]}")
        except InputError as error:
            if not options.skip_bad_rows:
                raise InputError(f"{text.name}, line {line}, {error}") from None
            notices.append(f"skipped line {line}, {error}")
        else:
            yield coflow


class _Line:
    def __init__(self, words: list[str]) -> None:
        self._words = words
        self._column = 0

    def coflow(self, weighted: bool, options: ReadOptions) -> _Coflow:
        time_unit, size_unit = options.time_unit or "ms", options.size_unit or "MB"

        def reducer(word: str) -> tuple[int, int]:
            rack, colon, size = word.partition(":")
            if not colon:
                raise InputError(f"{quote(word)} is not rack:megabytes")
            if 0 < (size_bytes := _size_bytes(size, size_unit)) < len(mappers):
                raise InputError(f"{quote(word)} leaves less than a byte for each mapper")
            return _rack(rack), size_bytes

        coflow_id = self._take("id", _coflow_id)
        weight = self._take("weight", parse_weight) if weighted else 1.0
        release = self._take("arrival", lambda word: float(parse_duration(f"{word} {time_unit}")))
        mappers = [self._take("mapper", _rack) for _ in range(self._take("number of mappers", _count))]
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


@lru_cache(maxsize=4096)
def _rack(word: str) -> int:
    if not _COUNT.fullmatch(word):
        raise InputError(f"{quote(word)} is not the number of a rack")
    return int(word)


@lru_cache(maxsize=4096)
def _size_bytes(number: str, unit: str) -> int:
    return 0 if re.fullmatch(r"0+(\.0*)?", number) else parse_size(f"{number} {unit}")


def _coflow_id(word: str) -> str:
    if len(word) > 100 or not word.isprintable():
        raise InputError(f"{quote(word)} is not printable text of at most 100 characters")
    return word


def _count(word: str) -> int:
    if not _COUNT.fullmatch(word) or not int(word):
        raise InputError(f"{quote(word)} is not a whole number above 0")
    return int(word)
