"""Reads JSON objects: one a line, indented, in one array, or in an array inside an API's answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.options import FIELDS, FLAG_FIELDS, OPTIONAL_FIELDS, ReadOptions
from controller.workloads.text.headers import Layout, find_layout
from controller.workloads.text.jsonvalues import Located, items, top_values
from controller.workloads.text.stated_counts import is_count, promise_broken
from controller.workloads.trace import Trace
from controller.workloads.traces.depends_on import LIST_MARK
from controller.workloads.traces.rows import Record, Source, build_trace

_MAX_LAYOUTS = 10_000
_MAX_DEPTH = 4
_MAX_ARRAYS = 10
_TOTAL_KEYS = ("total", "total_count", "totalcount", "count", "length")

_Members = Sequence[tuple[str, Any]]
_Picker = Callable[[list[str]], Sequence[str]]


def read_json(text: Text, options: ReadOptions) -> Trace:
    source = Source("JSON objects")
    reader = _Reader(text, options, source)
    trace = build_trace(text, reader.records, options, source)
    for error in reader.absent_columns():
        raise InputError(f"{text.name}: {error}")
    return trace


class _Reader:
    def __init__(self, text: Text, options: ReadOptions, source: Source) -> None:
        self._text = text
        self._options = options
        self._source = source
        self._layouts: dict[tuple[str, ...], tuple[Layout, _Picker] | InputError] = {}
        self._no_layout = Layout((), {})
        self._absent: dict[str, InputError] = {}

    def records(self) -> Iterator[Record]:
        promised: tuple[int, int] | None = None
        wrapped = 0
        for outer in top_values(self._text):
            record = self._record(outer.line, outer.value)
            arrays = self._arrays(outer) if record[1] is self._no_layout else []
            if not arrays:
                yield record
            elif len(arrays) > _MAX_ARRAYS:
                raise self._text.error(
                    outer.line, f"more than {_MAX_ARRAYS} arrays of transfers in one object"
                )
            for name, path, holder in arrays:
                self._source.format = f"JSON objects under {' and '.join(quote(each[0]) for each in arrays)}"
                if len(arrays) == 1 and (total := _total(holder)) is not None:
                    promised = outer.line, total
                if dict(holder).get("has_next_page") is True and "total" not in dict(holder):
                    self._source.notices.append(f"{quote(name)} is one page of a longer list")
                for item in items(self._text, outer, path):
                    wrapped += 1
                    yield self._record(item.line, item.value)
        if promised and promised[1] != wrapped:
            self._source.notices.append(promise_broken(*promised, "object", wrapped))

    def absent_columns(self) -> list[InputError]:
        """An object may lack the key of an optional field, but a key that none has is a mistake."""
        layouts = [known[0] for known in self._layouts.values() if not isinstance(known, InputError)]
        found = {name for layout in layouts for name in layout.positions}
        return [error for name, error in self._absent.items() if name not in found]

    def _arrays(self, outer: Located) -> list[tuple[str, tuple[int, ...], _Members]]:
        """The arrays of transfers in an object that is none itself, or else the array most like one."""
        found = list(_arrays_of_objects(outer.value)) if isinstance(outer.value, tuple) else []
        fitting = [each for each in found if self._record(0, each[0][0])[1] is not self._no_layout]
        chosen = fitting or sorted(found, key=lambda each: len(each[0]) * len(each[0][0]))[-1:]
        return [each[1:] for each in chosen]

    def _record(self, line: int, value: object) -> Record:
        if not isinstance(value, tuple):
            example = '{"src": "a", "dst": "b", "size": 1}'
            return line, self._no_layout, InputError(f"a transfer must be an object, such as {example}")
        members: _Members = value
        known = self._layout(members)
        if isinstance(known, InputError) and any(isinstance(item, tuple) for _, item in members):
            members = list(_flattened(members))
            known = self._layout(members)
        if isinstance(known, InputError):
            return line, self._no_layout, known
        layout, pick = known
        cells = ["" if item is None else item for _, item in members]
        for name, group in layout.positions.items():
            for at in group:
                if name == "depends_on" and isinstance(cells[at], list):
                    if not all(isinstance(each, str) for each in cells[at]):
                        return line, layout, InputError(f"{layout.place(name)} must be a list of names")
                    cells[at] = "".join(LIST_MARK + each for each in cells[at])
                if isinstance(cells[at], bool) and name in FLAG_FIELDS:
                    cells[at] = str(cells[at])
                elif not isinstance(cells[at], str):
                    cause = f"{layout.place(name)} must be text or a number"
                    if name not in OPTIONAL_FIELDS:
                        return line, layout, InputError(cause)
                    layout.problems.setdefault(name, f"line {line}: {cause}")
                    cells[at] = ""
        return line, layout, pick(cells)

    def _layout(self, members: _Members) -> tuple[Layout, _Picker] | InputError:
        keys = tuple([key for key, _ in members])
        if keys not in self._layouts:
            if len(self._layouts) == _MAX_LAYOUTS:
                return InputError(f"more than {_MAX_LAYOUTS:,} different sets of keys")
            try:
                layout = find_layout(keys, self._without_absent(keys))
                if layout.missing():
                    raise InputError(layout.complaint())
            except InputError as error:
                self._layouts[keys] = error
            else:
                layout.by_key = True
                self._layouts[keys] = layout, layout.picker()
        return self._layouts[keys]

    def _without_absent(self, keys: tuple[str, ...]) -> ReadOptions:
        columns, constants = dict(self._options.columns), dict(self._options.constants)
        for name in filter(self._options.columns.__contains__, (*OPTIONAL_FIELDS, "depends_on")):
            others = {field: "" for field in FIELDS if field != name}
            try:
                find_layout(keys, ReadOptions(columns={name: columns[name]}, constants=others))
            except InputError as error:
                self._absent[name] = error
                del columns[name]
                constants[name] = ""
        return replace(self._options, columns=columns, constants=constants)


def _flattened(members: _Members, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, Any]]:
    """`{"file": {"size": 1}}` has the key `file.size`."""
    for key, value in members:
        if isinstance(value, tuple) and depth < _MAX_DEPTH:
            yield from _flattened(value, f"{prefix}{key[:200]}.", depth + 1)
        else:
            yield prefix + key, value


def _arrays_of_objects(
    members: _Members, path: tuple[int, ...] = ()
) -> Iterator[tuple[list[Any], str, tuple[int, ...], _Members]]:
    """Each with its key, its path and the object that holds it."""
    for place, (key, value) in enumerate(members[:100]):
        if isinstance(value, list) and value and isinstance(value[0], tuple):
            yield value, key, (*path, place), members
        elif isinstance(value, tuple) and len(path) + 1 < _MAX_DEPTH:
            yield from _arrays_of_objects(value, (*path, place))


def _total(members: _Members) -> int | None:
    values = {key.casefold(): value for key, value in members if isinstance(value, str) and is_count(value)}
    return next((int(values[key]) for key in _TOTAL_KEYS if key in values), None)
