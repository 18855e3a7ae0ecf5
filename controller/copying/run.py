"""One run of a copy, from the listing to the last transfer."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from controller.client import AsyncClient
from controller.copying.browsing import Browser
from controller.copying.planning import Comparison, Item, Order
from controller.copying.summary import Summary
from controller.copying.transfers import Transfers


async def _needed(browser: Browser, order: Order, summary: Summary) -> AsyncIterator[list[Item]]:
    """What needs a transfer, page by page. It is counted in the summary."""
    async for items in Comparison(browser, order, summary).pages():
        files = sum(item.entry.kind == "file" for item in items)
        summary.files += files
        summary.folders += len(items) - files
        summary.bytes += sum(item.entry.size for item in items)
        yield items


async def rehearse(client: AsyncClient, browser: Browser, order: Order, summary: Summary) -> list[Item]:
    """What `copy` would send. It raises if the deadline would be refused."""
    transfers = Transfers(client, order, summary)
    await transfers.recall()
    items = sorted([item async for items in _needed(browser, order, summary) for item in items])
    if order.deadline is not None:
        await transfers.promise(items, dry_run=True)
    return items


async def copy(
    client: AsyncClient,
    browser: Browser,
    order: Order,
    summary: Summary,
    show: Callable[[int, str | None], None],
) -> None:
    """`show` is told the bytes left now and then, and why they wait if they do."""
    transfers = Transfers(client, order, summary)
    listening = asyncio.create_task(transfers.listen(), name="events")
    try:
        await transfers.recall()
        await transfers.reweight()
        if order.deadline is not None:
            await transfers.promise(
                [item async for items in _needed(browser, order, summary) for item in items]
            )
        else:
            async for items in _needed(browser, order, summary):
                await transfers.submit(items)
                show(summary.bytes - summary.copied_bytes, None)
        if order.wait:
            await transfers.follow(show)
    finally:
        listening.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await listening
