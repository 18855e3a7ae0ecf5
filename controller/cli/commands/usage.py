"""`lightloom usage`."""

import csv
import json
import sys
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from controller.cli.display.table import Table
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.times import parse_bound
from controller.errors import InputError
from controller.protocol.messages import Event
from controller.units import format_duration, format_size

if TYPE_CHECKING:
    from controller.client.operating import OperatorClient

PANEL = "Operate"
_COLUMNS = ("PRODUCER", "BYTES", "TRANSFERS", "COMPLETED", "FAILED", "CANCELLED", "MEAN FLOW TIME")


class _Row(NamedTuple):
    producer: str
    bytes: int
    transfers: int
    completed: int
    failed: int
    cancelled: int
    mean_flow_time: float | None


@takes_producer
def command(
    producer: Producer,
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Only what ended since then: a date, or 7d for a week ago."),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="WHEN", help="Only what ended before then.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, in bytes and seconds.")] = False,
    as_json: Json = False,
) -> None:
    """Show the bytes, transfers, failures and flow time of each producer. Only an operator sees the others.

    Example: lightloom usage --since 30d --csv
    """
    if as_csv and as_json:
        raise InputError("give --csv or --json, but not both")
    period = {"since": parse_bound("--since", since), "until": parse_bound("--until", until)}

    async def read(client: "OperatorClient") -> list[_Row]:
        return [_row(entry) async for entry in client.entries("usage", period)]

    rows = sorted(producer.run(read), key=lambda row: (-row.bytes, row.producer))
    if as_json:
        for row in rows:
            print(json.dumps(row._asdict()))
    elif as_csv:
        _print_csv(rows)
    elif rows:
        _print_table(rows)
    else:
        print("no transfer has ended" + " in that period" * bool(since or until), file=sys.stderr)


def _row(entry: Event) -> _Row:
    counts = [(entry.counts or {}).get(name, 0) for name in ("completed", "failed", "cancelled")]
    return _Row(
        str(entry.producer),
        int(entry.delivered or 0),
        sum(counts),
        counts[0],
        counts[1],
        counts[2],
        entry.flow_time,
    )


def _print_csv(rows: list[_Row]) -> None:
    from controller.workloads.text.names import guard

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows([_Row._fields, *(row._replace(producer=guard(row.producer)) for row in rows)])


def _print_table(rows: list[_Row]) -> None:
    table = Table(_COLUMNS)
    for row in rows:
        flow_time = "-" if row.mean_flow_time is None else format_duration(row.mean_flow_time)
        table.add([row.producer, format_size(row.bytes), *(f"{count:,}" for count in row[2:6]), flow_time])
    table.flush()
