"""Goes through a tree at one node, page by page."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from typing import Self

from msgspec.structs import replace

from controller.copying.browsing import Browser, Found, found_in
from controller.copying.rules import Rules
from controller.errors import RunError
from controller.filepaths import Place, join
from controller.protocol.listings import SORTED, Answer, Entry, Side, position, start_after

_MOST_RESTARTS = 5


class SortedWalk:
    """Use it with `async with`. It holds one page, and asks for the next meanwhile.

    It lists what is below `folder`, but all paths start at `base`.
    """

    def __init__(
        self,
        browser: Browser,
        base: Place,
        side: Side,
        folder: bytes = b"",
        is_shallow: bool = False,
        pattern: bytes = b"",
    ) -> None:
        self.page: deque[Found] = deque()
        question = browser.question(Place(base.node, join(base.path, folder)), side)
        self._browser, self._question = browser, replace(question, is_shallow=is_shallow, pattern=pattern)
        self._coming: asyncio.Task[Answer] | None = None
        self._folder, self._least, self._excluded = folder, b"", b"/"

    async def __aenter__(self) -> Self:
        self._coming = asyncio.create_task(self._browser.ask(self._question), name="listing")
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._coming:
            self._coming.cancel()
            await asyncio.gather(self._coming, return_exceptions=True)

    async def pages(self) -> AsyncIterator[list[Entry]]:
        while self._coming:
            yield (await self._turn(self._coming)).found

    async def refill(self) -> bool:
        """Put more into `page`. False at the end."""
        while self._coming and not self.page:
            self.page.extend(found_in(await self._turn(self._coming)))
        return bool(self.page)

    def skip_to(self, path: bytes) -> None:
        """What lies far before this path is not listed at all. The next pages may still have some."""
        if not self._folder or path.startswith(self._folder + b"/"):
            self._least = path[len(self._folder) :].lstrip(b"/")

    def without_excluded(self, page: list[Entry], rules: Rules) -> list[Entry]:
        """Call it for each page."""
        kept = []
        for entry in page:
            if (entry.path + b"/").startswith(self._excluded):
                continue
            # What cannot be read may be a folder.
            is_folder = entry.kind not in ("file", "link", "skipped")
            if entry.path == self._folder or not rules.exclude(entry.path, is_folder):
                kept.append(entry)
            elif is_folder:
                self._excluded = entry.path + b"/"
                self.skip_to(entry.path + b"\x01")
        return kept

    async def _turn(self, coming: asyncio.Task[Answer]) -> Answer:
        answer, self._coming = await coming, None
        if SORTED not in answer.can or (answer.more and not answer.found):
            raise RunError(
                f"the mover at {answer.node} or the daemon was replaced by an older one; run it again"
            )
        if answer.more:
            start = max(start_after(answer.found[-1], self._question.is_shallow), self._least, key=position)
            self._question = replace(self._question, page=self._question.page + 1, start=start)
            await self.__aenter__()
            await asyncio.sleep(0)  # so that the mover works while this page is compared
        if self._folder:
            return replace(answer, found=[each.at(join(self._folder, each.path)) for each in answer.found])
        return answer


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
