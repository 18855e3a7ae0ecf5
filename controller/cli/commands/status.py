"""`lightloom status`."""

from typing import Annotated

import typer

from controller.cli.options import Json
from controller.cli.producing import Producer, printable, takes_producer
from controller.protocol.messages import encode

PANEL = "Produce"


@takes_producer
def command(
    producer: Producer,
    transfer_id: Annotated[
        str | None, typer.Argument(metavar="ID", help="A transfer. Without one, the daemon itself.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how far a transfer is and why it waits, or how the daemon is.

    Example: lightloom status nightly-backup
    """
    if transfer_id is not None:
        producer.ask(lambda client: client.status(transfer_id), as_json)
        return
    daemon = producer.run(lambda client: client.wait_until_online())
    if as_json:
        print(encode(daemon, as_json=True).decode())
        return
    print(f"{daemon.state} at {producer.bus.broker}")
    for line in (*daemon.problems, *(f"dead port: {node}:{port}" for node, port in daemon.dead_ports)):
        print(printable(line))
