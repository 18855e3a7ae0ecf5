"""Checks the rows of a table, a JSON file or a flow list, and makes a trace of them."""

import contextlib
import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from operator import attrgetter

from controller.errors import InputError, quote
from controller.names import MAX_NAME_LENGTH, check_name
from controller.textfiles import Text
from controller.units import MAX_SIZE_BYTES, parse_size, parse_weight
from controller.workloads.columns import Layout
from controller.workloads.dates import Dates
from controller.workloads.numbers import Numbers, is_number
from controller.workloads.options import FIELDS, MAX_TRANSFERS, ReadOptions
from controller.workloads.releases import Releases
from controller.workloads.trace import Row, Trace
from controller.workloads.writing import unguard

Record = tuple[int, Layout, Sequence[str] | InputError]
"""A row's line, and the cells of `FIELDS` or the reason why it has none."""

_SHOWN_BAD_ROWS = 5


def build_trace(
    text: Text, records: Callable[[], Iterator[Record]], options: ReadOptions, *, semicolons: bool = False
) -> Trace:
    """`records` starts from the top at each call: an ambiguous cell is settled by reading ahead."""

    def cells(*names: str) -> Iterator[str]:
        positions = [FIELDS.index(name) for name in names]
        # A fault further down is reported when the rows themselves get there.
        with contextlib.suppress(InputError):
            for _, _, record in records():
                if not isinstance(record, InputError):
                    yield from (record[at] for at in positions)

    numbers = Numbers(lambda: cells("size", "release", "weight"), options.decimal, semicolons=semicolons)
    releases = Releases(numbers, Dates(lambda: cells("release"), options.date_order))
    builder = _Builder(text, options, numbers, releases)
    for number, record in enumerate(itertools.islice(records(), options.first), 1):
        if number > MAX_TRANSFERS:
            raise InputError(f"{text.name} has more than {MAX_TRANSFERS:,} rows: take some with --first")
        builder.add(number, record)
    return builder.finish()


def finish_trace(text: Text, rows: list[Row], loops: int, notices: list[str]) -> Trace:
    """What every format does last. `loops` counts the transfers dropped for having src = dst."""
    if loops:
        notices = [*notices, f"dropped {counted(loops, 'transfer')} with src = dst"]
    if not rows:
        raise InputError(f"{text.name} holds no transfers" + "".join(f"; {notice}" for notice in notices))
    rows.sort(key=attrgetter("release"))
    return Trace(rows, [*text.notices, *notices])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def clean_name(cell: str) -> str:
    """One spelling for text that looks the same."""
    return unguard(unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ").strip())


class _Builder:
    def __init__(self, text: Text, options: ReadOptions, numbers: Numbers, releases: Releases) -> None:
        self._text = text
        self._options = options
        self._numbers = numbers
        self._releases = releases
        self._layouts: dict[int, Layout] = {}
        self._nodes: dict[str, str] = {}
        self._weights: dict[str, float] = {}
        self._lines_by_id: dict[str, int] = {}
        self._rows: list[tuple[str, str, str, int, float]] = []
        self._release_values: list[Decimal | None] = []
        self._remarks: Counter[str] = Counter()
        self._loops = 0
        self._bad_rows = 0
        self._faults: list[str] = []

    def add(self, number: int, record: Record) -> None:
        line, layout, cells = record
        self._layouts[id(layout)] = layout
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
        id_cell, src_cell, dst_cell, size_cell, release_cell, weight_cell = cells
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
            self._loops += 1
        else:
            self._rows.append((row_id, src, dst, size, weight))
            self._release_values.append(release)

    def _node(self, cell: str) -> str:
        if not (name := clean_name(cell)):
            raise InputError("the node is missing")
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
        row_id = clean_name(cell) if cell else ""
        if not row_id:
            row_id = f"row-{number}" if "id" in layout.positions else str(number)
        elif len(row_id) > MAX_NAME_LENGTH or not row_id.isprintable():
            raise InputError(f"{quote(row_id)} is not printable text of at most {MAX_NAME_LENGTH} characters")
        if row_id in self._lines_by_id:
            raise InputError(
                f"the id {quote(row_id)} is also on line {self._lines_by_id[row_id]}; "
                "to number the rows instead, give --constant id="
            )
        self._lines_by_id[row_id] = line
        return row_id

    def finish(self) -> Trace:
        notices = list(dict.fromkeys(note for layout in self._layouts.values() for note in layout.notices))
        del notices[20:]  # JSON objects may each have keys of their own
        try:
            releases = self._releases.from_time_zero(self._release_values, notices)
        except InputError as error:
            raise InputError(f"{self._text.name}, {self._extreme_lines()}: {error}") from None
        self._lines_by_id.clear()
        self._release_values.clear()
        rows = [
            Row(row_id, src, dst, size, release, weight)
            for (row_id, src, dst, size, weight), release in zip(self._rows, releases, strict=True)
        ]
        notices += [f"{counted(count, 'row')} with {what}" for what, count in self._remarks.items()]
        notices += self._case_notices() + self._faults
        if self._bad_rows:
            notices.append(f"skipped {counted(self._bad_rows, 'bad row')} in all")
        return finish_trace(self._text, rows, self._loops, notices)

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
