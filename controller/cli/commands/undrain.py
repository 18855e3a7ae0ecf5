"""`lightloom undrain`."""

from controller.cli.display.events import printable, show
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, error_for, takes_producer
from controller.cli.flags.parts import Part, takes_part

PANEL = "Operate"


@takes_part
@takes_producer
def command(producer: Producer, part: Part, as_json: Json = False) -> None:
    """Put a drained node, switch or fibre back in use.

    Example: lightloom undrain --switch east
    """
    answer = producer.run(lambda client: client.send({"op": "undrain", **part}))
    if as_json:
        show(answer, as_json)
    if answer.event == "rejected":
        raise error_for(answer.code, f"{answer.message} ({answer.code})")
    if not as_json:
        print(printable(f"{answer.message} {'was not drained' if answer.duplicate else 'is back in use'}"))
