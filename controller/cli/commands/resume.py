"""`lightloom resume`."""

from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, Ids, act, takes_choice_of_anybodys

PANEL = "Produce"


@takes_choice_of_anybodys
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Let paused transfers run again.

    Example: lightloom resume --all
    """
    act(producer, choice, ids, as_json, "resume")
