"""`lightloom resume`."""

from controller.cli.choosing import Choice, Ids, act, takes_choice
from controller.cli.options import Json
from controller.cli.producing import Producer, takes_producer

PANEL = "Produce"


@takes_choice
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Let paused transfers run again.

    Example: lightloom resume --all
    """
    act(
        producer,
        choice,
        ids,
        as_json,
        "resumed",
        lambda client, named: client.resume_many(named),
        lambda client: client.resume_all(**choice.tests),
    )
