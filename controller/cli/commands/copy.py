"""`lightloom copy`."""

import json
import sys
import time
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.flags.common import parse_flag
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.times import parse_when
from controller.errors import InputError, RunError
from controller.filepaths import Place, parse_place, shown
from controller.protocol.times import format_moment
from controller.units import format_size, parse_weight

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.copying.order import Item, Order
    from controller.copying.summary import Summary

PANEL = "Produce"
_MOST_LINES = 100
_LEAST_PATIENCE_SECONDS = 15
"""A mover may still be starting, or its disk may be asleep."""
_DAEMON_PATIENCE_SECONDS = 60
"""Once a daemon has been seen, a copy sits out its restart, or the broker's."""


@takes_producer
def command(
    producer: Producer,
    source: Annotated[str, typer.Argument(metavar="NODE:PATH", help="What to copy, under its mover's root.")],
    target: Annotated[str, typer.Argument(metavar="NODE:PATH", help="Where to. Folders are made as needed.")],
    recursive: Annotated[bool, typer.Option("--recursive", "-r", help="Copy what is in a folder.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that differ.")] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also send files whose size and time match, to check them.")
    ] = False,
    weight: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Heavier goes first. Default: 1.")
    ] = None,
    deadline: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="Copy only if all of it can be promised by then: +2h, 18:00 or a date."
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only list what would be sent.")] = False,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="End once the transfers are accepted.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
) -> None:
    """Copy a file, or a folder's contents into a folder, between the movers of two nodes.

    After Ctrl-C the transfers go on. Running it again picks them up, and skips the files that are there.

    Example: lightloom copy -r chicago:run42 denver:archive/run42
    """
    from controller.cli.display.copy import say_why_it_waits
    from controller.copying.earlier_runs import group_of
    from controller.copying.order import Order
    from controller.copying.summary import Summary

    order = Order(
        parse_flag("the source", parse_place, source),
        parse_flag("the destination", parse_place, target),
        into_folder=target.endswith("/"),
        recursive=recursive,
        overwrite=overwrite,
        compare=compare,
        weight=None if weight is None else parse_flag("--weight", parse_weight, weight),
        deadline=parse_when("--deadline", deadline),
        wait=not no_wait,
    )
    if order.source.node == order.target.node:
        raise InputError(f"both paths are at {order.source.node}; Lightloom copies between nodes")
    summary, started = Summary(group_of(order)), time.monotonic()
    try:
        producer.run(lambda client: client.wait_until_online())
        patient = replace(
            producer,
            timeout_seconds=max(producer.timeout_seconds, _DAEMON_PATIENCE_SECONDS),
            tell=say_why_it_waits,
        )
        listed = patient.run(lambda client: _run(producer, client, order, summary, dry_run))
    except (KeyboardInterrupt, InputError, RunError) as error:
        if summary.unfinished:
            print(_how_to_go_on(summary), file=sys.stderr)
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(130) from None
        raise
    summary.seconds = time.monotonic() - started
    _report(order, summary, listed, as_json)
    if summary.failed or summary.cancelled:
        raise typer.Exit(1)


async def _run(
    producer: Producer, client: "AsyncClient", order: "Order", summary: "Summary", dry_run: bool
) -> "list[Item] | None":
    """A dry run returns what it would send."""
    from controller.cli.display.copy import progress, say_why_it_waits
    from controller.copying.browsing import Browser
    from controller.copying.run import copy, rehearse

    patience = max(producer.timeout_seconds, _LEAST_PATIENCE_SECONDS)
    async with Browser(producer.bus, client.producer, patience, say_why_it_waits) as browser:
        if dry_run:
            return await rehearse(client, browser, order, summary)
        with progress(summary) as show:
            await copy(client, browser, order, summary, show)
    return None


def _report(order: "Order", summary: "Summary", listed: "list[Item] | None", as_json: bool) -> None:
    if as_json:
        rows = [
            {"src_path": shown(each.src_path), "dst_path": shown(each.dst_path), "size": each.entry.size}
            for each in listed or ()
        ]
        print(json.dumps(asdict(summary) | ({} if listed is None else {"would_copy": rows})))
        return
    _print_some([f"skipped {order.source.node}:{each.path}: {each.message}" for each in summary.skipped])
    failed = [each for each in summary.failed if not (summary.cancelled and each.code == "cancelled")]
    _print_some([f"failed: {each.message} ({each.code})" for each in failed])
    if summary.cancelled:
        print("The copy was cancelled. To send the rest, run this command again.", file=sys.stderr)
    if summary.late is not None:
        print(f"late: {summary.late}", file=sys.stderr)
    due = "" if summary.deadline is None else f"; due by {format_moment(summary.deadline)}"
    for item in listed or ():
        note = ", but something else is there" if item.is_in_the_way and not order.overwrite else ""
        print(f"{Place(order.target.node, item.dst_path)} ({format_size(item.entry.size)}){note}")
    if listed is not None:
        print(summary.sentence("would copy") + due)
    elif order.wait:
        print(summary.sentence("copied", finished=True))
    else:
        print(summary.sentence("submitted") + due)
        if summary.unfinished:
            print(_how_to_go_on(summary), file=sys.stderr)


def _print_some(lines: list[str]) -> None:
    for line in lines[:_MOST_LINES]:
        print(line, file=sys.stderr)
    if len(lines) > _MOST_LINES:
        print(f"and {len(lines) - _MOST_LINES:,} more, which --json lists", file=sys.stderr)


def _how_to_go_on(summary: "Summary") -> str:
    return (
        "The accepted transfers go on. To watch them and send any others, run this command again.\n"
        f"  To list them:   lightloom list --group {summary.group}\n"
        f"  To cancel them: lightloom cancel --group {summary.group}"
    )
