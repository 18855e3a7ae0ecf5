"""The field `depends_on`: its check, and an order of submits in which each follows what it names."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from controller.errors import InputError, describe_cycle, quote

MOST_NAMES = 1000
_MOST_CHARACTERS = 50_000
"""Of all the names of one request, which must fit into a message."""


class Naming(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def group(self) -> str | None: ...
    @property
    def depends_on(self) -> Sequence[str] | None: ...


class Order(NamedTuple):
    places: list[int]
    stuck: list[int]
    """Those that are left out, because they are on a cycle or wait for one."""
    cycle: str | None
    """One of the cycles, in words."""


def check_depends_on(value: object) -> tuple[str, ...] | None:
    """A list of names, or a single one."""
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        raise InputError("must be a list of ids and names of groups")
    if len(names) > MOST_NAMES:
        raise InputError(f"has {len(names):,} names, and the limit is {MOST_NAMES:,}; name a group instead")
    for name in names:
        if not isinstance(name, str) or not name or not name.isprintable():
            shown = quote(name) if isinstance(name, str | int | float) else "one of its entries"
            raise InputError(f"{shown} is not text of one or more printable characters")
    if sum(len(name.encode()) for name in names) > _MOST_CHARACTERS:
        raise InputError(f"its names have more than {_MOST_CHARACTERS:,} bytes; name a group instead")
    return tuple(dict.fromkeys(names)) or None


def in_dependency_order(submits: Sequence[Naming]) -> Order:
    """Each comes after the transfers that it names, and after all members of the groups. Else none moves."""
    bearers: dict[str, list[int]] = defaultdict(list)
    for place, submit in enumerate(submits):
        for name in filter(None, {submit.id, submit.group}):
            bearers[name].append(place)
    unplaced = {name: len(places) for name, places in bearers.items()}
    blocked: dict[str, list[int]] = defaultdict(list)
    missing = [0] * len(submits)
    places: list[int] = []
    for place, submit in enumerate(submits):
        for name in filter(unplaced.get, submit.depends_on or ()):
            blocked[name].append(place)
            missing[place] += 1
        ready = [] if missing[place] else [place]
        for each in ready:
            for name in filter(None, {submits[each].id, submits[each].group}):
                unplaced[name] -= 1
                for waiter in () if unplaced[name] else blocked.pop(name, ()):
                    missing[waiter] -= 1
                    ready += [waiter] * (not missing[waiter])
        places += ready
    if not (stuck := [place for place, count in enumerate(missing) if count]):
        return Order(places, [], None)
    path: dict[int, str] = {}
    place = stuck[0]
    while place not in path:
        path[place] = next(filter(unplaced.get, submits[place].depends_on or ()))
        place = next(filter(missing.__getitem__, bearers[path[place]]))
    names = [submits[place].id]
    cycle = list(path)[list(path).index(place) :]
    for each, following in zip(cycle, [*cycle[1:], place], strict=True):
        names += dict.fromkeys((path[each], submits[following].id))
    return Order(places, stuck, describe_cycle(names))
