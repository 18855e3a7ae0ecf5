"""One run of a copy, from the listing to the last transfer."""

import asyncio
import contextlib
from collections.abc import Callable

from controller.client import AsyncClient
from controller.copying.browsing import Browser
from controller.copying.deletions import Deletions
from controller.copying.order import Item, Order
from controller.copying.planning import Comparison
from controller.copying.record import Record
from controller.copying.summary import Summary
from controller.copying.transfers import Transfers

_SHOW_SECONDS = 0.5
_GRACE_SECONDS = 2.0


async def rehearse(client: AsyncClient, browser: Browser, order: Order, summary: Summary) -> list[Item]:
    """What `copy` would delete and send. It raises if the deadline would be refused."""
    transfers = Transfers(client, browser, order, summary)
    await transfers.earlier.recall()
    comparison = Comparison(browser, order, summary)
    with contextlib.closing(comparison.deletions) as deletions:
        items = [item async for page in comparison.pages() for item in page]
        if order.deadline is not None:
            await transfers.promise(items, dry_run=True)
        if _may_delete(deletions, order, summary):
            items += [
                item for page in (*deletions.items.pages(), *deletions.afterwards.pages()) for item in page
            ]
    return sorted(
        (item for item in items if item.is_counted), key=lambda item: (not item.deletes, item.src_path)
    )


async def copy(
    client: AsyncClient,
    browser: Browser,
    order: Order,
    summary: Summary,
    record: Record,
    show: Callable[[int, str | None], None],
) -> None:
    """`show` is told the bytes left now and then, and why they wait if they do."""
    transfers, comparison = Transfers(client, browser, order, summary), Comparison(browser, order, summary)

    async def keep_showing() -> None:
        while True:
            await asyncio.sleep(_SHOW_SECONDS)
            left_bytes = transfers.left_bytes
            show(summary.bytes - summary.copied_bytes if left_bytes is None else left_bytes, transfers.reason)

    tasks = [
        asyncio.create_task(transfers.listen(), name="events"),
        asyncio.create_task(keep_showing(), name="progress"),
        asyncio.create_task(transfers.called_off.wait(), name="cancel"),
        sending := asyncio.create_task(_send(comparison, transfers, order, summary, record)),
        asyncio.create_task(record.keep_up(), name="record"),
        expiry := asyncio.create_task(_outlast(record.seconds_left), name="expiry"),
    ]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
        if transfers.called_off.is_set():
            sending.cancel()
            await asyncio.wait([sending])
            await transfers.call_off()
        elif expiry.done() and not sending.done():
            summary.expired = True
            sending.cancel()
            await asyncio.wait([sending])
            await transfers.give_up()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        comparison.deletions.close()


async def _outlast(seconds: float | None) -> None:
    """A little longer, since the daemon's own endings say more."""
    await (asyncio.Event().wait() if seconds is None else asyncio.sleep(seconds + _GRACE_SECONDS))


async def _send(
    comparison: Comparison, transfers: Transfers, order: Order, summary: Summary, record: Record
) -> None:
    await transfers.earlier.recall()
    await transfers.earlier.reweight()
    async with contextlib.aclosing(comparison.pages()) as pages:
        if order.deadline is not None:
            await transfers.promise([item async for page in pages for item in page])
        else:
            async for page in pages:
                await transfers.submit(page)
                if summary.is_stopped:
                    break
    record.is_whole = not summary.is_stopped and not comparison.deletions.items.count
    await _see_through(comparison, transfers, order, summary)
    if _may_delete(deletions := comparison.deletions, order, summary):
        if deletions.items.count:
            await comparison.check_source()
        for spool in (deletions.items, deletions.afterwards):
            for page in spool.pages():
                await transfers.submit(page)
            await _see_through(comparison, transfers, order, summary)


def _may_delete(deletions: Deletions, order: Order, summary: Summary) -> bool:
    """Only after a whole listing, of which nothing has failed. The summary says why not."""
    count = deletions.items.count
    if summary.is_stopped or summary.failed:
        cause = "the copy did not run to its end" if summary.is_stopped else "something failed"
    elif order.max_delete is not None and count > order.max_delete:
        cause = f"that is more than --max-delete {order.max_delete}"
    else:
        summary.to_delete += count
        return True
    if count:
        summary.not_deleted = f"{count:,} name{'s' * (count != 1)} that the source lacks, since {cause}"
    return not count and not summary.is_stopped


async def _see_through(comparison: Comparison, transfers: Transfers, order: Order, summary: Summary) -> None:
    """Wait for what was submitted, and send again what needs that."""
    while True:
        if order.wait:
            await transfers.follow()
        doubted, transfers.doubted = transfers.doubted, []
        again, transfers.to_repeat = transfers.to_repeat, []
        again += (absent := await comparison.not_in_place(doubted))
        for item in set(doubted).difference(absent):
            summary.count_copied(item)
        if not again or summary.is_stopped:
            return
        folders = comparison.folders_around(again)
        again.sort(key=lambda item: (item.attributes, -item.dst_path.count(b"/")))
        transfers.repeat([*again, *folders])
        await transfers.submit([*again, *folders])
