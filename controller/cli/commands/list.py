"""`lightloom list`."""

import contextlib
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.display.events import printable, show
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, takes_choice
from controller.cli.times import format_wait
from controller.errors import InputError
from controller.filepaths import shown
from controller.protocol.files import path_bytes
from controller.protocol.messages import Event
from controller.protocol.times import format_moment
from controller.units import format_size

if TYPE_CHECKING:
    from controller.client import AsyncClient

PANEL = "Produce"
_ROWS_AT_ONCE = 1000
_TRANSFER_COLUMNS = ("ID", "STATE", "FROM", "TO", "SIZE", "DONE", "WEIGHT", "GROUP", "FINISH", "FILE")
_GROUP_COLUMNS = ("GROUP", "STATE", "TRANSFERS", "UNFINISHED", "FAILED", "SIZE", "DONE", "FINISH")


@takes_choice
@takes_producer
def command(
    producer: Producer,
    choice: Choice,
    groups: Annotated[bool, typer.Option("--groups", help="List groups, not transfers.")] = False,
    limit: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after N entries.")] = None,
    as_json: Json = False,
) -> None:
    """List this producer's transfers, finished or not, in the order in which they were accepted.

    Example: lightloom list --state unfinished --node denver
    """
    if groups and set(choice.tests) - {"state"}:
        raise InputError("--groups can be filtered by --state only")
    table = _Table(_GROUP_COLUMNS if groups else _TRANSFER_COLUMNS)

    async def print_entries(client: "AsyncClient") -> int:
        count = 0
        found = client.groups(choice.tests.get("state")) if groups else client.list(**choice.tests)
        async with contextlib.aclosing(found) as entries:
            async for entry in entries:
                if as_json:
                    show(entry, as_json)
                else:
                    table.add(_group_cells(entry) if groups else _transfer_cells(entry))
                if (count := count + 1) == limit:
                    break
        return count

    try:
        if not producer.run(print_entries) and not as_json:
            what = "groups" if groups else "transfers"
            print(
                f"the producer {producer.name} has no {'such ' * bool(choice.tests)}{what}", file=sys.stderr
            )
    finally:
        table.flush()


class _Table:
    """Prints as it goes, so a long list needs no memory. Columns widen when they must."""

    def __init__(self, header: Sequence[str]) -> None:
        self._header, self._rows = [header], list[Sequence[str]]()
        self._widths = [0] * len(header)

    def add(self, cells: Sequence[str]) -> None:
        self._rows.append(list(map(printable, cells)))
        if len(self._rows) == _ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            rows, self._header, self._rows = self._header + self._rows, [], []
            self._widths = [
                max(width, *map(len, cells)) for width, *cells in zip(self._widths, *rows, strict=True)
            ]
            print(
                "\n".join("  ".join(map(str.ljust, row, self._widths)).rstrip() for row in rows), flush=True
            )


def _transfer_cells(entry: Event) -> Sequence[str]:
    names = (each or "-" for each in (entry.id, entry.state, entry.src, entry.dst))
    return (
        *names,
        *_progress(entry),
        f"{entry.weight or 0:g}",
        entry.group or "-",
        _finish(entry) + " (late)" * bool(entry.late),
        shown(path_bytes(entry.src_path)) if entry.src_path else "",
    )


def _group_cells(entry: Event) -> Sequence[str]:
    counts = entry.counts or {}
    numbers = (
        f"{each:,}" for each in (sum(counts.values()), counts.get("unfinished", 0), counts.get("failed", 0))
    )
    return str(entry.group), str(entry.state), *numbers, *_progress(entry), _finish(entry)


def _progress(entry: Event) -> tuple[str, str]:
    return format_size(entry.size or 0), f"{int(entry.percent or 0)}%"


def _finish(entry: Event) -> str:
    if entry.completion is not None:
        return format_moment(entry.completion)
    return entry.code or "-" if entry.estimate is None else f"in about {format_wait(entry.estimate)}"
