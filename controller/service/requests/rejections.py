"""Rejections that must stand for a while, although the same request might now be decided otherwise."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from typing import TypeAlias

from msgspec.structs import replace

from controller.protocol.messages import Event, encode
from controller.protocol.requests import Request, only_reads, rejection

Fingerprint: TypeAlias = tuple[str, bytes]

_FIRST_UNIQUE_REF = 2**32
"""The Python client draws its refs at random. A small one is a counter's, and may be used for a new try."""
_COPY_SECONDS = 300.0
_REMEMBERED = 100_000
_FAIR_SHARE = 5000
_CULPRIT_SECONDS = 300.0
_CULPRITS = 20_000


class Refusals:
    """Gives a copy of a rejected request the same answer, since its producer takes the first as final."""

    def __init__(self) -> None:
        self._by_producer: OrderedDict[str, OrderedDict[int, tuple[float, Event]]] = OrderedDict()
        self._count = 0

    def __contains__(self, producer: str) -> bool:
        return producer in self._by_producer

    def recall(self, producer: str, request: Request) -> Event | None:
        if request.ref is None or (known := self._by_producer.get(producer)) is None:
            return None
        if (entry := known.get(request.ref)) is None or only_reads(request):
            return None
        until, event = entry
        return event if event.id == request.id and _now() < until else None

    def remember(self, producer: str, event: Event) -> None:
        # `unavailable` is no decision, and `retained` is about that one delivery.
        if event.ref is None or event.ref < _FIRST_UNIQUE_REF or event.code in ("unavailable", "retained"):
            return
        known = self._by_producer.setdefault(producer, OrderedDict())
        self._by_producer.move_to_end(producer)
        if event.ref in known and known[event.ref][1] is event:
            return
        self._count += event.ref not in known
        known[event.ref] = (_now() + _COPY_SECONDS, event)
        if self._count > _REMEMBERED:
            # A flood pushes out its own first.
            loser = producer if len(known) > _FAIR_SHARE else next(iter(self._by_producer))
            self._by_producer[loser].popitem(last=False)
            self._count -= 1
            if not self._by_producer[loser]:
                del self._by_producer[loser]


class Culprits:
    """Requests on which the daemon failed. They are known by content, as the broker may send them again."""

    def __init__(self) -> None:
        self._known: OrderedDict[Fingerprint, str] = OrderedDict()
        self._until = 0.0
        self._suspects: set[Fingerprint] = set()

    def __bool__(self) -> bool:
        """Whether any request is blamed or suspected."""
        return bool(self._known or self._suspects)

    def blame(self, producer: str, request: Request, error: BaseException) -> None:
        event = failure(error, request)
        self._known[_fingerprint(producer, request)] = str(event.message)
        self._until = _now() + _CULPRIT_SECONDS
        if len(self._known) > _CULPRITS:
            self._known.popitem(last=False)

    def pardon_old(self) -> None:
        """Between groups. The cause may have passed."""
        if _now() > self._until:
            self._known.clear()
            self._suspects.clear()

    def recall(self, producer: str, request: Request) -> Event | None:
        if not self._known:
            return None
        known = self._known.get(_fingerprint(producer, request))
        return rejection("internal", known, request) if known else None

    def suspect(self, requests: Sequence[tuple[str, Request]], error: BaseException) -> None:
        """Their commit failed. One that fails alone, and not for the first time, is to blame."""
        suspects = {_fingerprint(*each) for each in requests}
        if len(suspects) == 1 and suspects <= self._suspects:
            self.blame(*requests[0], error)
            suspects = set()
        self._suspects, self._until = suspects, _now() + _CULPRIT_SECONDS

    def clear(self, requests: Sequence[tuple[str, Request]]) -> None:
        if self._suspects:
            self._suspects -= {_fingerprint(*each) for each in requests}

    def next_commit(self, items: Sequence[tuple[str, bool, Request | Event]]) -> int:
        """How many of `items` to commit together, so that a failure halves the suspects."""
        if not self._suspects:
            return len(items)
        places = [
            place
            for place, (producer, _, item) in enumerate(items)
            if not isinstance(item, Event) and _fingerprint(producer, item) in self._suspects
        ]
        if not places:
            return len(items)
        return places[0] or places[(len(places) - 1) // 2] + 1


def failure(error: BaseException, request: Request | Event | None = None) -> Event:
    why = f"the daemon failed on this request ({type(error).__name__}); its log has the details"
    return rejection("internal", why, request)


def _fingerprint(producer: str, request: Request) -> Fingerprint:
    return producer, encode(replace(request, ref=None))


def _now() -> float:
    return asyncio.get_running_loop().time()
