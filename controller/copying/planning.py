"""Walks both ends of a copy at once, and pairs what the source has with what the destination has."""

import contextlib
from collections.abc import AsyncGenerator, Sequence

from controller.copying.browsing import Browser, Found
from controller.copying.deletions import Deletions
from controller.copying.differences import MISSING, Differences, folders_around
from controller.copying.likeness import is_copy
from controller.copying.order import Item, Order
from controller.copying.sources import Role, Source, sources_of
from controller.copying.summary import Summary
from controller.copying.walks import SortedWalk, unsorted_pages
from controller.errors import RunError
from controller.filepaths import Place, join
from controller.protocol.grants import ATTRIBUTES, DELETE
from controller.protocol.listings import MAX_NAMES, SORTED, Entry, position


class Comparison:
    """What is left out goes into the summary."""

    def __init__(self, browser: Browser, order: Order, summary: Summary) -> None:
        self.deletions = Deletions()
        self._browser, self._order, self._summary = browser, order, summary
        self._sources: list[Place] = []

    async def pages(self) -> AsyncGenerator[list[Item], None]:
        """What needs a transfer, apart from `deletions`. A folder comes after its contents."""
        for source in await sources_of(self._browser, self._order):
            self._sources.append(source.source)
            abilities = {each for each in (SORTED, ATTRIBUTES, DELETE) if self._both_can(each)}
            is_sorted = SORTED in self._browser.abilities[source.source.node]
            found = Differences(source, self._order, self._summary, self.deletions, abilities, is_sorted)
            if source.top.kind != "folder":
                found.visit(source.top, source.there)
            else:
                pages = self._tree(found, b"", source.there) if source.names is None else self._named(found)
                async with contextlib.aclosing(pages):
                    async for page in pages:
                        yield page
            found.finish()
            yield found.take()

    async def check_source(self) -> None:
        """Before anything is deleted. A source that has gone may have been half gone in its listing."""
        for place in self._sources:
            top = (await self._browser.find(place, "source")).entry
            if top.kind == "missing" or top.kind == "unreadable":
                raise RunError(f"{place} has gone since it was listed, so nothing is deleted")

    async def not_in_place(self, items: Sequence[Item]) -> list[Item]:
        """Looks at the destination of these files again."""
        if self._order.compare:
            return list(items)
        target = self._order.target
        names = [each.dst_path[len(target.path) :].strip(b"/") for each in items]
        copies = zip(items, await self._browser.look_up(target, "destination", names), strict=True)
        return [item for item, copy in copies if item.deletes or not is_copy(item.entry, copy)]

    def folders_around(self, items: Sequence[Item]) -> list[Item]:
        """The transfers that mend the times of the folders once these have been sent again."""
        return folders_around(items, self._order) if self._both_can(ATTRIBUTES) else []

    def _both_can(self, ability: str) -> bool:
        ends = self._order.source, self._order.target
        return all(ability in self._browser.abilities[end.node] for end in ends)

    async def _tree(
        self, found: Differences, folder: bytes, there: Found
    ) -> AsyncGenerator[list[Item], None]:
        """All that is below one folder."""
        browser, rules, (source, target, *_) = self._browser, self._order.rules, found.source
        if SORTED not in browser.abilities[source.node]:
            async for page in unsorted_pages(browser, Place(source.node, join(source.path, folder))):
                entries = [each.at(join(folder, each.path)) for each in page]
                kept = [e for e in entries if not rules.exclude_on_the_way(e.path, e.kind == "folder")]
                await self._look_up(found, kept, there)
                yield found.take()
            return
        async with contextlib.AsyncExitStack() as stack:
            originals, copies = (
                await stack.enter_async_context(SortedWalk(browser, source, "source", folder)),
                None,
            )
            if self._both_can(SORTED) and there.entry.kind == "folder":
                copies = await stack.enter_async_context(SortedWalk(browser, target, "destination", folder))
            async for page in originals.pages():
                entries = originals.without_excluded(page, rules) if rules else page
                if copies is None:
                    await self._look_up(found, entries, there)
                else:
                    waiting = copies.page
                    for entry in entries:
                        is_next = waiting and waiting[0].entry.path == entry.path
                        found.visit(
                            entry,
                            waiting.popleft() if is_next else await self._seek(found, copies, entry.path),
                        )
                yield found.take()
            if copies and self._order.delete:
                await self._seek(found, copies, None)

    async def _seek(self, found: Differences, copies: SortedWalk, path: bytes | None) -> Found:
        """Go on to this path at the destination, or to the end. The source lacks what lies between."""
        deletes, wanted, page = self._order.delete, position(path or b""), copies.page
        if path and not deletes:
            copies.skip_to(path)
        while page or await copies.refill():
            if path and position(page[0].entry.path) >= wanted:
                return page.popleft() if page[0].entry.path == path else MISSING
            extra = page.popleft().entry
            if deletes and (spared := found.visit_extra(extra)):
                copies.skip_to(spared + b"\x01")
        return MISSING

    async def _look_up(self, found: Differences, entries: Sequence[Entry], there: Found) -> None:
        names = [] if there.entry.kind == "missing" else [entry.path for entry in entries]
        copies = iter(await self._browser.look_up(found.source.target, "destination", names))
        for entry in entries:
            found.visit(entry, next(copies, MISSING))

    async def _named(self, found: Differences) -> AsyncGenerator[list[Item], None]:
        source, order = found.source, self._order
        roles = source.names or {}
        paths, walked = sorted(roles, key=position), b"/"
        for start in range(0, len(paths), MAX_NAMES):
            some = paths[start : start + MAX_NAMES]
            originals = await self._browser.look_up(source.source, "source", some)
            copies = await self._browser.look_up(source.target, "destination", some)
            for path, entry, there in zip(some, (each.entry for each in originals), copies, strict=True):
                role, is_folder = roles[path], entry.kind == "folder"
                if (path.startswith(walked) and entry.kind != "missing") or (
                    role is Role.ON_THE_WAY and not is_folder
                ):
                    continue
                if role is Role.AT_THE_DESTINATION:
                    found.visit_extra(there.entry.at(path))
                elif role is Role.NAMED and order.rules.exclude(path, is_folder):
                    continue
                elif is_folder and not order.recursive and order.names is None:
                    found.skip(path, "a folder; give -r to copy it")
                else:
                    found.visit(entry.at(path), there, is_named=True)
                if is_folder and role is Role.NAMED and order.recursive:
                    walked = path + b"/"
                    async with contextlib.aclosing(self._tree(found, path, there)) as pages:
                        async for page in pages:
                            yield page
                elif not is_folder and there.entry.kind == "folder" and order.delete:
                    await self._extras_below(found, source, path)
            yield found.take()

    async def _extras_below(self, found: Differences, source: Source, folder: bytes) -> None:
        async with SortedWalk(self._browser, source.target, "destination", folder) as copies:
            await self._seek(found, copies, None)
