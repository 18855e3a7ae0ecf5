"""The TRACE argument and the flags that say how to read it, the same in every command.

    @takes_trace
    def command(source: TraceSource, as_json: Json = False) -> None:
        trace = source.read()

The decorator shows Typer the argument and all the flags in place of the first parameter. A command that
returns early, say on a bad config, has not yet spent time on reading.
"""

import io
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from controller.cli.flags.common import parse_flag, takes_flags
from controller.errors import InputError, quote
from controller.units import parse_size
from controller.workloads.options import DateOrder, DecimalMark, Format, ReadOptions, TimeUnit

if TYPE_CHECKING:
    from controller.workloads.trace import Trace


def _flag(name: str, explanation: str, **settings: Any) -> Any:
    return typer.Option(name, help=explanation, rich_help_panel="Reading files", **settings)


Encoding = Annotated[
    str | None,
    _flag("--encoding", "The encoding of a file that is not Unicode, such as cp1251.", metavar="NAME"),
]
Decimals = Annotated[
    DecimalMark | None,
    _flag("--decimal", "The decimal mark, point or comma, if 1,234 or 1.234 is ambiguous.", metavar="MARK"),
]
Names = Annotated[
    Path | None,
    _flag("--names", "A file that names the numbered nodes in order, one on each line.", metavar="FILE"),
]


@dataclass(frozen=True)
class TraceSource:
    path: Path
    options: ReadOptions

    @property
    def name(self) -> str:
        return "stdin" if self.path == Path("-") else str(self.path)

    def read(self, *, slots: bool = False, dry_run: bool = False) -> "Trace":
        """Read the trace, and print what it was taken for and its notices to stderr.

        Unless the command is a `dry_run`, a row that asks for one is refused.
        """
        from controller.workloads.traces.reading import read_trace
        from controller.workloads.traces.request_fields import how_to_ignore

        trace = read_trace(self.path, replace(self.options, slots=slots))
        print_notices(self.name, [trace.summary, *trace.notices])
        for fields in () if dry_run else trace.request_fields.values():
            if fields.dry_run:
                raise InputError(
                    f"{self.name}, line {fields.line}: only submit --dry-run takes a row with dry_run. "
                    + how_to_ignore("dry_run")
                )
        return trace

    def point_to_flags(self, trace: "Trace", **asked: bool) -> None:
        """Say so if the trace has groups or deadlines, which count only with a flag that was not given."""
        found = {"groups": trace.read_groups, "deadlines": trace.read_deadlines}
        unused = [name for name, is_asked in asked.items() if not is_asked and found[name] is not None]
        print_notices(self.name, [f"its {name} are not used unless you give --{name}" for name in unused])


def print_notices(name: str, notices: Iterable[str]) -> None:
    for notice in notices:
        print(f"notice: {name}: {notice}", file=sys.stderr)


def utf8_stdout() -> TextIO:
    """Stdout for a file that we will read back, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def _reading(
    trace_format: Annotated[
        Format | None,
        _flag(
            "--format",
            "The file's format: csv, jsonl, coflow, coflow-weighted, flows, ns3, htsim or key-value. "
            "Default: detected.",
            metavar="NAME",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        _flag(
            "--column",
            "Which column holds a field such as src, dst, size, release or src_path, as in size=fsz. "
            "May be repeated.",
            metavar="FIELD=COLUMN",
        ),
    ] = None,
    constants: Annotated[
        list[str] | None,
        _flag(
            "--constant",
            "Give a field one value in all rows, as in dst=archive. May be repeated.",
            metavar="FIELD=VALUE",
        ),
    ] = None,
    first: Annotated[
        int | None, _flag("--first", "Read only the first N rows, or coflows.", metavar="N", min=1, max=10**9)
    ] = None,
    size_unit: Annotated[
        str | None,
        _flag("--size-unit", "The unit of sizes written without one, such as MB or KiB.", metavar="UNIT"),
    ] = None,
    time_unit: Annotated[
        TimeUnit | None,
        _flag(
            "--time-unit",
            "The unit of times written without one: ps, ns, us, ms, s, min, h, d or excel.",
            metavar="UNIT",
        ),
    ] = None,
    date_order: Annotated[
        DateOrder | None,
        _flag(
            "--date-order", "Whether 01/02/2024 has the day first (dmy) or the month (mdy).", metavar="ORDER"
        ),
    ] = None,
    decimal: Decimals = None,
    encoding: Encoding = None,
    skip_bad_rows: Annotated[
        bool, _flag("--skip-bad-rows", "Count bad rows in a notice instead of stopping at the first.")
    ] = False,
) -> ReadOptions:
    if size_unit:
        parse_flag("--size-unit", parse_size, f"1 {size_unit}")
    return ReadOptions(
        format=trace_format,
        columns=_pairs("--column", columns),
        constants=_pairs("--constant", constants),
        encoding=encoding,
        first=first,
        date_order=date_order,
        decimal=decimal,
        time_unit=time_unit,
        size_unit=size_unit,
        skip_bad_rows=skip_bad_rows,
    )


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given or ():
        field, equals, value = pair.partition("=")
        field = field.strip().casefold()
        if not equals:
            raise InputError(
                f"{flag}: {quote(pair)} needs a field and '=' first, as in {flag} src={pair[:30]}"
            )
        if field in pairs:
            raise InputError(f"{flag}: {quote(field)} is given twice")
        pairs[field] = value.strip()
    return pairs


takes_reading_flags = takes_flags(_reading)


@takes_reading_flags
def _source(
    options: ReadOptions,
    trace: Annotated[
        Path,
        typer.Argument(
            metavar="TRACE",
            help="CSV, JSON, a coflow trace or a packet simulator's flows; may be gzipped; - is stdin.",
        ),
    ],
) -> TraceSource:
    return TraceSource(trace, options)


takes_trace = takes_flags(_source)
