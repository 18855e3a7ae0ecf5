"""`lightloom pause`."""

from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, Ids, act, takes_choice_of_anybodys

PANEL = "Produce"


@takes_choice_of_anybodys
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Stop transfers until they are resumed. They keep their progress, also across a restart.

    Example: lightloom pause --node denver
    """
    act(producer, choice, ids, as_json, "pause")
