"""`lightloom pause`."""

from controller.cli.choosing import Choice, Ids, act, takes_choice
from controller.cli.options import Json
from controller.cli.producing import Producer, takes_producer

PANEL = "Produce"


@takes_choice
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Stop transfers until they are resumed. They keep their progress, also across a restart.

    Example: lightloom pause --node denver
    """
    act(
        producer,
        choice,
        ids,
        as_json,
        "paused",
        lambda client, named: client.pause_many(named),
        lambda client: client.pause_all(**choice.tests),
    )
