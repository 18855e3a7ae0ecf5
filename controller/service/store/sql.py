"""The store's logic, which is the same on both databases. Every call blocks."""

import dataclasses
import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar

from msgspec.structs import astuple, replace

from controller.errors import quote
from controller.protocol.files import Failure, FileCopy
from controller.service.store import journal, schema
from controller.service.store.queries import SCANNED_ROWS, Search
from controller.service.store.records import (
    Accepted,
    Changes,
    Group,
    Marks,
    Record,
    Result,
    StoreError,
    Terms,
    UnusableStoreError,
    Waiting,
)

_PRUNE_ROWS = 5000
_MARKS = [field.name for field in dataclasses.fields(Marks)]
_SET_MARKS = f"UPDATE lightloom_meta SET {', '.join(f'{name} = ?' for name in _MARKS)} WHERE epoch = ?"
_mark_values = operator.attrgetter(*_MARKS)
_result_values = operator.attrgetter(*Result.__struct_fields__[:-3])


class Store(ABC):
    shared: ClassVar[bool]
    """Whether another daemon may take over."""
    _DIALECT: ClassVar[schema.Dialect]
    _KEEPS_JOURNAL: ClassVar[bool]
    """Either database can file one, which a restore may bring."""
    _EMPTY_TABLE: ClassVar[str]
    _IN_LIST: ClassVar[str]
    """SQL that tests a column against one parameter from `_list`."""

    name: str
    """For messages. Holds no secret."""
    _epoch = 0

    def __init__(self) -> None:
        self._journal = journal.Journal()

    @property
    def has_journal(self) -> bool:
        """It does not block."""
        return self._journal.entries > 0

    def reserve(self) -> None:  # noqa: B027
        """Fail at once if this daemon could never lead. A shared store has no such case."""

    def cannot_hold(self, text: str) -> str | None:
        """Why the database could not store this text, if so. It does not block."""
        return None

    def acquire(self) -> Marks | None:
        """Become the one writer, and bring the format up to date. None while another daemon leads."""
        if not self._take_lead():
            return None
        with self._transaction():
            version, newest = self._version(), len(schema.MIGRATIONS)
            if version < newest:
                self._migrate(version, newest)
            self._execute("UPDATE lightloom_meta SET version = ?, epoch = epoch + 1", [newest])
            self._epoch, *marks = self._rows(f"SELECT epoch, {', '.join(_MARKS)} FROM lightloom_meta")[0]
            if "lightloom_journal" in schema.tables(version):
                self._file_journal()
        self._journal = journal.Journal()
        return Marks(*marks)

    def commit(self, changes: Changes, marks: Marks) -> bool:
        """Durable once it returns, and refused if a later leader has begun. True if more can be pruned."""
        entry = journal.Entry(changes.progress, list(map(_result_values, changes.results)))
        expired = changes.prune_before is not None and self._journal.first_ended < changes.prune_before
        if expired or not self._journal.has_room(entry):
            self.file_journal()
        # A small entry must not overtake a large one.
        waits = self._KEEPS_JOURNAL and entry.rows >= (1 if self.has_journal else journal.LEAST_ROWS)
        with self._transaction():
            if self._execute(_SET_MARKS, [*_mark_values(marks), self._epoch]).rowcount != 1:
                raise StoreError("another daemon has taken the lead")
            if changes.accepted:
                self._insert("lightloom_transfers", changes.accepted)
            if changes.files:
                self._insert("lightloom_files", list(itertools.starmap(_file_row, changes.files)))
            if changes.terms:
                self._insert("lightloom_terms", changes.terms)
            if changes.groups:
                self._delete("lightloom_groups", [group.number for group in changes.groups], "number")
                self._insert("lightloom_groups", list(map(astuple, changes.groups)))
            if changes.paused:
                self._delete("lightloom_paused", list(changes.paused))
                if paused := [(arrival,) for arrival, is_paused in changes.paused.items() if is_paused]:
                    self._insert("lightloom_paused", paused)
            if waits:
                self._insert("lightloom_journal", [(self._journal.entries + 1, entry.encoded())])
            else:
                self._file(entry)
            if failed := [
                _failure_row(each.arrival, each.failure) for each in changes.results if each.failure
            ]:
                self._insert("lightloom_failures", failed)
            more = changes.prune_before is not None and self._prune(changes.prune_before, marks.announced)
        if waits:
            self._journal.note(entry)
        return more

    def file_journal(self) -> None:
        """Whatever reads progress or results does this first."""
        if self.has_journal:
            with self._transaction():
                if self._rows("SELECT epoch FROM lightloom_meta") != [(self._epoch,)]:
                    raise StoreError("another daemon has taken the lead")
                self._file_journal()
            self._journal = journal.Journal()

    def waiting(self, after_arrival: int, limit: int) -> list[Waiting]:
        """A page of the unfinished transfers, in order of arrival."""
        self.file_journal()
        return self._rows(
            """SELECT t.arrival, key, src, dst, size_bytes, coalesce(p.weight, t.weight), release,
                   coalesce(p.remaining_bytes, size_bytes), as_json
               FROM lightloom_transfers t LEFT JOIN lightloom_progress p ON p.arrival = t.arrival
               WHERE t.arrival > ?
                   AND NOT EXISTS (SELECT 1 FROM lightloom_results r WHERE r.arrival = t.arrival)
               ORDER BY t.arrival LIMIT ?""",
            [after_arrival, limit],
        )

    def waiting_files(self, after_arrival: int, limit: int) -> list[tuple[int, str, FileCopy]]:
        """A page of the unfinished transfers that name files, each with its arrival and key."""
        self.file_journal()
        rows = self._rows(
            """SELECT key, f.* FROM lightloom_files f JOIN lightloom_transfers t ON t.arrival = f.arrival
               WHERE f.arrival > ?
                   AND NOT EXISTS (SELECT 1 FROM lightloom_results r WHERE r.arrival = f.arrival)
               ORDER BY f.arrival LIMIT ?""",
            [after_arrival, limit],
        )
        return [(arrival, key, _file_copy(*rest)) for key, arrival, *rest in rows]

    def failures(self, arrivals: list[int]) -> dict[int, Failure]:
        """Those of these transfers that failed."""
        rows = self._rows_of("lightloom_failures", arrivals)
        return {arrival: Failure(code, message.decode()) for arrival, code, message in rows}

    def terms(self, arrivals: list[int]) -> dict[int, Terms]:
        """Of those of these transfers that have a group or a deadline."""
        if not arrivals or not self._has_rows("lightloom_terms"):
            return {}
        rows = self._rows(
            f"""SELECT arrival, key, deadline, asked_deadline
                FROM lightloom_terms LEFT JOIN lightloom_groups ON number = group_number
                WHERE arrival {self._IN_LIST}""",
            [self._list(arrivals)],
        )
        return {arrival: Terms(*rest) for arrival, *rest in rows}

    def missed_deadlines(self, after_position: int, last_position: int, grace: float) -> dict[int, float]:
        """By arrival, the deadlines that results in this range ended more than `grace` seconds after."""
        rows = self._rows(
            """SELECT r.arrival, deadline FROM lightloom_results r
                   JOIN lightloom_terms s ON s.arrival = r.arrival
                   JOIN lightloom_transfers t ON t.arrival = r.arrival
               WHERE position > ? AND position <= ? AND t.release + flow_time > deadline + ?""",
            [after_position, last_position, grace],
        )
        return dict(rows)

    def paused(self, first_arrival: int, last_arrival: int) -> set[int]:
        """Some may have ended since."""
        statement = "SELECT arrival FROM lightloom_paused WHERE arrival BETWEEN ? AND ?"
        return {arrival for (arrival,) in self._rows(statement, [first_arrival, last_arrival])}

    def groups(self, keys: Collection[str]) -> dict[str, Group]:
        """Those of `keys` that are remembered."""
        held = self._list([key for key in keys if not self.cannot_hold(key)])
        rows = self._rows(f"SELECT * FROM lightloom_groups WHERE key {self._IN_LIST}", [held])
        return {row[1]: Group(*row) for row in rows}

    def groups_of(self, key_prefix: str, after: int, limit: int) -> tuple[list[Group], int | None]:
        """A page of groups, and the number after which to go on."""
        statement = "SELECT * FROM lightloom_groups WHERE number > ? ORDER BY number LIMIT ?"
        rows = self._rows(statement, [after, SCANNED_ROWS // 10])
        own = [Group(*row) for row in rows if row[1].startswith(key_prefix)]
        if len(own) > limit:
            return own[:limit], own[limit - 1].number
        return own, rows[-1][0] if len(rows) == SCANNED_ROWS // 10 else None

    def search(self, search: Search, after: int, limit: int) -> tuple[list[tuple[int, str]], int | None]:
        """Arrival and key of a page of matches, and the arrival after which to go on."""
        if self.cannot_hold(search.key_prefix + (search.node or "")):
            return [], None
        self.file_journal()
        table, parameters = search.scanned()
        bound = self._rows(
            f"SELECT s.arrival FROM {table} s.arrival > ? ORDER BY s.arrival LIMIT 1 OFFSET ?",
            [*parameters, after, SCANNED_ROWS],
        )
        last = bound[0][0] - 1 if bound else None
        rows = self._rows(*search.page(after, 2**63 - 1 if last is None else last, limit + 1))
        return rows[:limit], rows[limit - 1][0] if len(rows) > limit else last

    def records(self, keys: Collection[str]) -> dict[str, Record]:
        """Those of `keys` that are remembered."""
        rows = self._rows(
            f"""SELECT t.*, r.*
                FROM lightloom_transfers t LEFT JOIN lightloom_results r ON r.arrival = t.arrival
                WHERE key {self._IN_LIST}""",
            [self._list([key for key in keys if not self.cannot_hold(key)])],
        )
        if self._journal.ends_any({row[0] for row in rows}):
            self.file_journal()
            return self.records(keys)
        found = {}
        for row in rows:
            accepted, rest = Accepted._make(row[: len(Accepted._fields)]), row[len(Accepted._fields) :]
            rest = (*rest, accepted.key, accepted.as_json)
            found[accepted.key] = Record(accepted, None if rest[0] is None else Result(*rest))
        keys_of = {row[0]: row[1] for row in rows}
        failures = self.failures([r.arrival for _, r, *_ in found.values() if r and r.remaining_bytes])
        for arrival, *file in self._rows_of("lightloom_files", list(keys_of)):
            accepted, result, *_ = found[keys_of[arrival]]
            if result and result.remaining_bytes:
                result = replace(result, failure=failures.get(arrival))
            found[accepted.key] = Record(accepted, result, _file_copy(*file))
        for arrival, terms in self.terms(list(keys_of)).items():
            found[keys_of[arrival]] = found[keys_of[arrival]]._replace(terms=terms)
        return found

    def results(self, after_position: int, limit: int) -> list[Result]:
        self.file_journal()
        rows = self._rows(
            """SELECT r.*, key, as_json
               FROM lightloom_results r JOIN lightloom_transfers t ON t.arrival = r.arrival
               WHERE position > ? ORDER BY position LIMIT ?""",
            [after_position, limit],
        )
        results = list(itertools.starmap(Result, rows))
        if failures := self.failures([each.arrival for each in results if each.remaining_bytes]):
            return [replace(each, failure=failures.get(each.arrival)) for each in results]
        return results

    def copy_to(self, target: "Store") -> int:
        """Copy one moment of this store, which may be in use, into an empty one. Count the transfers.

        The copy keeps the format, so the version of Lightloom that wrote the store can read it too.
        """
        with self._snapshot():
            version = self._version()
            if version == 0:
                raise UnusableStoreError(f"{self.name} holds no Lightloom store")
            if not target._take_lead():
                raise UnusableStoreError(f"{target.name} is in use by a running daemon")
            with target._transaction():
                if target._version():
                    raise UnusableStoreError(f"{target.name} already holds a store, and is left as it is")
                target._migrate(0, version)
                for table in sorted(schema.tables(version)):
                    target._execute(f"{target._EMPTY_TABLE} {table}")
                    for page in self._pages(table):
                        target._check_holds(page)
                        target._insert(table, page)
            return int(self._rows("SELECT count(*) FROM lightloom_transfers")[0][0])

    def _file_journal(self) -> None:
        for (encoded,) in self._rows("SELECT entry FROM lightloom_journal ORDER BY number"):
            try:
                entry = journal.decoded(encoded)
            except (ValueError, TypeError) as error:
                raise UnusableStoreError(
                    f"{self.name} is damaged: its journal is unreadable ({error})"
                ) from None
            self._file(entry)
        self._execute("DELETE FROM lightloom_journal")

    def _file(self, entry: journal.Entry) -> None:
        if entry.progress:
            # Only the last row of a transfer counts.
            progress = {row[0]: row for row in entry.progress}
            self._delete("lightloom_progress", arrivals := sorted(progress))
            self._insert("lightloom_progress", [progress[arrival] for arrival in arrivals])
        if entry.results:
            self._insert("lightloom_results", entry.results)
            self._delete("lightloom_progress", sorted([row[1] for row in entry.results]))

    def _migrate(self, old_version: int, new_version: int) -> None:
        for statement in schema.statements(self._DIALECT, old_version, new_version):
            self._execute(statement)

    def _check_holds(self, rows: list[Any]) -> None:
        for value in itertools.chain.from_iterable(rows):
            if isinstance(value, str) and (cause := self.cannot_hold(value)):
                raise UnusableStoreError(f"nothing was copied, because of {quote(value)}: {cause}")

    def _version(self) -> int:
        if "lightloom_meta" not in self._tables():
            return 0
        rows = self._rows("SELECT version FROM lightloom_meta")
        if len(rows) != 1 or not isinstance(rows[0][0], int) or rows[0][0] < 1:
            raise UnusableStoreError(f"{self.name} is damaged: its format version is missing")
        if rows[0][0] > len(schema.MIGRATIONS):
            raise UnusableStoreError(
                f"{self.name} has format {rows[0][0]}, from a newer Lightloom. "
                f"This one reads up to format {len(schema.MIGRATIONS)}, and leaves the store as it is"
            )
        if lost := schema.tables(rows[0][0]) - self._tables():
            raise UnusableStoreError(f"{self.name} is damaged: it lacks {', '.join(sorted(lost))}")
        return rows[0][0]

    def _prune(self, before: float, announced: int) -> bool:
        oldest = "SELECT arrival, ended FROM lightloom_results WHERE position <= ? ORDER BY position LIMIT ?"
        if all(ended >= before for _, ended in self._rows(oldest, [announced, 1])):
            return False
        arrivals = [
            arrival for arrival, ended in self._rows(oldest, [announced, _PRUNE_ROWS]) if ended < before
        ]
        self._delete("lightloom_results", arrivals)
        self._delete("lightloom_transfers", arrivals)
        terms = self._rows_of("lightloom_terms", arrivals) if self._has_rows("lightloom_terms") else []
        for table in ("lightloom_files", "lightloom_failures", "lightloom_paused", "lightloom_terms"):
            if self._has_rows(table):
                self._delete(table, arrivals)
        if groups := {row[1] for row in terms} - {None}:
            self._execute(
                f"""DELETE FROM lightloom_groups WHERE number {self._IN_LIST}
                    AND NOT EXISTS (SELECT 1 FROM lightloom_terms WHERE group_number = number)""",
                [self._list(list(groups))],
            )
        return len(arrivals) == _PRUNE_ROWS

    def _has_rows(self, table: str) -> bool:
        return bool(self._rows(f"SELECT 1 FROM {table} LIMIT 1"))

    def _delete(self, table: str, numbers: list[int], column: str = "arrival") -> None:
        self._execute(f"DELETE FROM {table} WHERE {column} {self._IN_LIST}", [self._list(numbers)])

    def _rows_of(self, table: str, arrivals: list[int]) -> list[Any]:
        statement = f"SELECT * FROM {table} WHERE arrival {self._IN_LIST}"
        return self._rows(statement, [self._list(arrivals)]) if arrivals else []

    def _pages(self, table: str) -> Iterator[list[Any]]:
        """Every table's first column is a unique number, from 1."""
        first = self._execute(f"SELECT * FROM {table} LIMIT 0").description[0][0]
        after = 0
        while page := self._rows(f"SELECT * FROM {table} WHERE {first} > ? ORDER BY 1 LIMIT 20000", [after]):
            yield page
            after = page[-1][0]

    def _rows(self, statement: str, parameters: Sequence[object] = ()) -> list[Any]:
        with self._translating():
            return list(self._execute(statement, parameters).fetchall())

    @abstractmethod
    def release(self) -> None:
        """Drop the connection after a failure. A shared store gives up the lead with it."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _take_lead(self) -> bool: ...

    @abstractmethod
    def _translating(self) -> AbstractContextManager[None]:
        """Turns the driver's errors into ours."""

    @abstractmethod
    def _transaction(self) -> AbstractContextManager[None]: ...

    @abstractmethod
    def _snapshot(self) -> AbstractContextManager[None]:
        """Connects beside the leader, and reads one moment."""

    @abstractmethod
    def _tables(self) -> set[str]: ...

    @abstractmethod
    def _execute(self, statement: str, parameters: Sequence[object] = ()) -> Any:
        """Parameters are marked with `?`. Returns a cursor."""

    @abstractmethod
    def _insert(self, table: str, rows: Sequence[Iterable[object]]) -> None: ...

    @abstractmethod
    def _list(self, values: list[str] | list[int]) -> object: ...


def _file_row(arrival: int, copy: FileCopy) -> tuple[object, ...]:
    return arrival, copy.src_path, copy.dst_path, copy.size, copy.checksum, int(copy.overwrite)


def _file_copy(src_path: bytes, dst_path: bytes, size: int, checksum: str | None, overwrite: int) -> FileCopy:
    return FileCopy(src_path, dst_path, size, checksum, bool(overwrite))


def _failure_row(arrival: int, failure: Failure) -> tuple[object, ...]:
    return arrival, failure.code, failure.message.encode()
