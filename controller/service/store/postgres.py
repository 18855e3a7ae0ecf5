"""The store in PostgreSQL, which several daemons may share."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import psycopg
import structlog
from psycopg.conninfo import conninfo_to_dict

from controller.errors import InputError
from controller.service.store import postgres_session
from controller.service.store.postgres_election import Election
from controller.service.store.postgres_encoding import Encoding
from controller.service.store.records import DiskFullError, Marks, StoreError, UnusableStoreError
from controller.service.store.schema import tables
from controller.service.store.store import Store

EVICT_AFTER_SECONDS = 8
"""Longer than a leader trusts its own lease, so that it has stopped by the time it is replaced."""
_LEAST_ROOM_KILOBYTES = 4000

log = structlog.get_logger()


class PostgresStore(Store):
    shared = True
    _DIALECT = "postgres"
    _KEEPS_JOURNAL = False
    # Unlike DELETE, this works on a published table that has no key.
    EMPTY_TABLE = "TRUNCATE"
    IN_LIST = "= ANY(?)"

    def __init__(self, url: str, password: str | None = None) -> None:
        super().__init__()
        try:
            given = conninfo_to_dict(url)
        except (psycopg.Error, ValueError):
            # The driver's message repeats the URL, password and all.
            raise InputError("store.url is not a valid PostgreSQL URL") from None
        if "@" in f"{given.get('host')}{given.get('dbname')}" or str(given.get("port", "")).strip(
            "0123456789,"
        ):
            raise InputError("store.url has a bad host or port; in a password, write @ as %40 and / as %2F")
        self._parameters: dict[str, Any] = {**given, **({"password": password} if password else {})}
        self._connection: psycopg.Connection[Any] | None = None
        self._election: Election | None = None
        self._encoding = Encoding()
        self._warned: set[str] = set()
        self.name = f"the PostgreSQL database {given.get('dbname', '')}".strip()

    def cannot_hold(self, text: str) -> str | None:
        return self._encoding.cannot_hold(text)

    def acquire(self) -> Marks | None:
        try:
            marks = super().acquire()
        except UnusableStoreError:
            # Leave the lead to a daemon that can use the store.
            self.release()
            raise
        if marks is not None:
            self._check_room()
        return marks

    def _check_room(self) -> None:
        """On a full disk, rows can still be updated in place, so taking the lead proves nothing.

        A temporary table is written beside the store's own, and gives its room back at once.
        """
        with self._translating(), contextlib.suppress(psycopg.errors.InsufficientPrivilege):
            ((place,),) = self._connected().execute(
                "SELECT coalesce(tablespace, '') FROM pg_tables "
                "WHERE schemaname = current_schema() AND tablename = 'lightloom_transfers'"
            )
            with self._connected().transaction(force_rollback=True):
                self.execute(
                    "SELECT set_config('temp_tablespaces', coalesce(quote_ident(nullif(?, '')), ''), true)",
                    [place],
                )
                self.execute(
                    "CREATE TEMPORARY TABLE lightloom_room AS "
                    f"SELECT repeat('x', 1000) FROM generate_series(1, {_LEAST_ROOM_KILOBYTES})"
                )

    def release(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = self._election = None

    def close(self) -> None:
        self.release()

    def _connected(self) -> psycopg.Connection[Any]:
        """Every use of the connection tells the standbys that this daemon is not frozen."""
        if self._connection is None:
            raise StoreError("the store is not open")
        if self._election is not None:
            self._election.show_life()
        return self._connection

    def _connect(self, *, to_write: bool) -> psycopg.Connection[Any]:
        if self._connection is None:
            self._connection, self._encoding = postgres_session.connect(self._parameters, to_write=to_write)
        return self._connection

    def take_lead(self) -> bool:
        with self._translating():
            connection = self._connect(to_write=True)
            if self._election is None:
                for risk in postgres_session.risks(connection, self._encoding):
                    self._warn(risk)
                self._election = Election(connection, EVICT_AFTER_SECONDS, self._warn)
            return self._election.take_lead()

    def _warn(self, message: str) -> None:
        """Once, however often the daemon connects."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, store=self.name)

    def migrate(self, old_version: int, new_version: int) -> None:
        role, schema, may_create, owner = self.rows(
            """SELECT quote_ident(current_user), quote_ident(current_schema()),
                   has_schema_privilege(current_schema(), 'CREATE'),
                   (SELECT tableowner FROM pg_tables
                    WHERE schemaname = current_schema() AND tablename = 'lightloom_meta')"""
        )[0]
        try:
            super().migrate(old_version, new_version)
        except psycopg.errors.InsufficientPrivilege as error:
            remedies = [] if may_create else [f"GRANT CREATE ON SCHEMA {schema} TO {role}"]
            task = "cannot create its tables in"
            if old_version:
                task = f"cannot go from format {old_version} to {new_version} in"
                if owner != role:
                    remedies = [f"run the daemon once as the tables' owner, {owner}"]
            causes = [f"the role {role} {task} {self.name}: {error.diag.message_primary}", *remedies]
            raise UnusableStoreError(". To mend this, ".join(causes)) from None
        if old_version:
            self._extend_rights(tables(new_version) - tables(old_version))

    def _extend_rights(self, new_tables: set[str]) -> None:
        """The role that upgrades a store may not be the one that uses it, or that backs it up."""
        rights = self.rows(
            """SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
               FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
               WHERE oid = 'lightloom_transfers'::regclass"""
        )
        for table in sorted(new_tables):
            for privilege, quoted_role in rights:
                self._connected().execute(f"GRANT {privilege} ON {table} TO {quoted_role}")

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except psycopg.errors.DiskFull as error:
            # The server names another file each time, and a new text would be logged as a new fault.
            raise DiskFullError(f"the disk of {self.name} is full") from error
        except (psycopg.Error, UnicodeError) as error:
            raise StoreError(" ".join(str(error).split())) from None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with self._translating(), self._connected().transaction():
            yield

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[None]:
        with self._translating():
            connection = self._connect(to_write=False)
        with self.transaction():
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield

    def tables(self) -> set[str]:
        rows = self.rows("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
        return {name for (name,) in rows}

    def execute(self, statement: str, parameters: Sequence[object] = ()) -> psycopg.Cursor[Any]:
        return self._connected().execute(statement.replace("?", "%s"), parameters)

    def insert(self, table: str, rows: Sequence[Iterable[object]]) -> None:
        with self._connected().cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(tuple(row))

    def as_list(self, values: list[str] | list[int]) -> object:
        return values
