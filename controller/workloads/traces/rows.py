"""Checks the rows of a table, a JSON file or a flow list, and makes a trace of them."""

import contextlib
import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
from msgspec import structs

from controller.errors import InputError, quote
from controller.names import MAX_NAME_LENGTH, check_name
from controller.textfiles import Text
from controller.units import MAX_SIZE_BYTES, format_size, parse_size, parse_weight
from controller.workloads.dependencies import Dependencies
from controller.workloads.options import FIELDS, MAX_TRANSFERS, ReadOptions
from controller.workloads.text.dates import Dates
from controller.workloads.text.headers import Layout
from controller.workloads.text.names import clean_name
from controller.workloads.text.numbers import Numbers, is_number
from controller.workloads.text.stated_counts import counted
from controller.workloads.trace import NO_GROUP, Groups, RequestFields, Row, Trace
from controller.workloads.traces.depends_on import Entry, resolve
from controller.workloads.traces.release_times import Releases, TimeBase
from controller.workloads.traces.request_fields import how_to_ignore, read_request_fields

Record = tuple[int, Layout, Sequence[str] | InputError]
"""A row's line, and the cells of `FIELDS` or the reason why it has none."""

_SHOWN_BAD_ROWS = 5
_ZERO = re.compile(r"\s*0+(?:[.,]0*)?(?:e[+-]?0+)? ?(?:(?:[kmgtp]i?)?b(?:ytes?)?)?\s*", re.IGNORECASE)
# A URL, or `host:/path` as scp and rsync spell it.
_ADDRESS = re.compile(
    r"(?:[a-z][a-z\d+.-]*://(?:[^/@]*@)?(\[[\da-f:.]+\]|[^/:?#@\s]+)(?::\d*)?(?:[/?#]|$))"
    r"|(?:[\w.-]+@)?([\w.-]{2,}):/(?!/)",
    re.IGNORECASE,
)


@dataclass
class Source:
    """What a format knows of its file. Its reader may add to it while the rows are read."""

    format: str
    notices: list[str] = field(default_factory=list)
    semicolons: bool = False
    resolve: Callable[[Sequence[Entry], Sequence[Entry]], Dependencies | None] | None = None
    """For a format with its own way to make transfers wait. It is given the kept and the dropped rows."""


def build_trace(
    text: Text, records: Callable[[], Iterator[Record]], options: ReadOptions, source: Source
) -> Trace:
    """`records` starts from the top at each call: an ambiguous cell is settled by reading ahead."""

    def cells(*names: str) -> Iterator[str]:
        positions = [FIELDS.index(name) for name in names]
        # A fault further down is reported when the rows themselves get there.
        with contextlib.suppress(InputError):
            for _, _, record in records():
                if not isinstance(record, InputError):
                    yield from (record[at] for at in positions)

    def numbers(*more: str) -> Numbers:
        names = "size", "release", "weight", *more
        return Numbers(lambda: cells(*names), options.decimal, semicolons=source.semicolons)

    # Deadlines have a reader of their own, so that they have no say in how the other columns are read.
    deadlines = Releases(numbers("deadline"), Dates(lambda: cells("release", "deadline"), options.date_order))
    others = numbers()
    releases = Releases(others, Dates(lambda: cells("release"), options.date_order), options.date_order)
    builder = _Builder(text, options, others, releases, deadlines)
    for number, record in enumerate(itertools.islice(records(), options.first), 1):
        if number > MAX_TRANSFERS:
            raise InputError(f"{text.name} has more than {MAX_TRANSFERS:,} rows: take some with --first")
        builder.add(number, record)
    return builder.finish(source)


def finish_trace(
    text: Text, trace: Trace, taken_for: str, *, loops: int, empty: int, slots: bool = False
) -> Trace:
    """What every format does last. `loops` and `empty` count the transfers that were dropped."""
    notices = list(trace.notices)
    for count, reason in ((loops, "with src = dst"), (empty, "of size 0")):
        if count:
            notices.append(f"dropped {counted(count, 'transfer')} {reason}")
    if not len(trace):
        raise InputError(f"{text.name} holds no transfers" + "".join(f"; {notice}" for notice in notices))
    total = float(trace.size.sum(dtype=np.float64))
    found = [
        counted(len(trace), "transfer"),
        counted(len(trace.node_names), "node"),
        f"{total:,.0f} slots" if slots else format_size(total),
    ]
    if trace.read_groups:
        found.append(counted(len(trace.read_groups.names), "group"))
    if trace.read_producers:
        found.append(counted(len(trace.read_producers.names), "producer"))
    if trace.dependencies:
        waiting = sum(map(bool, trace.dependencies.needed[: len(trace)]))
        found += [f"{waiting:,} waiting for others"] * bool(waiting)
    summary = f"read as {taken_for}: {', '.join(found)}"
    return replace(trace, summary=summary, notices=[*text.notices, *notices])


