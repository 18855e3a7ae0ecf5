"""`lightloom ls`."""

import json
import stat
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.flags.common import parse_flag
from controller.cli.flags.connection import Producer, takes_producer
from controller.filepaths import parse_place, shown
from controller.protocol.listings import Entry
from controller.units import format_size

if TYPE_CHECKING:
    from controller.client import AsyncClient

PANEL = "Produce"
_LETTERS = {"file": "-", "folder": "d", "link": "l"}


@takes_producer
def command(
    producer: Producer,
    where: Annotated[
        str, typer.Argument(metavar="NODE:PATH", help="Under its mover's root. It may have wildcards.")
    ],
    long: Annotated[bool, typer.Option("--long", "-l", help="With modes, sizes and times in UTC.")] = False,
    recursive: Annotated[
        bool, typer.Option("--recursive", "-r", "-R", help="Also what is in its folders.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each entry.")] = False,
) -> None:
    """List the files at a node. A folder's name ends in a slash.

    Example: lightloom ls -l chicago:run42
    """
    from controller.cli.display.copy import say, say_why_it_waits
    from controller.copying.browsing import LEAST_PATIENCE_SECONDS, Browser
    from controller.copying.contents import contents

    place = parse_flag("NODE:PATH", parse_place, where)

    async def print_entries(client: "AsyncClient") -> int:
        unreadable, patience = 0, max(producer.timeout_seconds, LEAST_PATIENCE_SECONDS)
        async with Browser(producer.bus, client.producer, patience, say_why_it_waits) as browser:
            async for entry in contents(browser, place, recursive):
                if entry.kind == "unreadable":
                    unreadable += 1
                    say(f"{shown(entry.path) or place} cannot be read: {entry.cause}")
                else:
                    print(_as_json(entry) if as_json else _line(entry, long))
        return unreadable

    if producer.run(print_entries):
        raise typer.Exit(1)


def _line(entry: Entry, long: bool) -> str:
    name = shown(entry.path) + "/" * (entry.kind == "folder")
    if not long:
        return name
    mode = _LETTERS.get(entry.kind, "?") + ("?" * 9 if entry.mode is None else stat.filemode(entry.mode)[1:])
    size = format_size(entry.size) if entry.kind == "file" else "-"
    if entry.kind == "link":
        mode, name = "lrwxrwxrwx", f"{name} -> {shown(entry.link)}"
    return f"{mode}  {size:>8}  {_moment(entry):<19}  {name}"


def _moment(entry: Entry) -> str:
    try:
        moment = datetime.fromtimestamp(entry.time_ns // 10**9, UTC)
    except (ValueError, OverflowError, OSError):
        return "-"
    return "-" if entry.kind == "skipped" else f"{moment:%Y-%m-%d %H:%M:%S}"


def _as_json(entry: Entry) -> str:
    if entry.kind == "skipped":
        return json.dumps({"path": shown(entry.path), "kind": "special"})
    fields = {"path": shown(entry.path), "kind": entry.kind, "size": entry.size, "mtime": entry.time_ns / 1e9}
    return json.dumps(fields | ({"link": shown(entry.link)} if entry.link else {"mode": entry.mode}))
