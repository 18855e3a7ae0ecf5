"""`lightloom reweight`."""

from typing import Annotated

import typer

from controller.cli.options import Json, parse_flag
from controller.cli.producing import Producer, TransferId, takes_producer
from controller.units import parse_weight

PANEL = "Produce"


@takes_producer
def command(
    producer: Producer,
    transfer_id: TransferId,
    weight: Annotated[
        str, typer.Argument(metavar="WEIGHT", help="The new weight, above 0. A higher one is served sooner.")
    ],
    as_json: Json = False,
) -> None:
    """Change a transfer's weight from the next tick on.

    Example: lightloom reweight nightly-backup 10
    """
    parsed = parse_flag("WEIGHT", parse_weight, weight)
    producer.ask(lambda client: client.reweight(transfer_id, parsed), as_json)
