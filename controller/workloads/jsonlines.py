"""Reads JSON objects: one a line, indented, or in one array."""

import json
import re
from collections.abc import Callable, Iterator, Sequence

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.columns import Layout, find_layout
from controller.workloads.numbers import JsonNumber
from controller.workloads.options import ReadOptions
from controller.workloads.records import Record, build_trace
from controller.workloads.trace import Trace

_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]\x1e]++|(?:#|//|```).*+)*+")
# Numbers stay text, so that none loses digits. An object becomes a tuple of pairs, so that no key is lost.
_DECODER = json.JSONDecoder(
    parse_float=JsonNumber, parse_int=str, parse_constant=str, object_pairs_hook=tuple
)
_MAX_LAYOUTS = 10_000

_Picker = Callable[[list[str]], Sequence[str]]


def looks_like_json(text: Text) -> bool:
    return re.match(r"\{\s*[\"}']|$", text.content[(at := _skip(text, 0)) : at + 200]) is not None


def read_json(text: Text, options: ReadOptions) -> Trace:
    return build_trace(text, lambda: _records(text, options), options)


def _skip(text: Text, position: int) -> int:
    match = _BETWEEN_OBJECTS.match(text.content, position)
    return match.end() if match else position


def _objects(text: Text) -> Iterator[tuple[int, object]]:
    content = text.content
    line, previous, end, start = 1, 0, 0, _skip(text, 0)
    while start < len(content):
        line += content.count("\n", previous, start)
        try:
            value, end = _DECODER.raw_decode(content, start)
        except json.JSONDecodeError as error:
            cause = (
                f"not valid JSON: {error.msg.removesuffix(' at')} (line {error.lineno}, column {error.colno})"
            )
            raise text.error(line, cause) from None
        except RecursionError:
            raise text.error(line, "JSON nested too deeply") from None
        yield line, value
        previous, start = start, _skip(text, end)
    if re.match(r"\s*\[", content) and "]" not in content[end:]:
        raise text.error(line, "the array is not closed: the file may be cut short")


def _records(text: Text, options: ReadOptions) -> Iterator[Record]:
    layouts: dict[tuple[str, ...], tuple[Layout, _Picker]] = {}
    no_layout = Layout((), {})
    for line, value in _objects(text):
        try:
            if not isinstance(value, tuple):
                raise InputError('a transfer must be an object, such as {"src": "a", "dst": "b", "size": 1}')
            keys = tuple([key for key, _ in value])
            if keys not in layouts:
                if len(layouts) == _MAX_LAYOUTS:
                    raise InputError(f"more than {_MAX_LAYOUTS:,} different sets of keys")
                layouts[keys] = _layout(keys, options)
        except InputError as error:
            yield line, no_layout, error
        else:
            layout, pick = layouts[keys]
            cells = ["" if item is None else item for _, item in value]
            yield line, layout, _checked(layout, pick, cells)


def _layout(keys: tuple[str, ...], options: ReadOptions) -> tuple[Layout, _Picker]:
    layout = find_layout(keys, options)
    if layout.missing():
        raise InputError(layout.complaint())
    return layout, layout.picker()


def _checked(layout: Layout, pick: _Picker, cells: list[str]) -> Sequence[str] | InputError:
    for name, group in layout.positions.items():
        for at in group:
            if not isinstance(cells[at], str):
                return InputError(f"{layout.place(name)} must be text or a number")
    return pick(cells)
