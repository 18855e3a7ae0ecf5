"""`lightloom cancel`."""

from controller.cli.options import Json
from controller.cli.producing import Producer, TransferId, takes_producer

PANEL = "Produce"


@takes_producer
def command(producer: Producer, transfer_id: TransferId, as_json: Json = False) -> None:
    """Give up a transfer that has not completed.

    Example: lightloom cancel nightly-backup
    """
    producer.ask(lambda client: client.cancel(transfer_id), as_json)
