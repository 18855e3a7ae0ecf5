"""`lightloom cancel`."""

from controller.cli.choosing import Choice, Ids, act, takes_choice
from controller.cli.options import Json
from controller.cli.producing import Producer, takes_producer

PANEL = "Produce"


@takes_choice
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Give up transfers that have not completed.

    Example: lightloom cancel nightly-backup
    """
    act(
        producer,
        choice,
        ids,
        as_json,
        "cancelled",
        lambda client, named: client.cancel_many(named),
        lambda client: client.cancel_all(**choice.tests),
    )
