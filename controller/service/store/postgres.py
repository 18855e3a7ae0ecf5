"""The store in PostgreSQL, which also elects the leader: whoever holds an advisory lock."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from controller.errors import InputError
from controller.service.store.records import StoreError
from controller.service.store.sql import Store

EVICT_AFTER_SECONDS = 8
"""Longer than a leader trusts its own lease, so that it has stopped by the time it is replaced."""

_LOCK = "1819045741, hashtext(current_schema()) & 2147483647"

# A killed leader's lock goes with its connection. A frozen one keeps both, and leaves the server waiting.
_EVICT_FROZEN_LEADER = f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
        AND (classid::bigint, objid::bigint) = ({_LOCK})
        AND wait_event_type = 'Client' AND state_change < now() - make_interval(secs => ?)"""

_DEFAULTS = {
    "application_name": "lightloom",
    "connect_timeout": 3,
    "tcp_user_timeout": 5000,
    "keepalives_idle": 2,
    "keepalives_interval": 1,
    "target_session_attrs": "read-write",
}


class PostgresStore(Store):
    shared = True
    _ROW_ID = "BIGINT"
    _IN_LIST = "= ANY(?)"

    def __init__(self, url: str, password: str | None = None) -> None:
        try:
            given = conninfo_to_dict(url)
        except (psycopg.Error, ValueError):
            # The driver's message repeats the URL, password and all.
            raise InputError("store.url is not a valid PostgreSQL URL") from None
        if "@" in f"{given.get('host')}{given.get('dbname')}" or str(given.get("port", "")).strip(
            "0123456789,"
        ):
            raise InputError("store.url has a bad host or port; in a password, write @ as %40 and / as %2F")
        self._parameters: dict[str, Any] = {
            **_DEFAULTS,
            **given,
            **({"password": password} if password else {}),
        }
        self._connection: psycopg.Connection[Any] | None = None
        self.name = f"the PostgreSQL database {given.get('dbname', '')}".strip()

    def release(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def close(self) -> None:
        self.release()

    def _connected(self) -> psycopg.Connection[Any]:
        if self._connection is None:
            raise StoreError("the store is not open")
        return self._connection

    def _connect(self) -> None:
        if self._connection is None:
            # The tables start empty and grow fast, so a plan that was cached early would soon be a bad one.
            self._connection = psycopg.connect(**self._parameters, autocommit=True, prepare_threshold=None)
            if self._rows("SHOW synchronous_commit") == [("off",)]:
                self._execute("SET synchronous_commit = on")

    def _take_lead(self) -> bool:
        with self._translating():
            self._connect()
            if self._rows(f"SELECT pg_try_advisory_lock({_LOCK})")[0][0]:
                return True
            self._execute(_EVICT_FROZEN_LEADER, [EVICT_AFTER_SECONDS])
            return False

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            raise StoreError(" ".join(str(error).split())) from None

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._translating(), self._connected().transaction():
            yield

    @contextlib.contextmanager
    def _snapshot(self) -> Iterator[None]:
        with self._translating():
            self._connect()
        with self._transaction():
            self._execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield

    def _tables(self) -> set[str]:
        rows = self._rows("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
        return {name for (name,) in rows}

    def _execute(self, statement: str, parameters: Sequence[object] = ()) -> psycopg.Cursor[Any]:
        return self._connected().execute(statement.replace("?", "%s"), parameters)

    def _insert(self, table: str, rows: Sequence[Iterable[object]]) -> None:
        with self._connected().cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(tuple(row))

    def _list(self, values: list[str] | list[int]) -> object:
        return values
