"""`lightloom list`."""

import contextlib
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.display.events import show
from controller.cli.display.table import Table
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, takes_choice_of_anybodys
from controller.cli.times import format_wait
from controller.errors import InputError
from controller.filepaths import shown
from controller.protocol.files import path_bytes
from controller.protocol.messages import Event
from controller.protocol.times import format_moment
from controller.units import format_duration, format_size

if TYPE_CHECKING:
    from controller.client.operating import OperatorClient

PANEL = "Produce"
_TRANSFER_COLUMNS = ("ID", "STATE", "FROM", "TO", "SIZE", "DONE", "WEIGHT", "GROUP", "FINISH", "FILE")
_GROUP_COLUMNS = ("GROUP", "STATE", "TRANSFERS", "UNFINISHED", "FAILED", "SIZE", "DONE", "FINISH", "COPY")
_RUN_COLUMNS = ("STARTED", "OUTCOME", "TOOK", "COPIED", "SIZE", "DELETED", "FAILED", "GROUP", "COPY", "CAUSE")


@takes_choice_of_anybodys
@takes_producer
def command(
    producer: Producer,
    choice: Choice,
    groups: Annotated[bool, typer.Option("--groups", help="List groups, not transfers.")] = False,
    runs: Annotated[bool, typer.Option("--runs", help="List the runs of copy, with their outcomes.")] = False,
    limit: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after N entries.")] = None,
    as_json: Json = False,
) -> None:
    """List this producer's transfers, finished or not, in the order in which they were accepted.

    Examples: lightloom list --state unfinished --node denver, or lightloom list --all-producers
    """
    if groups and set(choice.tests) - {"state"}:
        raise InputError("--groups can be filtered by --state only")
    what = "runs" if runs else "groups" if groups else "transfers"
    columns, cells = {
        "runs": (_RUN_COLUMNS, _run_cells),
        "groups": (_GROUP_COLUMNS, _group_cells),
        "transfers": (_TRANSFER_COLUMNS, _transfer_cells),
    }[what]
    table = Table(("PRODUCER",) * bool(choice.others) + columns)

    async def print_entries(client: "OperatorClient") -> int:
        count = 0
        found = client.entries("list", {**choice.tests, **choice.others, "groups": groups, "runs": runs})
        async with contextlib.aclosing(found) as entries:
            async for entry in entries:
                if as_json:
                    show(entry, as_json)
                else:
                    owner = [entry.producer] if entry.producer else []
                    table.add([*owner, *cells(entry)])
                if (count := count + 1) == limit:
                    break
        return count

    try:
        if not producer.run(print_entries) and not as_json:
            owner = choice.others.get("owner", None if choice.others else producer.name)
            subject = f"the producer {owner} has" if owner else "there are"
            print(f"{subject} no {'such ' * bool(choice.tests)}{what}", file=sys.stderr)
    finally:
        table.flush()


def _transfer_cells(entry: Event) -> Sequence[str]:
    names = (each or "-" for each in (entry.id, entry.state, entry.src, entry.dst))
    return (
        *names,
        *_progress(entry),
        f"{entry.weight or 0:g}",
        entry.group or "-",
        _finish(entry) + " (late)" * bool(entry.late) + _sequel(entry),
        shown(path_bytes(entry.src_path)) if entry.src_path else "",
    )


def _group_cells(entry: Event) -> Sequence[str]:
    counts = entry.counts or {}
    numbers = (
        f"{each:,}" for each in (sum(counts.values()), counts.get("unfinished", 0), counts.get("failed", 0))
    )
    return str(entry.group), str(entry.state), *numbers, *_progress(entry), _finish(entry), _copy(entry)


def _run_cells(entry: Event) -> Sequence[str]:
    counts, started = entry.counts or {}, entry.release or 0
    return (
        format_moment(started),
        str(entry.code or entry.state) + _sequel(entry),
        "-" if entry.completion is None else format_duration(max(0, round(entry.completion - started, 1))),
        f"{counts.get('copied', 0):,}",
        format_size(entry.delivered or 0),
        *(f"{counts.get(name, 0):,}" for name in ("deleted", "failed")),
        str(entry.group),
        _copy(entry),
        next((each.message for each in (*(entry.entries or ()), entry) if each.message), ""),
    )


def _copy(entry: Event) -> str:
    ends = f"{entry.src}:{entry.src_path} > {entry.dst}:{entry.dst_path}" if entry.run else ""
    return f"{entry.label} ({ends})" if entry.label else ends


def _sequel(entry: Event) -> str:
    return f" ({entry.sequel})" if entry.sequel else ""


def _progress(entry: Event) -> tuple[str, str]:
    return format_size(entry.size or 0), f"{int(entry.percent or 0)}%"


def _finish(entry: Event) -> str:
    if entry.completion is not None:
        return format_moment(entry.completion)
    return entry.code or "-" if entry.estimate is None else f"in about {format_wait(entry.estimate)}"
