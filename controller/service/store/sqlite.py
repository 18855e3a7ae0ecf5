"""The store in one SQLite file, for one daemon."""

import contextlib
import fcntl
import itertools
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import msgspec

from controller.service.store.formats import format_of
from controller.service.store.records import StoreError, UnusableStoreError
from controller.service.store.store import Store

_ROWS_PER_INSERT = 100
"""Each statement hands the interpreter lock back and forth once, which costs more than a row does."""


class SqliteStore(Store):
    shared = False
    _DIALECT = "sqlite"
    _KEEPS_JOURNAL = True
    EMPTY_TABLE = "DELETE FROM"
    IN_LIST = "IN (SELECT value FROM json_each(?))"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.name = str(path)
        self._path = path.resolve()
        self._lock: BinaryIO | None = None
        self._connection: sqlite3.Connection | None = None
        self._inspected = False

    def release(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def close(self) -> None:
        self.release()
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def seal(self) -> None:
        """Make it one file that can be read from a read-only folder. A daemon turns the log on again."""
        self.rows("PRAGMA journal_mode = DELETE")

    def reserve(self) -> None:
        self._lock = self._lock or self._lock_file()
        if not self._inspected and self._path.exists():
            with self.snapshot():
                self._inspect()
        self._inspected = True

    def take_lead(self) -> bool:
        self.reserve()
        with self._translating():
            self._open("rwc")
            # On macOS, a plain fsync leaves the data in the drive's cache. Elsewhere these change nothing.
            self.execute("PRAGMA fullfsync = ON")
            self.execute("PRAGMA checkpoint_fullfsync = ON")
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "cache_size = -6144"):
                self.execute(f"PRAGMA {pragma}")
            # Fewer, larger checkpoints write a page that many commits touch only once.
            self.execute("PRAGMA wal_autocheckpoint = 8192")
            self.execute("PRAGMA journal_size_limit = 67108864")
        return True

    def _lock_file(self) -> BinaryIO:
        """The kernel drops this lock when the process ends, however it ends."""
        try:
            file = self._path.with_name(f"{self._path.name}.lock").open("ab")
        except OSError as error:
            raise UnusableStoreError(f"cannot write beside the store {self.name}: {error.strerror}") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            file.close()
            raise UnusableStoreError(f"{self.name} is in use by another Lightloom daemon") from None
        return file

    def _inspect(self) -> None:
        """Runs on a read-only connection, so that a store that is refused stays exactly as it was."""
        verdict = self.rows("PRAGMA quick_check(1)")[0][0]
        if verdict != "ok":
            raise self._damaged(" ".join(verdict.split()))
        if format_of(self) == 0 and self.tables():
            raise UnusableStoreError(f"{self.name} is another program's database, and is left as it is")

    def _damaged(self, cause: object) -> UnusableStoreError:
        return UnusableStoreError(f"{self.name} is damaged, and is left as it is: restore a backup ({cause})")

    def _open(self, mode: str) -> None:
        self.release()
        uri = f"{self._path.as_uri()}?mode={mode}"
        # Inserts of every length up to a page would fill the usual cache, with large statements.
        self._connection = sqlite3.connect(
            uri, uri=True, isolation_level=None, check_same_thread=False, cached_statements=24
        )

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            # Python's own complaints, such as text that is not UTF-8, carry no code.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise self._damaged(error) from None
            if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY) and not self._epoch:
                raise UnusableStoreError(f"{self.name}: {error}") from None
            raise StoreError(str(error)) from None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with self._translating():
            connection = self.execute("BEGIN IMMEDIATE").connection
            with connection:
                yield

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[None]:
        with self._translating():
            self._open("ro")
            try:
                self.execute("BEGIN")
                yield
            finally:
                self.release()

    def tables(self) -> set[str]:
        return {name for (name,) in self.rows("SELECT name FROM sqlite_master WHERE type = 'table'")}

    def execute(self, statement: str, parameters: Sequence[object] = ()) -> sqlite3.Cursor:
        if self._connection is None:
            raise StoreError("the store is not open")
        return self._connection.execute(statement, parameters)

    def insert(self, table: str, rows: Sequence[Iterable[object]]) -> None:
        row = f"({','.join('?' for _ in rows[0])})"
        for start in range(0, len(rows), _ROWS_PER_INSERT):
            page = rows[start : start + _ROWS_PER_INSERT]
            values = list(itertools.chain.from_iterable(page))
            # A failure undoes the whole transaction. OR FAIL spares SQLite a journal for this one statement.
            self.execute(f"INSERT OR FAIL INTO {table} VALUES {','.join([row] * len(page))}", values)

    def as_list(self, values: list[str] | list[int]) -> str:
        return msgspec.json.encode(values).decode()
