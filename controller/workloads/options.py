"""What a user can say about a trace that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Format = Literal["csv", "jsonl", "coflow", "coflow-weighted", "flows", "ns3", "htsim", "key-value"]
Collective = Literal["ring-allreduce", "all-to-all"]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
TimeUnit = Literal["ps", "ns", "us", "ms", "s", "min", "h", "d", "excel"]

ROW_FIELDS = ("id", "src", "dst", "size", "release", "weight")
FILE_FIELDS = ("src_path", "dst_path", "checksum", "overwrite", "attributes")
FLAG_FIELDS = ("overwrite", "attributes", "dry_run")
REQUEST_FIELDS = (*FILE_FIELDS, "dry_run", "op", "batch", "batch_size", "symlink", "delete", "expire")
OPTIONAL_FIELDS = ("group", "deadline", "producer", *REQUEST_FIELDS)
"""A fault in one of these stops only a command that uses the field."""
FIELDS = (*ROW_FIELDS, *OPTIONAL_FIELDS, "depends_on")
MAX_TRACE_BYTES = 512 * 2**20
MAX_TRANSFERS = 10_000_000
FIRST_UNIX_SECONDS = 10**8
"""No trace starts three years after its own time zero, and no log is from before 1973."""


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
    slots: bool = False
    """Bare numbers count slots. That changes what the reader says, and no value."""
    as_requests: bool = False
    """Keep dates as Unix seconds, and give rows without an id one that no other file's row has."""
