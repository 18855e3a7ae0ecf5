"""`lightloom reweight`."""

from typing import Annotated

import typer

from controller.cli.flags.common import Json, parse_flag
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, Ids, act, takes_choice_of_anybodys
from controller.units import parse_weight

PANEL = "Produce"


@takes_choice_of_anybodys
@takes_producer
def command(
    producer: Producer,
    choice: Choice,
    ids: Ids = None,
    *,
    weight: Annotated[
        str, typer.Argument(metavar="WEIGHT", help="The new weight, above 0. A higher one is served sooner.")
    ],
    as_json: Json = False,
) -> None:
    """Change the weight of transfers from the next tick on.

    Examples: lightloom reweight nightly-backup 10, or lightloom reweight --group run42 10
    """
    parsed = parse_flag("WEIGHT", parse_weight, weight)
    act(producer, choice, ids, as_json, "reweight", weight=parsed)
