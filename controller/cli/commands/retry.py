"""`lightloom retry`."""

from typing import TYPE_CHECKING

from controller.cli.display.events import printable, show, transfers
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, takes_choice
from controller.errors import InputError, RunError
from controller.protocol.messages import Event

if TYPE_CHECKING:
    from controller.client.operating import OperatorClient

PANEL = "Produce"


@takes_choice
@takes_producer
def command(producer: Producer, choice: Choice, as_json: Json = False) -> None:
    """Submit failed transfers again, and mark them as retried.

    It leaves out deletions, and the failures that were superseded, mended or retried before.

    Example: lightloom retry --group nightly --since 12h
    """
    if not choice.tests and not choice.everything:
        raise InputError("give a filter such as --group NAME, or --all")

    async def retry(client: "OperatorClient") -> list[Event]:
        return [page async for page in client.pages("retry", {**choice.tests, "all": True})]

    pages = producer.run(retry)
    count = sum(page.count or 0 for page in pages)
    if as_json:
        show(Event("applied", None, count=count), as_json)
    else:
        print(f"retried {transfers(count)}")
    if rejected := sum((page.counts or {}).get("rejected", 0) for page in pages):
        first = next(page.message for page in pages if page.message)
        raise RunError(printable(f"the daemon rejected {transfers(rejected)}, such as {first}"))
