"""Which files a copy takes, and which of them are there already."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import NamedTuple

from controller.copying.browsing import Browser
from controller.copying.summary import Problem, Summary
from controller.errors import InputError
from controller.filepaths import Place, join, parse_path, shown
from controller.protocol.listings import Entry

_COARSE_NANOSECONDS = (1, 100, 1000, 10**9, 2 * 10**9)
"""The steps in which file systems keep times."""


@dataclass(frozen=True)
class Order:
    """What the user asked for."""

    source: Place
    target: Place
    into_folder: bool = False
    """The target ended in a slash."""
    recursive: bool = False
    overwrite: bool = False
    compare: bool = False
    weight: float | None = None
    deadline: float | str | None = None
    wait: bool = True


class Item(NamedTuple):
    src_path: bytes
    dst_path: bytes
    entry: Entry
    is_in_the_way: bool
    """Something of another size, or another kind, has its name."""


class Comparison:
    def __init__(self, browser: Browser, order: Order, summary: Summary) -> None:
        self._browser, self._order, self._summary = browser, order, summary

    async def pages(self) -> AsyncIterator[list[Item]]:
        """What is left out goes into the summary."""
        source, target = self._order.source, self._order.target
        (top,), (there,) = [await self._browser.look_up(each, [b""]) for each in (source, target)]
        self._check(top, there)
        if top.kind == "file":
            if there.kind == "folder" or self._order.into_folder:
                target = Place(target.node, join(target.path, source.path.rpartition(b"/")[2]))
                (there,) = await self._browser.look_up(target, [b""])
            yield self._items(target, [top], [there])
            return
        async for page in self._browser.walk(source):
            entries = [entry for entry in page if self._can_be_copied(entry)]
            copies = [there] * len(entries)
            if there.kind != "missing":
                copies = await self._browser.look_up(target, [entry.path for entry in entries])
            yield self._items(target, entries, copies)

    def _check(self, top: Entry, there: Entry) -> None:
        source, target = self._order.source, self._order.target
        if top.kind == "missing":
            raise InputError(f"{source} does not exist under the root of its mover")
        if top.kind == "skipped":
            raise InputError(f"{source} is {shown(top.cause.encode())}, and those are not copied")
        if top.kind == "unreadable":
            raise InputError(f"{source} cannot be read: {shown(top.cause.encode())}")
        if top.kind == "folder" and not self._order.recursive:
            raise InputError(f"{source} is a folder; give -r to copy what is in it")
        if (top.kind == "folder" or self._order.into_folder) and there.kind in ("file", "skipped"):
            raise InputError(f"{target} is {shown(there.cause.encode()) or 'a file'}, not a folder")

    def _can_be_copied(self, entry: Entry) -> bool:
        path, cause = join(self._order.source.path, entry.path), shown(entry.cause.encode())
        if entry.kind == "skipped":
            self._summary.skipped.append(Problem(shown(path), "skipped", cause))
        elif entry.kind == "unreadable":
            message = f"{Place(self._order.source.node, path)} cannot be read: {cause}"
            self._summary.failed.append(Problem(shown(path), "source_unreadable", message))
        else:
            try:
                return all([parse_path(path), parse_path(join(self._order.target.path, entry.path))])
            except InputError as error:
                self._summary.failed.append(Problem(shown(path), "forbidden_path", str(error)))
        return False

    def _items(self, target: Place, entries: list[Entry], copies: list[Entry]) -> list[Item]:
        items = []
        for entry, copy in zip(entries, copies, strict=True):
            fits = (copy.kind, copy.size) == (entry.kind, entry.size)
            if fits and (entry.kind == "folder" or (_is_same_time(entry, copy) and not self._order.compare)):
                self._summary.already_there += entry.kind == "file"
                continue
            slash = b"/" * (entry.kind == "folder")
            paths = (join(place.path, entry.path) + slash for place in (self._order.source, target))
            items.append(Item(next(paths), next(paths), entry, copy.kind != "missing" and not fits))
        return items


def _is_same_time(original: Entry, copy: Entry) -> bool:
    return any(copy.mtime_ns == original.mtime_ns // step * step for step in _COARSE_NANOSECONDS)
