"""What a user can say about a trace that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Format = Literal["csv", "jsonl", "coflow", "coflow-weighted", "flows"]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"]

FIELDS = ("id", "src", "dst", "size", "release", "weight")
MAX_TRACE_BYTES = 512 * 2**20
MAX_TRANSFERS = 10_000_000


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is left as None is worked out from the file."""

    format: Format | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """For a field, the name or number of its column, or several joined by `+`."""
    constants: Mapping[str, str] = field(default_factory=dict)
    """For a field, the value it has in every row."""
    encoding: str | None = None
    first: int | None = None
    """Read only this many records: rows, or coflows."""
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    time_unit: TimeUnit | None = None
    size_unit: str | None = None
    skip_bad_rows: bool = False
