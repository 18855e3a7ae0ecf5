"""Very many transfers by key, without the cost of one very large dict."""

from collections.abc import Iterable, Iterator
from heapq import merge
from itertools import chain
from operator import attrgetter

from controller.core.transfer import Transfer

_PARTS = 16
_age = attrgetter("release", "arrival")


class Register:
    """As keys come and go, Python rebuilds a dict in one go, beside the old one. So this is several dicts."""

    def __init__(self) -> None:
        self._parts: list[dict[str, Transfer]] = [{} for _ in range(_PARTS)]

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    def __iter__(self) -> Iterator[Transfer]:
        """In an order that differs from process to process."""
        return chain.from_iterable(map(dict.values, self._parts))

    def get(self, key: str) -> Transfer | None:
        return self._parts[hash(key) % _PARTS].get(key)

    def put(self, transfer: Transfer) -> None:
        """Add it as the youngest, or let it take the place of the one that has its key."""
        self._parts[hash(transfer.key) % _PARTS][transfer.key] = transfer

    def remove(self, transfers: Iterable[Transfer]) -> None:
        parts = self._parts
        for transfer in transfers:
            del parts[hash(transfer.key) % _PARTS][transfer.key]

    def oldest_first(self) -> Iterator[Transfer]:
        return merge(*map(dict.values, self._parts), key=_age)

    def sort(self) -> None:
        """Needed if transfers were not put in the order of their release."""
        for number, part in enumerate(self._parts):
            self._parts[number] = {each.key: each for each in sorted(part.values(), key=_age)}
