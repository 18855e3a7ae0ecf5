"""Notices another daemon that leads under the same prefix, and so has another store."""

import asyncio
import itertools
import secrets
from collections import deque

from msgspec import Struct

from controller.mqtt import Delivery
from controller.protocol.messages import decode, encode

_SIGHTINGS = 3
"""Fewer come about in any change of leader."""
_WITHIN_SECONDS = 30.0


class _Note(Struct, frozen=True):
    daemon: str
    number: int


class SecondDaemon:
    """A daemon leaves a retained note when it connects, and answers the note of another with its own.

    So two find each other both if they take turns at one client id, and if each has its own.
    """

    def __init__(self) -> None:
        self._name, self._numbers = secrets.token_hex(8), itertools.count()
        self._sightings: deque[tuple[float, _Note]] = deque(maxlen=_SIGHTINGS)
        self.owes_note = False

    def note(self) -> bytes:
        self.owes_note = False
        return encode(_Note(self._name, next(self._numbers)))

    def hear(self, delivery: Delivery) -> None:
        note = decode(delivery.payload, _Note)
        if note and note.daemon != self._name and all(note != seen for _, seen in self._sightings):
            self._sightings.append((asyncio.get_running_loop().time(), note))
            self.owes_note = True

    def forget(self) -> None:
        self._sightings.clear()

    def present(self) -> bool:
        since = asyncio.get_running_loop().time() - _WITHIN_SECONDS
        return len(self._sightings) == _SIGHTINGS and self._sightings[0][0] > since
