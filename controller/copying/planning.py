"""Which files and folders a copy takes, and which of them are there already."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from dataclasses import dataclass

from controller.copying.browsing import Browser, Found
from controller.copying.likeness import is_copy, is_locked
from controller.copying.order import Item, Order
from controller.copying.summary import Problem, Summary
from controller.copying.walks import SortedWalk, unsorted_pages
from controller.errors import InputError
from controller.filepaths import Place, join, parse_path, shown
from controller.protocol.grants import ATTRIBUTES
from controller.protocol.listings import SORTED, Entry, position

_MISSING = Found(Entry(b"", "missing"))


@dataclass
class _Folder:
    """One whose contents are being listed."""

    entry: Entry
    there: Found
    is_empty: bool = True
    gets_something: bool = False


class Comparison:
    """It walks both ends at once, and merges them. What is left out goes into the summary."""

    def __init__(self, browser: Browser, order: Order, summary: Summary) -> None:
        self._browser, self._order, self._summary = browser, order, summary
        self._source, self._target = order.source, order.target
        self._keeps_folders = False
        """Both movers can give a folder its mode and time."""
        self._folders: list[_Folder] = []
        self._items: list[Item] = []

    async def pages(self) -> AsyncGenerator[list[Item], None]:
        """What needs a transfer. A folder comes after its contents."""
        browser, source = self._browser, self._source
        ((top, _),) = await browser.look_up(source, "source", [b""])
        (there,) = await browser.look_up(self._target, "destination", [b""])
        self._check(top, there.entry)
        if top.kind == "file":
            if there.entry.kind == "folder" or self._order.into_folder:
                self._target = Place(self._target.node, join(self._target.path, source.path.split(b"/")[-1]))
                (there,) = await browser.look_up(self._target, "destination", [b""])
            self._compare(top, there)
            yield self._take()
            return
        ours, theirs = (browser.abilities[each.node] for each in (source, self._target))
        self._keeps_folders = ATTRIBUTES in ours and ATTRIBUTES in theirs
        async with contextlib.AsyncExitStack() as stack:
            pages, copies = unsorted_pages(browser, source), None
            if SORTED in ours:
                self._folders.append(_Folder(top, there))
                pages = (await stack.enter_async_context(SortedWalk(browser, source, "source"))).pages()
                if SORTED in theirs and there.entry.kind == "folder":
                    copies = await stack.enter_async_context(SortedWalk(browser, self._target, "destination"))
            async for page in pages:
                async for entry, copy in self._paired(page, copies, there.entry.kind == "missing"):
                    self._visit(entry, copy)
                yield self._take()
        while self._folders:
            self._leave_folder()
        yield self._take()

    async def not_in_place(self, items: Sequence[Item]) -> list[Item]:
        """Looks at the destination of these files again."""
        if self._order.compare:
            return list(items)
        copies = await self._browser.look_up(self._target, "destination", [each.entry.path for each in items])
        return [item for item, copy in zip(items, copies, strict=True) if not is_copy(item.entry, copy)]

    def folders_around(self, items: Sequence[Item]) -> list[Item]:
        """The transfers that mend the times of the folders once these have been sent again."""
        paths: set[bytes] = set()
        for item in items if self._keeps_folders else ():
            path = item.entry.path
            while path and (path := path.rpartition(b"/")[0]) not in paths:
                paths.add(path)
        inner_first = sorted(paths, key=position, reverse=True)
        folders = (self._item(Entry(path, "folder"), _MISSING, is_counted=False) for path in inner_first)
        return list(filter(None, folders))

    def _check(self, top: Entry, there: Entry) -> None:
        source, target = self._source, self._target
        if top.kind == "missing":
            raise InputError(f"{source} does not exist under the root of its mover")
        if top.kind == "skipped":
            raise InputError(f"{source} is {shown(top.cause.encode())}, and those are not copied")
        if top.kind not in ("file", "folder"):
            raise InputError(f"{source} cannot be read: {_cause(top)}")
        if top.kind == "folder" and not self._order.recursive:
            raise InputError(f"{source} is a folder; give -r to copy what is in it")
        if (top.kind == "folder" or self._order.into_folder) and there.kind in ("file", "skipped"):
            raise InputError(f"{target} is {shown(there.cause.encode()) or 'a file'}, not a folder")

    async def _paired(
        self, page: list[Entry], copies: SortedWalk | None, target_is_missing: bool
    ) -> AsyncIterator[tuple[Entry, Found | None]]:
        """Each entry with what the destination has there, or with None if it cannot be copied."""
        names = [entry.path if self._can_be_copied(entry) else None for entry in page]
        wanted = [] if copies or target_is_missing else [name for name in names if name is not None]
        looked_up = iter(await self._browser.look_up(self._target, "destination", wanted))
        for entry, name in zip(page, names, strict=True):
            if name is None:
                yield entry, None
            else:
                yield entry, await copies.find(name) if copies else next(looked_up, _MISSING)

    def _can_be_copied(self, entry: Entry) -> bool:
        path, failed = join(self._source.path, entry.path), self._summary.failed
        if entry.kind in ("file", "folder"):
            try:
                return all([parse_path(path), parse_path(join(self._target.path, entry.path))])
            except InputError as error:
                failed.append(Problem(shown(path), "forbidden_path", str(error)))
        elif entry.kind == "skipped":
            self._summary.skipped.append(Problem(shown(path), "skipped", _cause(entry)))
        elif entry.kind == "missing":
            message = f"{Place(self._source.node, path)} went away while it was listed"
            failed.append(Problem(shown(path), "source_missing", message))
        else:
            message = f"{Place(self._source.node, path)} cannot be read: {_cause(entry)}"
            failed.append(Problem(shown(path), "source_unreadable", message))
        return False

    def _visit(self, entry: Entry, there: Found | None) -> None:
        folders = self._folders
        while len(folders) > 1 and not (entry.path + b"/").startswith(folders[-1].entry.path + b"/"):
            self._leave_folder()
        if not folders:
            # An unsorted listing has only the empty folders.
            if there and (entry.kind == "file" or there.entry.kind != "folder"):
                self._compare(entry, there)
        elif entry.path == folders[-1].entry.path:
            # It could not be read to its end, which has been reported. Its transfer would fail too.
            folders.pop()
        else:
            folders[-1].is_empty &= entry.kind == "skipped"
            if there and entry.kind == "folder":
                folders.append(_Folder(entry, there))
            elif there:
                self._compare(entry, there)

    def _compare(self, entry: Entry, there: Found) -> None:
        if is_copy(entry, there) and not self._order.compare:
            self._summary.already_there += 1
        else:
            self._add(self._item(entry, there))

    def _leave_folder(self) -> None:
        folder = self._folders.pop()
        is_counted = folder.is_empty and folder.there.entry.kind != "folder"
        differs = folder.gets_something or not is_copy(folder.entry, folder.there)
        if is_counted or (self._keeps_folders and differs):
            self._add(self._item(folder.entry, folder.there, is_counted))

    def _item(self, entry: Entry, there: Found, is_counted: bool = True) -> Item | None:
        """None for a mover's root, which no transfer can name."""
        src_path, dst_path = (join(place.path, entry.path) for place in (self._source, self._target))
        if not src_path or not dst_path:
            return None
        copy, slash = there.entry, b"/" * (entry.kind == "folder")
        is_in_the_way = copy.kind != "missing" and (copy.kind, copy.size) != (entry.kind, entry.size)
        attributes = self._keeps_folders and entry.kind == "folder"
        return Item(src_path + slash, dst_path + slash, entry, is_in_the_way, attributes, is_counted)

    def _add(self, item: Item | None) -> None:
        if item is None:
            return
        for folder in reversed(self._folders):
            if folder.gets_something:
                break
            folder.gets_something = True
            needs_unlocking = self._keeps_folders and is_locked(folder.entry, folder.there.entry)
            if needs_unlocking and (first := self._item(folder.entry, folder.there, is_counted=False)):
                self._items.append(first._replace(unlocks=True))
        self._items.append(item)
        self._summary.count(item)

    def _take(self) -> list[Item]:
        items, self._items = self._items, []
        return items


def _cause(entry: Entry) -> str:
    if entry.kind in ("skipped", "unreadable"):
        return shown(entry.cause.encode())
    return f"its mover calls it {shown(entry.kind[:40].encode())}, which this release does not know"
