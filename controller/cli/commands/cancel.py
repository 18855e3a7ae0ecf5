"""`lightloom cancel`."""

from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, Ids, act, takes_choice_of_anybodys

PANEL = "Produce"


@takes_choice_of_anybodys
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Give up transfers that have not completed.

    Example: lightloom cancel nightly-backup
    """
    act(producer, choice, ids, as_json, "cancel")
