"""Walks through JSON text, and knows the line of each value."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from controller.textfiles import Text
from controller.workloads.text.numbers import JsonNumber

_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]\x1e]++|(?:#|//|```).*+)*+")
_BETWEEN_VALUES = re.compile(r"[\s,:]*+")
_DECODER = json.JSONDecoder(
    parse_float=JsonNumber, parse_int=str, parse_constant=str, object_pairs_hook=tuple
)


class Located(NamedTuple):
    line: int
    start: int
    value: Any
    """Numbers stay text, so that none loses digits. An object is a tuple of pairs, so that no key is lost."""


def looks_like_json(text: Text) -> bool:
    at = _after(_BETWEEN_OBJECTS, text, 0)
    return re.match(r"\{\s*[\"}']|$", text.content[at : at + 200]) is not None


def top_values(text: Text) -> Iterator[Located]:
    """Values that follow each other, or stand in one array."""
    content = text.content
    line, previous, end, start = 1, 0, 0, _after(_BETWEEN_OBJECTS, text, 0)
    while start < len(content):
        line += content.count("\n", previous, start)
        value, end = _decode(text, line, start)
        yield Located(line, start, value)
        previous, start = start, _after(_BETWEEN_OBJECTS, text, end)
    if re.match(r"\s*\[", content) and "]" not in content[end:]:
        raise text.error(line, "the array is not closed: the file may be cut short")


def items(text: Text, outer: Located, path: Sequence[int]) -> Iterator[Located]:
    """The items of an array inside `outer`. `path` has the place of a member for each object on the way."""
    line, previous, at = outer.line, outer.start, outer.start
    for place in path:
        at = _after(_BETWEEN_VALUES, text, at + 1)
        for _ in range(2 * place + 1):  # the members before it, and its key
            at = _after(_BETWEEN_VALUES, text, _decode(text, line, at)[1])
    at = _after(_BETWEEN_VALUES, text, at + 1)
    while text.content[at] != "]":
        line += text.content.count("\n", previous, at)
        value, end = _decode(text, line, at)
        yield Located(line, at, value)
        previous, at = at, _after(_BETWEEN_VALUES, text, end)


def _after(filler: re.Pattern[str], text: Text, position: int) -> int:
    match = filler.match(text.content, position)
    return match.end() if match else position


def _decode(text: Text, line: int, start: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text.content, start)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg.removesuffix(' at')} (line {error.lineno}, column {error.colno})"
        raise text.error(line, cause) from None
    except RecursionError:
        raise text.error(line, "JSON nested too deeply") from None
