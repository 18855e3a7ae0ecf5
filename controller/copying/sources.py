"""What a copy takes: one file, one tree, the names of a list, or those that match wildcards."""

import enum
from typing import NamedTuple

from controller.copying.browsing import Browser, Found
from controller.copying.order import Order
from controller.copying.walks import SortedWalk
from controller.copying.wildcards import expand
from controller.errors import InputError, RunError
from controller.filepaths import Place, join, shown
from controller.protocol.grants import DELETE, LINKS
from controller.protocol.listings import SORTED, Entry


class Role(enum.Enum):
    NAMED = "it was asked for"
    ON_THE_WAY = "a folder above one that was asked for"
    AT_THE_DESTINATION = "it was seen only there, in a folder whose contents were asked for"


class Source(NamedTuple):
    """Paths below `source` are copied to the same below `target`."""

    source: Place
    target: Place
    top: Entry
    there: Found
    names: dict[bytes, Role] | None = None
    """Without them, all of it."""
    keeps_top: bool = True
    """The target gets the mode and the time of the source."""


async def sources_of(browser: Browser, order: Order) -> list[Source]:
    """It raises if the copy cannot work."""
    source, target = order.source, order.target
    top = (await browser.find(source, "source")).entry
    there = await browser.find(target, "destination")
    _check_movers(browser, order)
    matches = await expand(browser, source) if top.kind == "missing" and order.names is None else []
    if len(matches) == 1 and matches[0].kind != "folder":
        source, top, matches = Place(source.node, matches[0].path), matches[0].at(b""), []
    if not matches:
        _check_top(order, source, top)
    wants_folder = matches or top.kind == "folder" or order.into_folder
    if wants_folder and there.entry.kind in ("file", "link", "skipped"):
        raise InputError(f"{target} is {described(there.entry)}, not a folder")
    if matches:
        return _by_folder(order, matches, there)
    if top.kind != "folder":
        if there.entry.kind == "folder" or order.into_folder:
            target = Place(target.node, join(target.path, source.path.split(b"/")[-1]))
            there = await browser.find(target, "destination")
        is_excluded = order.rules.exclude(source.path.split(b"/")[-1], False)
        return [] if is_excluded else [Source(source, target, top, there)]
    if order.names is None or (order.recursive and b"" in order.names):
        return [Source(source, target, top, there)]
    return [Source(source, target, top, there, await _listed(browser, order), b"" in order.names)]


def described(entry: Entry) -> str:
    """What it is, or why it cannot be read."""
    if entry.kind in ("skipped", "unreadable"):
        return shown(entry.cause.encode())
    known = {"file": "a file", "folder": "a folder", "link": "a symbolic link"}.get(entry.kind)
    return known or f"its mover calls it {shown(entry.kind[:40].encode())}, which this release does not know"


def _check_movers(browser: Browser, order: Order) -> None:
    for flag, ability, is_given in (("--links", LINKS, order.links), ("--delete", DELETE, order.delete)):
        for node in (order.source.node, order.target.node):
            if is_given and ability not in browser.abilities[node]:
                raise RunError(f"{flag}: the mover at {node}, or the daemon, is of release 0.1; upgrade it")


def _check_top(order: Order, source: Place, top: Entry) -> None:
    if top.kind == "missing":
        raise InputError(f"{source} does not exist under the root of its mover")
    if top.kind == "skipped" or (top.kind == "link" and not order.links):
        unless = " without --links" * (top.kind == "link")
        raise InputError(f"{source} is {described(top)}, and those are not copied{unless}")
    if top.kind not in ("file", "folder", "link"):
        raise InputError(f"{source} cannot be read: {described(top)}")
    if top.kind != "folder" and order.names is not None:
        raise InputError(f"--files-from: {source} is {described(top)}, not the folder that the names are in")
    if top.kind == "folder" and not order.recursive and order.names is None:
        raise InputError(f"{source} is a folder; give -r to copy what is in it")


def _by_folder(order: Order, matches: list[Entry], there: Found) -> list[Source]:
    """Each match goes into the target under its own name."""
    node, taken, folders = order.source.node, dict[bytes, bytes](), dict[bytes, dict[bytes, Role]]()
    for match in matches:
        folder, _, name = match.path.rpartition(b"/")
        if (other := taken.setdefault(name, match.path)) != match.path:
            both = f"{Place(node, other)} and {Place(node, match.path)}"
            raise InputError(f"{both} would have one name in {order.target}")
        folders.setdefault(folder, {})[name] = Role.NAMED
    top = Entry(b"", "folder")
    return [
        Source(Place(node, path), order.target, top, there, names, False) for path, names in folders.items()
    ]


async def _listed(browser: Browser, order: Order) -> dict[bytes, Role]:
    names = dict.fromkeys(order.names or (), Role.NAMED)
    for path, is_opened in (order.names or {}).items():
        if is_opened and not order.recursive and not (path and order.rules.exclude(path, True)):
            names |= await _contents(browser, order, path, names)
    for path in list(names):
        while (path := path.rpartition(b"/")[0]) and path not in names:
            names[path] = Role.ON_THE_WAY
    names.pop(b"", None)
    return names


async def _contents(
    browser: Browser, order: Order, folder: bytes, known: dict[bytes, Role]
) -> dict[bytes, Role]:
    if SORTED not in browser.abilities[order.source.node]:
        raise RunError(f"--files-from: the mover at {order.source.node} is of release 0.1, so give -r")
    names: dict[bytes, Role] = {}
    if order.delete:
        async with SortedWalk(browser, order.target, "destination", folder, is_shallow=True) as walk:
            async for page in walk.pages():
                names |= {each.path: Role.AT_THE_DESTINATION for each in page if each.path not in known}
    async with SortedWalk(browser, order.source, "source", folder, is_shallow=True) as walk:
        async for page in walk.pages():
            for each in page:
                if each.path == folder and each.kind != "missing":
                    raise RunError(f"{order.source}/{shown(folder)} cannot be read: {described(each)}")
                names[each.path] = Role.NAMED
    return names
