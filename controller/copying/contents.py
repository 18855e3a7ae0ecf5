"""What `ls` shows of a place."""

from collections.abc import AsyncIterator

from controller.copying.browsing import Browser
from controller.copying.walks import SortedWalk
from controller.copying.wildcards import expand
from controller.errors import InputError, RunError
from controller.filepaths import Place
from controller.protocol.listings import SORTED, Entry


async def contents(browser: Browser, place: Place, recursive: bool) -> AsyncIterator[Entry]:
    """A folder's entries have paths from that folder. A file, and what wildcards match, from the root."""
    top = (await browser.find(place, "source")).entry
    if SORTED not in browser.abilities[place.node]:
        raise RunError(f"the mover at {place.node}, or the daemon, is of release 0.1; upgrade it")
    if top.kind == "folder":
        async for entry in _below(browser, place, b"", recursive):
            yield entry
        return
    named = await expand(browser, place) if top.kind == "missing" else [top.at(place.path)]
    if not named:
        raise InputError(f"{place} does not exist under the root of its mover")
    for each in named:
        yield each
        if recursive and each.kind == "folder":
            async for entry in _below(browser, Place(place.node, b""), each.path, recursive):
                yield entry


async def _below(browser: Browser, base: Place, folder: bytes, recursive: bool) -> AsyncIterator[Entry]:
    async with SortedWalk(browser, base, "source", folder, is_shallow=not recursive) as walk:
        async for page in walk.pages():
            for entry in page:
                if entry.kind != "missing":
                    yield entry
