"""Goes through a tree at one node, page by page."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from typing import Self

from msgspec.structs import replace

from controller.copying.browsing import Browser, Found, found_in
from controller.errors import RunError
from controller.filepaths import Place
from controller.protocol.listings import SORTED, Answer, Entry, Side, position, start_after

_MOST_RESTARTS = 5


class SortedWalk:
    """Use it with `async with`. It holds one page, and asks for the next meanwhile."""

    def __init__(self, browser: Browser, base: Place, side: Side) -> None:
        self._browser, self._question = browser, browser.question(base, side)
        self._coming: asyncio.Task[Answer] | None = None
        self._page: deque[Found] = deque()

    async def __aenter__(self) -> Self:
        self._coming = asyncio.create_task(self._browser.ask(self._question), name="listing")
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._coming:
            self._coming.cancel()
            await asyncio.gather(self._coming, return_exceptions=True)

    async def pages(self) -> AsyncIterator[list[Entry]]:
        while self._coming:
            yield [each.entry for each in await self._turn(self._coming)]

    async def find(self, path: bytes) -> Found:
        """Ask in the order of the walk. What lies far between two paths is not listed at all."""
        wanted, page = position(path), self._page
        while True:
            while page and position(page[0].entry.path) < wanted:
                page.popleft()
            if page or not self._coming:
                return page[0] if page and page[0].entry.path == path else Found(Entry(path, "missing"))
            page.extend(await self._turn(self._coming, path))

    async def _turn(self, coming: asyncio.Task[Answer], wanted: bytes = b"") -> list[Found]:
        answer, self._coming = await coming, None
        if SORTED not in answer.can or (answer.more and not answer.found):
            raise RunError(
                f"the mover at {answer.node} or the daemon was replaced by an older one; run it again"
            )
        if answer.more:
            start = max(start_after(answer.found[-1]), wanted, key=position)
            self._question = replace(self._question, page=self._question.page + 1, start=start)
            await self.__aenter__()
        return found_in(answer)


async def unsorted_pages(browser: Browser, base: Place) -> AsyncIterator[list[Entry]]:
    """From a mover of release 0.1: the files and empty folders, each once, even if the mover restarts."""
    seen: set[bytes] = set()
    for _ in range(_MOST_RESTARTS):
        question = replace(browser.question(base, "source"), side="")
        while not (answer := await browser.ask(question)).lost:
            entries = [each.entry for each in found_in(answer)]
            yield [entry for entry in entries if entry.path not in seen]
            if not answer.more:
                return
            seen.update(entry.path for entry in entries)
            question = replace(question, page=question.page + 1)
    raise RunError(f"the mover at {base.node} keeps forgetting the listing: it restarts, or has too many")