def _label(name: str) -> str:
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(f"{quote(name)} is not printable text of at most {MAX_NAME_LENGTH} characters")
    return name


class _Builder:
    def __init__(
        self, text: Text, options: ReadOptions, numbers: Numbers, releases: Releases, deadlines: Releases
    ) -> None:
        self._text = text
        self._options = options
        self._numbers = numbers
        self._releases = releases
        self._deadlines = deadlines
        self._layouts: dict[int, Layout] = {}
        self._nodes: dict[str, str] = {}
        self._weights: dict[str, float] = {}
        self._lines_by_id: dict[str, int] = {}
        self._rows: list[tuple[str, str, str, int, float]] = []
        self._release_values: list[Decimal | None] = []
        self._labels: dict[str, dict[int, str]] = {"group": {}, "producer": {}}
        self._deadline_values: dict[int, tuple[int, Decimal]] = {}
        self._depends_on: dict[int, str] = {}
        self._dropped: list[Entry] = []
        self._request_fields: dict[int, RequestFields] = {}
        self._problems: dict[str, str] = {}
        self._remarks: Counter[str] = Counter()
        self._address_notice = ""
        self._sizes_name_units = False
        self._loops = 0
        self._empty = 0
        self._bad_rows = 0
        self._faults: list[str] = []
        # Numbered rows of two files must not be taken for the same requests.
        self._id_prefix = ""
        if options.as_requests:
            self._id_prefix = f"{hashlib.sha256(text.content.encode(errors='replace')).hexdigest()[:8]}-"

    def add(self, number: int, record: Record) -> None:
        line, layout, cells = record
        if id(layout) not in self._layouts:
            self._layouts[id(layout)] = layout
            if self._options.as_requests and (title := layout.path_column()):
                raise InputError(
                    f"{self._text.name}, line {line}: no file would be copied, as {quote(title)} is "
                    f"neither src_path nor dst_path. Choose those with --column. {how_to_ignore('src_path')}"
                )
        try:
            if isinstance(cells, InputError):
                raise InputError(f"line {line}: {cells}")
            self._add(number, line, layout, cells)
        except InputError as error:
            if not self._options.skip_bad_rows:
                raise InputError(f"{self._text.name}, {error}") from None
            self._bad_rows += 1
            if self._bad_rows <= _SHOWN_BAD_ROWS:
                self._faults.append(f"skipped {error}")

    def _add(self, number: int, line: int, layout: Layout, cells: Sequence[str]) -> None:
        id_cell, src_cell, dst_cell, size_cell, release_cell, weight_cell = cells[:6]
        group_cell, deadline_cell, producer_cell, *request_cells, depends_on = cells[6:]
        asked = None
        if any(request_cells):
            asked = read_request_fields(request_cells, line, layout, self._options.as_requests)
        if size_cell[:1] in "0 " and _ZERO.fullmatch(size_cell):
            if not (asked and asked.src_path):
                self._empty += 1
                row_id = clean_name(id_cell) or self._numbered(number, layout)
                self._dropped.append(Entry(row_id, clean_name(group_cell), depends_on, line))
                return
            asked, size_cell = structs.replace(asked, is_empty=True), "1 B"
        name = "src"
        try:
            src = self._nodes.get(src_cell) or self._node(src_cell)
            name = "dst"
            dst = self._nodes.get(dst_cell) or self._node(dst_cell)
            name = "size"
            size = self._size(size_cell, layout)
            name = "release"
            release = self._release(release_cell, layout)
            name = "weight"
            weight = self._weights.get(weight_cell) or self._weight(weight_cell, layout)
            name = "id"
            row_id = self._id(id_cell, number, line, layout)
        except InputError as error:
            raise InputError(f"line {line}, {layout.place(name)}: {error}") from None
        if src == dst:
            if asked and asked.src_path and self._options.as_requests:
                raise InputError(f"line {line}, {layout.place('dst')}: a file must go to another node")
            self._loops += 1
            self._dropped.append(Entry(row_id, clean_name(group_cell), depends_on, line))
            return
        if depends_on.strip():
            self._depends_on[len(self._rows)] = depends_on
        if group_cell:
            self._add_optional("group", group_cell, line, layout)
        if producer_cell:
            self._add_optional("producer", producer_cell, line, layout)
        if deadline_cell:
            self._add_optional("deadline", deadline_cell, line, layout)
        if asked:
            self._request_fields[len(self._rows)] = asked
        self._rows.append((row_id, src, dst, size, weight))
        self._release_values.append(release)

    def _add_optional(self, name: str, cell: str, line: int, layout: Layout) -> None:
        if name in self._problems or not cell.strip():
            return
        try:
            if name in self._labels:
                self._labels[name][len(self._rows)] = _label(clean_name(cell))
            else:
                unit = self._options.time_unit or layout.units.get(name) or layout.units.get("release", "")
                self._deadline_values[len(self._rows)] = line, self._deadlines.parse(cell.strip(), unit)
        except InputError as error:
            self._problems[name] = f"line {line}, {layout.place(name)}: {error}"

    def _node(self, cell: str) -> str:
        if not (name := clean_name(cell)):
            raise InputError("the node is missing")
        if "/" in name and (address := _ADDRESS.match(name)):
            if self._options.as_requests and name[address.end() :]:
                raise InputError(
                    f"the path in {quote(name)} would not be copied: give the node alone, "
                    "and the paths as src_path and dst_path"
                )
            name = (address[1] or address[2]).casefold()
            self._address_notice = self._address_notice or f"a URL stands for its host, such as {quote(name)}"
        self._nodes[cell] = check_name(name)
        return name

    def _size(self, cell: str, layout: Layout) -> int:
        column_unit = self._options.size_unit or layout.units.get("size", "")
        in_bytes = column_unit in ("", "B", "BYTES")
        if in_bytes and len(cell) <= 18 and cell.isdecimal() and (size := int(cell)):
            return size
        if not cell.strip():
            raise InputError("the size is missing")
        if not is_number(cell):
            raise InputError(f'{quote(cell)} is not a size, such as 1500 or "1.5 GB"')
        value, unit = self._numbers.quantity(cell, whole=in_bytes)
        self._sizes_name_units |= bool(unit)
        value *= parse_size(f"1 {unit or column_unit}")
        if not 1 <= value <= MAX_SIZE_BYTES:
            raise InputError(f"{quote(cell)} is not between 1 and 2^60 bytes")
        if in_bytes and not unit and value % 1:
            self._remarks["a size that was rounded up to a whole number; is --size-unit missing?"] += 1
        return math.ceil(value)

    def _release(self, cell: str, layout: Layout) -> Decimal | None:
        if cell.strip():
            unit = self._options.time_unit or layout.units.get("release", "")
            return self._releases.parse(cell.strip(), unit)
        if "release" in layout.positions:
            self._remarks["no release, taken as time zero"] += 1
        return None

    def _weight(self, cell: str, layout: Layout) -> float:
        if not cell.strip():
            if "weight" in layout.positions:
                self._remarks["no weight, taken as 1"] += 1
            return 1.0
        weight = parse_weight(str(self._numbers.number(cell)))
        if len(self._weights) < 10_000:
            self._weights[cell] = weight
        return weight

    def _id(self, cell: str, number: int, line: int, layout: Layout) -> str:
        row_id = (_label(clean_name(cell)) if cell else "") or self._numbered(number, layout)
        if row_id in self._lines_by_id:
            raise InputError(
                f"the id {quote(row_id)} is also on line {self._lines_by_id[row_id]}; "
                "to number the rows instead, give --constant id="
            )
        self._lines_by_id[row_id] = line
        return row_id

    def _numbered(self, number: int, layout: Layout) -> str:
        return self._id_prefix + (f"row-{number}" if "id" in layout.positions else str(number))

    def _dependencies(self, source: Source, order: list[int]) -> Dependencies | None:
        if not self._depends_on and not source.resolve:
            return None
        kept = [
            Entry(
                row[0], self._labels["group"].get(at), self._depends_on.get(at, ""), self._lines_by_id[row[0]]
            )
            for at, row in zip(order, map(self._rows.__getitem__, order), strict=True)
        ]
        try:
            if source.resolve:
                return source.resolve(kept, self._dropped)
            if "group" in self._problems:
                raise InputError(self._problems["group"])
            return resolve(kept, self._dropped, self._id_prefix, closed=not self._options.as_requests)
        except InputError as error:
            raise InputError(f"{self._text.name}, {error}") from None

    def finish(self, source: Source) -> Trace:
        notices = list(dict.fromkeys(note for layout in self._layouts.values() for note in layout.notices))
        del notices[20:]  # JSON objects may each have keys of their own
        notices += dict.fromkeys(source.notices)
        place = self._releases.as_written if self._options.as_requests else self._releases.from_time_zero
        try:
            base, releases = place(self._release_values, notices)
        except InputError as error:
            raise InputError(f"{self._text.name}, {self._extreme_lines()}: {error}") from None
        order = sorted(range(len(releases)), key=releases.__getitem__)
        dependencies = self._dependencies(source, order)
        self._lines_by_id.clear()
        self._release_values.clear()
        rows = [Row(*self._rows[at][:4], releases[at], self._rows[at][4]) for at in order]
        for layout in self._layouts.values():
            self._problems = layout.problems | self._problems
        groups, deadlines = self._labelled("group", order), self._deadline_seconds(base, releases, notices)
        notices += [f"{counted(count, 'row')} with {what}" for what, count in self._remarks.items()]
        notices += filter(None, [self._address_notice, *self._case_notices(), *self._faults])
        notices += [f"the {name}s cannot be used: {problem}" for name, problem in self._problems.items()]
        if self._labels["producer"] and self._options.as_requests:
            notices.append("its producers are not used: all rows are sent under one name, that of --producer")
        if self._bad_rows:
            notices.append(f"skipped {counted(self._bad_rows, 'bad row')} in all")
        asked = self._request_fields
        trace = replace(
            Trace.from_rows(rows),
            read_groups=groups,
            read_producers=self._labelled("producer", order),
            read_deadlines=np.array(deadlines)[order] if deadlines else None,
            request_fields={place: asked[at] for place, at in enumerate(order) if at in asked}
            if asked
            else {},
            problems={name: f"{self._text.name}, {problem}" for name, problem in self._problems.items()},
            dependencies=dependencies,
            time_zero=base.zero,
            file_order=np.argsort(order),
            notices=notices,
        )
        taken_for = f"{source.format} ({self._columns_and_units(base)})"
        return finish_trace(
            self._text, trace, taken_for, loops=self._loops, empty=self._empty, slots=self._options.slots
        )

    def _labelled(self, column: str, order: list[int]) -> Groups | None:
        if not self._labels[column] or column in self._problems:
            return None
        known: dict[str, int] = {}
        names = map(self._labels[column].get, order)
        numbers = [known.setdefault(name, len(known)) if name else NO_GROUP for name in names]
        return Groups(np.array(numbers, np.int32), list(known))

    def _deadline_seconds(self, base: TimeBase, releases: list[float], notices: list[str]) -> list[float]:
        """In the order of the file, or none at all."""
        if not self._deadline_values or "deadline" in self._problems:
            return []
        seconds = [math.inf] * len(releases)
        if self._options.as_requests:
            lines, values = zip(*self._deadline_values.values(), strict=True)
            try:
                written = dict(
                    zip(
                        self._deadline_values,
                        self._deadlines.as_written(list(values), notices)[1],
                        strict=True,
                    )
                )
            except InputError as error:
                self._problems["deadline"] = f"line {lines[0]}: {error}"
                return []
            return [written.get(at, math.inf) for at in range(len(releases))]
        for at, (line, value) in self._deadline_values.items():
            try:
                seconds[at] = self._deadlines.deadline(value, base, releases[at])
            except InputError as error:
                self._problems["deadline"] = f"line {line}: {error}"
                return []
        if early := sum(deadline < release for deadline, release in zip(seconds, releases, strict=True)):
            self._remarks["a deadline before the release; both count from time zero"] = early
        return seconds

    def _columns_and_units(self, base: TimeBase) -> str:
        layout = next((layout for layout in self._layouts.values() if layout.positions), Layout((), {}))
        slots = self._options.slots
        size_unit = self._options.size_unit or layout.units.get("size") or ("slots" if slots else "bytes")
        sizes = "sizes with units" if self._sizes_name_units else f"sizes in {size_unit}"
        time_unit = self._options.time_unit or layout.units.get("release") or ("slots" if slots else "s")
        releases = f"releases as {base.kind}" if base.kind else f"releases in {time_unit}"
        if "release" not in layout.positions and "release" not in layout.constants:
            releases = "all released at 0"
        return f"{layout.describe()}; {sizes}; {releases}"

    def _extreme_lines(self) -> str:
        known = [pair for pair in zip(self._release_values, self._rows, strict=True) if pair[0] is not None]
        earliest, latest = (self._lines_by_id[pick(known)[1][0]] for pick in (min, max))
        return f"lines {earliest} and {latest}"

    def _case_notices(self) -> list[str]:
        spellings: dict[str, str] = {}
        for name in self._nodes.values():
            if (other := spellings.setdefault(name.casefold(), name)) != name:
                return [f"{other!r} and {name!r} differ only in letter case, and count as two nodes"]
        return []
