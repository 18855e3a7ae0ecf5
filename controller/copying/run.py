"""One run of a copy, from the listing to the last transfer."""

import asyncio
import contextlib
from collections.abc import Callable

from controller.client import AsyncClient
from controller.copying.browsing import Browser
from controller.copying.order import Item, Order
from controller.copying.planning import Comparison
from controller.copying.summary import Summary
from controller.copying.transfers import Transfers

_SHOW_SECONDS = 0.5


async def rehearse(client: AsyncClient, browser: Browser, order: Order, summary: Summary) -> list[Item]:
    """What `copy` would send. It raises if the deadline would be refused."""
    transfers = Transfers(client, browser, order, summary)
    await transfers.earlier.recall()
    items = [item async for page in Comparison(browser, order, summary).pages() for item in page]
    if order.deadline is not None:
        await transfers.promise(items, dry_run=True)
    return sorted((item for item in items if item.is_counted), key=lambda item: item.src_path)


async def copy(
    client: AsyncClient,
    browser: Browser,
    order: Order,
    summary: Summary,
    show: Callable[[int, str | None], None],
) -> None:
    """`show` is told the bytes left now and then, and why they wait if they do."""
    transfers = Transfers(client, browser, order, summary)

    async def keep_showing() -> None:
        while True:
            await asyncio.sleep(_SHOW_SECONDS)
            left_bytes = transfers.left_bytes
            show(summary.bytes - summary.copied_bytes if left_bytes is None else left_bytes, transfers.reason)

    tasks = [
        asyncio.create_task(transfers.listen(), name="events"),
        asyncio.create_task(keep_showing(), name="progress"),
        asyncio.create_task(transfers.called_off.wait(), name="cancel"),
        sending := asyncio.create_task(_send(Comparison(browser, order, summary), transfers, order, summary)),
    ]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
        if transfers.called_off.is_set():
            sending.cancel()
            await asyncio.wait([sending])
            await transfers.call_off()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _send(comparison: Comparison, transfers: Transfers, order: Order, summary: Summary) -> None:
    await transfers.earlier.recall()
    await transfers.earlier.reweight()
    async with contextlib.aclosing(comparison.pages()) as pages:
        if order.deadline is not None:
            await transfers.promise([item async for page in pages for item in page])
        else:
            async for page in pages:
                await transfers.submit(page)
                if summary.cancelled:
                    break
    while True:
        if order.wait:
            await transfers.follow()
        doubted, transfers.doubted = transfers.doubted, []
        again, transfers.to_repeat = transfers.to_repeat, []
        again += (absent := await comparison.not_in_place(doubted))
        for item in set(doubted).difference(absent):
            summary.count_copied(item)
        if not again or summary.cancelled:
            return
        folders = comparison.folders_around(again)
        again.sort(key=lambda item: (item.attributes, -item.dst_path.count(b"/")))
        transfers.repeat([*again, *folders])
        await transfers.submit([*again, *folders])
