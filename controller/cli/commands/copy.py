"""`lightloom copy`."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.flags.common import parse_flag
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.mirror import takes_mirroring
from controller.cli.times import check_expiry, parse_when
from controller.errors import InputError, RunError
from controller.filepaths import parse_place
from controller.protocol.selections import check_group
from controller.units import parse_weight

if TYPE_CHECKING:
    from controller.client.operating import OperatorClient
    from controller.copying.order import Item, Order
    from controller.copying.summary import Summary

PANEL = "Produce"
_DAEMON_PATIENCE_SECONDS = 60
"""Once a daemon has been seen, a copy sits out its restart, or the broker's."""


@takes_producer
@takes_mirroring
def command(
    mirroring: Mapping[str, Any],
    producer: Producer,
    source: Annotated[
        str,
        typer.Argument(
            metavar="NODE:PATH", help="What to copy, under its mover's root. It may have wildcards."
        ),
    ],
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
    release: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="List now, but send nothing before +1h, 18:00 or a date."),
    ] = None,
    expire: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Fail what has not ended by then: +6h, 06:00 or a date."),
    ] = None,
    label: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Its name on the page and in lists.")
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Its transfers' group. Default: one for these two paths."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", "-n", help="Only list what would be sent and deleted.")
    ] = False,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="End once the transfers are accepted.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print nothing unless it goes wrong.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
) -> None:
    """Copy a file, or a folder's contents into a folder, between the movers of two nodes.

    After Ctrl-C the transfers go on. Running it again picks them up, and skips the files that are there.

    Example: lightloom copy -r chicago:run42 denver:archive/run42
    """
    from asyncio import CancelledError

    from controller.cli.display.copy import how_to_go_on, report, say_why_it_waits
    from controller.copying.earlier_runs import name_of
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
        group=None if group is None else parse_flag("--group", check_group, group),
        release=parse_when("--release", release),
        expire=parse_when("--expire", expire),
        label=None if label is None else parse_flag("--label", check_group, label),
        **mirroring,
    )
    check_expiry(order.release, order.expire)
    if order.delete and no_wait:
        raise InputError("--delete waits until all has arrived, so it cannot go with --no-wait")
    if order.delete and not recursive and order.names is None:
        raise InputError("--delete: needs -r or --files-from")
    if order.source.node == order.target.node:
        raise InputError(f"both paths are at {order.source.node}; Lightloom copies between nodes")
    summary, started = Summary(order.group or name_of(order)), time.monotonic()
    try:
        producer.run(lambda client: client.wait_until_online())
        patient = replace(
            producer,
            timeout_seconds=max(producer.timeout_seconds, _DAEMON_PATIENCE_SECONDS),
            tell=None if quiet else say_why_it_waits,
        )
        listed = patient.run(lambda client: _run(producer, client, order, summary, dry_run, quiet))
    except (KeyboardInterrupt, CancelledError, InputError, RunError) as error:
        if summary.unfinished:
            how_to_go_on(summary)
        if isinstance(error, KeyboardInterrupt | CancelledError):
            raise typer.Exit(130 if isinstance(error, KeyboardInterrupt) else 143) from None
        raise
    summary.seconds = time.monotonic() - started
    report(order, summary, listed, as_json, quiet)
    if summary.outcome != "completed":
        raise typer.Exit(1)


async def _run(
    producer: Producer,
    client: "OperatorClient",
    order: "Order",
    summary: "Summary",
    dry_run: bool,
    quiet: bool,
) -> "list[Item] | None":
    """A dry run returns what it would do, and leaves no record."""
    import asyncio
    import signal

    from controller.cli.display.copy import progress, say_why_it_waits
    from controller.copying.browsing import LEAST_PATIENCE_SECONDS, Browser
    from controller.copying.record import Record
    from controller.copying.run import copy, rehearse
    from controller.protocol.topics import Topics

    bus, patience = producer.bus, max(producer.timeout_seconds, LEAST_PATIENCE_SECONDS)
    browser = Browser(bus, client.producer, patience, (lambda _: None) if quiet else say_why_it_waits)
    if dry_run:
        async with browser:
            return await rehearse(client, browser, order, summary)
    if task := asyncio.current_task():
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    room_bytes = bus.room_for_payload(Topics(bus.prefix).request(client.producer))
    async with Record(client, order, summary, room_bytes) as record, browser:
        with progress(summary, quiet) as show:
            await copy(client, browser, record.order, summary, record, show)
    return None
