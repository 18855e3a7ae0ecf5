"""What a path with wildcards stands for. Its mover does the matching, one level at a time."""

from controller.copying.browsing import Browser
from controller.copying.walks import SortedWalk
from controller.errors import InputError, RunError
from controller.filepaths import Place, join, shown
from controller.protocol.listings import SORTED, Entry
from controller.wildcards import has_wildcards, name_matcher

_MOST_MATCHES = 1_000_000
_LONGEST_PATTERN_BYTES = 1024


async def expand(browser: Browser, place: Place) -> list[Entry]:
    """Sorted, with their paths from the root. At each level, a name that exists as typed wins."""
    found = [Entry(b"", "folder")]
    names = place.path.split(b"/")
    plain = next((depth for depth, name in enumerate(names) if has_wildcards(name)), None)
    if plain is None or SORTED not in browser.abilities[place.node]:
        return []
    # A producer may be allowed nothing above this folder.
    base = Place(place.node, b"/".join(names[:plain]))
    for name in names[plain:]:
        folders = [each.path for each in found if each.kind == "folder"]
        as_typed = await browser.look_up(base, "source", [join(folder, name) for folder in folders])
        found = []
        for folder, entry in zip(folders, (each.entry for each in as_typed), strict=True):
            if entry.kind != "missing" and (entry.kind != "unreadable" or not has_wildcards(name)):
                found.append(entry.at(join(folder, name)))
            elif has_wildcards(name):
                found += await _matches(browser, base, folder, name, _MOST_MATCHES - len(found))
        for each in found:
            if each.kind == "unreadable":
                where = Place(base.node, join(base.path, each.path))
                raise RunError(f"{where} cannot be read: {shown(each.cause.encode())}")
    return [each.at(join(base.path, each.path)) for each in found]


async def _matches(browser: Browser, base: Place, folder: bytes, pattern: bytes, most: int) -> list[Entry]:
    if len(pattern) > _LONGEST_PATTERN_BYTES:
        raise InputError(f"a name with wildcards may have at most {_LONGEST_PATTERN_BYTES:,} bytes")
    name_matcher(pattern)  # so that a wrong one is the user's error, not the mover's
    found: list[Entry] = []
    async with SortedWalk(browser, base, "source", folder, is_shallow=True, pattern=pattern) as walk:
        async for page in walk.pages():
            found += [each for each in page if each.kind != "missing"]
            if len(found) > most:
                raise InputError(f"more than {_MOST_MATCHES:,} names match; give their folder and --include")
    return found
