"""`lightloom wait`."""

from typing import TYPE_CHECKING

from controller.cli.display.events import show
from controller.cli.display.progress import require_completed, wait_for_group, wait_for_ids
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.filters import Choice, Ids, takes_choice
from controller.protocol.messages import Event

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.client.submissions import Filter

PANEL = "Produce"


@takes_choice
@takes_producer
def command(producer: Producer, choice: Choice, ids: Ids = None, as_json: Json = False) -> None:
    """Wait until transfers have ended. Exit with 1 if any was cancelled or failed.

    A filter covers the transfers that match it now, and --all those that are unfinished now.
    With --group alone, it also waits for members that join later.

    Example: lightloom wait --group run42
    """
    choice.check_against(ids)

    async def wait(client: "AsyncClient") -> list[Event]:
        if list(choice.tests) == ["group"]:
            return [await wait_for_group(client, str(choice.tests["group"]))]
        tests: Filter = choice.tests or {"state": "unfinished"}
        return await wait_for_ids(client, ids or [each.id async for each in client.list(**tests) if each.id])

    ends = producer.run(wait)
    for end in ends:
        show(end, as_json)
    require_completed(ends)
