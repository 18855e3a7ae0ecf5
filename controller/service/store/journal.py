"""The journal, in which a large tick takes one row until it is filed with the next few.

Written straight to their tables, a tick's thousands of rows would each dirty another page of an index.
Filed together, several ticks share the writing of those pages.
"""

import math
from array import array
from collections.abc import Sequence, Set
from typing import Any, NamedTuple, TypeAlias

import msgspec

from controller.service.store.database import Database
from controller.service.store.records import UnusableStoreError

LEAST_ROWS = 500
"""Fewer go straight to their tables."""
TICKS_BETWEEN_FILINGS = 8
_MOST_ROWS = 100_000
_MOST_ENTRIES = 1000

Row: TypeAlias = Sequence[Any]
_Progress: TypeAlias = tuple[int, int, float]
_Result: TypeAlias = tuple[int, int, float, int, float, int, float, float, float]


class Entry(NamedTuple):
    """Rows for the tables of these names. Its encoding is part of the store's format."""

    progress: Sequence[Row]
    results: Sequence[Row]

    @property
    def rows(self) -> int:
        return len(self.progress) + len(self.results)

    def encoded(self) -> bytes:
        return msgspec.msgpack.encode(self)


class Journal:
    """What the leader knows of the entries that are not filed."""

    def __init__(self) -> None:
        self.entries = self._rows = 0
        self._ended = array("q")
        """By arrival."""
        self.first_ended = math.inf

    def has_room(self, entry: Entry) -> bool:
        return self.entries < _MOST_ENTRIES and self._rows + entry.rows <= _MOST_ROWS

    def ends_any(self, arrivals: Set[int]) -> bool:
        return bool(arrivals) and not arrivals.isdisjoint(self._ended)

    def note(self, entry: Entry) -> None:
        self.entries += 1
        self._rows += entry.rows
        self._ended.extend([row[1] for row in entry.results])
        if entry.results:
            self.first_ended = min(self.first_ended, entry.results[0][2])


def decoded(encoded: bytes) -> Entry:
    """Raises `ValueError` if it is damaged."""
    return Entry(*msgspec.msgpack.decode(encoded, type=tuple[list[_Progress], list[_Result]]))


def file_all(database: Database) -> None:
    """Inside a transaction, move every entry to its tables."""
    for (encoded,) in database.rows("SELECT entry FROM lightloom_journal ORDER BY number"):
        try:
            entry = decoded(encoded)
        except (ValueError, TypeError) as error:
            raise UnusableStoreError(
                f"{database.name} is damaged: its journal is unreadable ({error})"
            ) from None
        file(database, entry)
    database.execute("DELETE FROM lightloom_journal")


def file(database: Database, entry: Entry) -> None:
    if entry.progress:
        # Only the last row of a transfer counts.
        progress = {row[0]: row for row in entry.progress}
        database.delete("lightloom_progress", arrivals := sorted(progress))
        database.insert("lightloom_progress", [progress[arrival] for arrival in arrivals])
    if entry.results:
        database.insert("lightloom_results", entry.results)
        database.delete("lightloom_progress", sorted([row[1] for row in entry.results]))
