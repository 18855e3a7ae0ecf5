"""`lightloom submit`."""

import uuid
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import Json, parse_flag
from controller.cli.producing import Producer, show, takes_producer
from controller.errors import RunError
from controller.protocol.messages import Event
from controller.units import parse_size, parse_weight

if TYPE_CHECKING:
    from controller.client import AsyncClient

PANEL = "Produce"


@takes_producer
def command(
    producer: Producer,
    src: Annotated[str, typer.Argument(metavar="SRC", help="The node that sends.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="The node that receives.")],
    size: Annotated[str, typer.Argument(metavar="SIZE", help="Bytes, or a size such as 1.5GB.")],
    weight: Annotated[
        str, typer.Option(metavar="W", help="Its priority: a higher weight is served sooner.")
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
        str | None, typer.Option(metavar="TIME", help="Not before this: Unix seconds or ISO 8601.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Stay until it has completed.")] = False,
    as_json: Json = False,
) -> None:
    """Ask for one transfer.

    Example: lightloom submit chicago denver 5GB --wait
    """
    from controller.client import NoAnswerError

    size_bytes, parsed_weight = (
        parse_flag("SIZE", parse_size, size),
        parse_flag("--weight", parse_weight, weight),
    )
    transfer_id = uuid.uuid4().hex[:12] if given_id is None else given_id
    not_before = float(release) if release and release.replace(".", "", 1).isdecimal() else release

    async def submit(client: "AsyncClient") -> Event:
        try:
            event = await client.submit(
                src, dst, size_bytes, id=transfer_id, weight=parsed_weight, release=not_before
            )
        except NoAnswerError as error:
            raise RunError(
                f"{error}. It may yet be accepted; to be sure, repeat with --id {transfer_id}"
            ) from None
        if wait:
            show(event, as_json)
            event = await client.wait(transfer_id)
        return event

    if producer.ask(submit, as_json).event == "cancelled":
        raise RunError("the transfer was cancelled")
