"""Waits for transfers, and meanwhile shows their progress on stderr."""

import contextlib
import sys
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from controller.cli.display.events import describe, printable, progress_text
from controller.errors import RunError
from controller.protocol.messages import Event
from controller.protocol.selections import FINISHED

if TYPE_CHECKING:
    from controller.client import AsyncClient

_REDRAW_SECONDS = 0.5
_LOG_SECONDS = 10.0


async def wait_for_ids(client: "AsyncClient", ids: Sequence[str]) -> list[Event]:
    import asyncio

    left = set(ids)
    total = len(left)

    async def follow() -> None:
        async with contextlib.aclosing(client.events()) as events:
            async for event in events:
                if (event.state or event.event) in FINISHED:
                    left.discard(event.id or "")
                elif event.event == "late" and event.id in left:
                    print(printable(f"warning: {describe(event)}"), file=sys.stderr, flush=True)

    async def count() -> tuple[float, str]:
        ended = total - len(left)
        return 100 * ended / max(1, total), f"{ended:,} of {total:,} transfers have ended"

    following = asyncio.create_task(follow())
    try:
        async with _showing(count if total != 1 else lambda: _of_status(client.status(ids[0]))):
            return await client.wait_many(ids)
    finally:
        following.cancel()


async def wait_for_group(client: "AsyncClient", group: str) -> Event:
    async with _showing(lambda: _of_status(client.group_status(group))):
        return await client.wait_group(group)


def require_completed(ends: Sequence[Event]) -> None:
    counts: Mapping[str, int] = Counter(end.event for end in ends)
    if len(ends) == 1 and ends[0].counts:
        counts = ends[0].counts
    cancelled, failed = counts.get("cancelled", 0), counts.get("failed", 0)
    if sum(counts.values()) == 1 and (cancelled or failed):
        raise RunError("the transfer was cancelled" if cancelled else "the transfer failed")
    if cancelled or failed:
        raise RunError(
            f"of {sum(counts.values()):,} transfers, {cancelled:,} were cancelled and {failed:,} failed"
        )


async def _of_status(asking: Awaitable[Event]) -> tuple[float, str]:
    status = await asking
    return status.percent or 0, progress_text(status)


@contextlib.asynccontextmanager
async def _showing(measure: Callable[[], Awaitable[tuple[float, str]]]) -> AsyncIterator[None]:
    """A terminal gets a bar, and a log gets a line now and then."""
    import asyncio

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    from controller.client import ClientError

    console = Console(stderr=True)
    text_column = TextColumn("{task.description}", markup=False)
    bar = Progress(
        BarColumn(20), text_column, console=console, transient=True, disable=not console.is_terminal
    )
    task = bar.add_task("", total=100)

    async def keep_up() -> None:
        while True:
            await asyncio.sleep(_REDRAW_SECONDS if console.is_terminal else _LOG_SECONDS)
            try:
                percent, text = await measure()
                bar.update(task, completed=percent)
            except ClientError as error:
                text = f"still waiting; {error}"
            bar.update(task, description=printable(text))
            if not console.is_terminal:
                print(printable(text), file=sys.stderr, flush=True)

    keeping_up = asyncio.create_task(keep_up())
    try:
        with bar if console.is_terminal else contextlib.nullcontext():
            yield
    finally:
        keeping_up.cancel()
