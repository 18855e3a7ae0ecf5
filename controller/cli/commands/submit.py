"""`lightloom submit`."""

import uuid
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.display.events import show
from controller.cli.display.progress import require_completed, wait_for_ids
from controller.cli.flags.common import Json, parse_flag
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.trace import TraceSource, takes_reading_flags
from controller.cli.submit_from_file import Sending, read_submissions, submit_file
from controller.cli.times import check_expiry, parse_when
from controller.errors import InputError, RunError
from controller.protocol.messages import Event
from controller.units import parse_size, parse_weight
from controller.workloads.options import ReadOptions

if TYPE_CHECKING:
    from controller.client import AsyncClient, Submission

PANEL = "Produce"


def _if_given(context: typer.Context, value: str) -> str | None:
    """With --from, a weight that was typed must not be mistaken for the default."""
    source = context.get_parameter_source("weight")
    return None if source and source.name == "DEFAULT" else value


@takes_reading_flags
@takes_producer
def command(
    producer: Producer,
    reading: ReadOptions,
    src: Annotated[str | None, typer.Argument(metavar="SRC", help="The node that sends.")] = None,
    dst: Annotated[str | None, typer.Argument(metavar="DST", help="The node that receives.")] = None,
    size: Annotated[
        str | None, typer.Argument(metavar="SIZE", help="Bytes, or a size such as 1.5GB.")
    ] = None,
    weight: Annotated[
        str | None,
        typer.Option(metavar="W", help="Its priority: a higher weight is served sooner.", callback=_if_given),
    ] = "1",
    given_id: Annotated[
        str | None,
        typer.Option(
            "--id",
            metavar="ID",
            help="A name of your own, with which the command is safe to repeat. Default: a random one.",
        ),
    ] = None,
    release: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Do not start before this: +1h, 18:00, a date or Unix seconds."),
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="Join this group, whose transfers are ranked together.")
    ] = None,
    deadline: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="Accept it only if it can be promised by then: +2h, 18:00 or a date."
        ),
    ] = None,
    depends_on: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Start when this transfer or group has completed, and fail if it cannot. May be repeated.",
        ),
    ] = None,
    expire: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Fail it if it has not ended by then: +6h, 06:00 or a date."),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Submit nothing. Say whether it would be accepted, and the earliest deadline."
        ),
    ] = False,
    together: Annotated[
        bool, typer.Option("--together", help="With --from, accept all of the requests or none.")
    ] = False,
    file: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            help="Send the requests in a CSV or JSON file; - is stdin. Safe to repeat.",
        ),
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Show progress until it has completed.")] = False,
    as_json: Json = False,
) -> None:
    """Ask for one transfer, or for a file of them.

    Examples: lightloom submit chicago denver 5GB --wait, or lightloom submit --from requests.csv
    """
    from controller.client import Submission

    parsed_weight = parse_flag("--weight", parse_weight, "1" if weight is None else weight)
    not_before = parse_when("--release", release)
    due = parse_when("--deadline", deadline)
    expires = parse_when("--expire", expire)
    check_expiry(not_before, expires)
    if wait and dry_run:
        raise InputError("--dry-run submits nothing, so there is nothing to --wait for")
    if file is None:
        if src is None or dst is None or size is None:
            raise InputError(
                "give SRC, DST and SIZE, as in: lightloom submit chicago denver 5GB; or --from FILE"
            )
        if reading != ReadOptions():
            raise InputError("the flags for reading files need --from FILE")
        transfer_id = uuid.uuid4().hex[:12] if given_id is None else given_id
        size_bytes = parse_flag("SIZE", parse_size, size)
        one = Submission(
            src,
            dst,
            size_bytes,
            transfer_id,
            parsed_weight,
            not_before,
            group=group,
            deadline=due,
            expire=expires,
            depends_on=depends_on or None,
        )
        _submit_one(producer, one, wait, dry_run, as_json)
        return
    if src is not None or given_id is not None:
        raise InputError("with --from, the file gives the nodes, sizes and ids")
    flags = {
        "weight": None if weight is None else parsed_weight,
        "release": not_before,
        "group": group,
        "deadline": due,
        "expire": expires,
        "depends_on": depends_on or None,
    }
    for_all = {name: value for name, value in flags.items() if value is not None}
    source = TraceSource(file, replace(reading, as_requests=True))
    submit_file(
        producer, read_submissions(source, for_all, dry_run), Sending(wait, together, dry_run), as_json
    )


def _submit_one(producer: Producer, one: "Submission", wait: bool, dry_run: bool, as_json: bool) -> None:
    from controller.client import NoAnswerError, RejectedError

    async def submit(client: "AsyncClient") -> Event:
        try:
            (event,) = await client.submit_many([one], dry_run=dry_run)
        except NoAnswerError as error:
            raise RunError(
                f"{error}. It may yet be accepted; to be sure, repeat with --id {one.id}"
            ) from None
        if event.event == "rejected":
            raise RejectedError(event)
        if wait:
            show(event, as_json)
            (event,) = await wait_for_ids(client, [str(one.id)])
        return event

    try:
        require_completed([producer.ask(submit, as_json)])
    except KeyboardInterrupt:
        producer.advise("If it was accepted, the transfer goes on. To give it up", "cancel", str(one.id))
        raise
