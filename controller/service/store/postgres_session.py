"""A PostgreSQL session that behaves the same whatever the server, database, role or environment sets."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import psycopg

from controller.errors import quote
from controller.service.store.postgres_encoding import Encoding, agree_on_encoding
from controller.service.store.records import StoreError, UnusableStoreError

_DEFAULTS = {
    "application_name": "lightloom",
    "connect_timeout": 3,
    "tcp_user_timeout": 5000,
    "keepalives_idle": 2,
    "keepalives_interval": 1,
    "target_session_attrs": "read-write",
}

_SETTINGS = {
    # A resend is compared with the stored numbers, to the last bit.
    "extra_float_digits": "3",
    # The epoch fences a replaced leader. Stricter levels add nothing but commits that fail.
    "default_transaction_isolation": "read committed",
    # A large commit that is cut short would be cut short again, and a backup is one long transaction.
    "transaction_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "idle_session_timeout": "0",
    # Longer than the lease. Without any limit, the daemon would hang and not say why.
    "lock_timeout": "10s",
}

_RISKS_WHEN_OFF = {
    "fsync": "a power cut can lose accepted transfers, or the whole store",
    "full_page_writes": "a power cut can damage the store, unless the file system never tears a page",
    "autovacuum": "the store grows without end, unless you run VACUUM yourself",
}

_READ_ONLY = (
    "it is a replica, or default_transaction_read_only is on for the server, the database or the role"
)


def connect(parameters: Mapping[str, Any], *, to_write: bool) -> tuple[psycopg.Connection[Any], Encoding]:
    parameters = {**_DEFAULTS, **parameters}
    try:
        connection = _open(parameters, client_encoding="UTF8")
    except psycopg.OperationalError as error:
        # Read-only is how a database is frozen for a move or a full disk, so it is never overridden.
        if "session is read-only" not in str(error):
            raise
        if to_write:
            raise StoreError(f"{' '.join(str(error).split())}: {_READ_ONLY}") from None
        parameters = {**parameters, "target_session_attrs": "any"}
        connection = _open(parameters, client_encoding="UTF8")
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(connection.close)
        _apply_settings(connection)
        _keep_to_one_schema(connection)
        if to_write and _setting(connection, "transaction_read_only") == "on":
            raise StoreError(f"the session is read-only: {_READ_ONLY}")
        encoding = agree_on_encoding(connection, lambda: _client_encoding(parameters))
        on_failure.pop_all()
    return connection, encoding


def risks(connection: psycopg.Connection[Any], encoding: Encoding) -> Iterator[str]:
    """What a session cannot change, and an operator should know."""
    for name, risk in _RISKS_WHEN_OFF.items():
        if _setting(connection, name) == "off":
            yield f"PostgreSQL runs with {name} = off: {risk}"
    if encoding.database != "UTF8":
        effect = "requests with text that it cannot hold are rejected"
        if encoding.holds_unicode:
            effect = "text is stored as UTF-8, but other programs may misread it"
        yield f"the database's encoding is {encoding.database}, not UTF8: {effect}"
    hidden = connection.execute(
        """SELECT current_schema(), schemaname FROM pg_tables, pg_settings
           WHERE tablename = 'lightloom_meta' AND name = 'search_path' AND to_regclass(tablename) IS NULL
               AND schemaname = ANY(string_to_array(translate(reset_val, '" ', ''), ','))"""
    )
    for ours, other in hidden.fetchall():
        yield f"the schema {other} holds a store, but {ours} comes first in search_path, and gets a new one"


def _open(parameters: Mapping[str, Any], **overrides: Any) -> psycopg.Connection[Any]:
    # The tables start empty and grow fast, so a plan that was cached early would soon be a bad one.
    return psycopg.connect(**{**parameters, **overrides}, autocommit=True, prepare_threshold=None)


def _setting(connection: psycopg.Connection[Any], name: str) -> str:
    return str(connection.execute("SELECT current_setting(%s)", [name]).fetchall()[0][0])


def _apply_settings(connection: psycopg.Connection[Any]) -> None:
    # First and alone, so that it cannot cut the others short.
    connection.execute("SET statement_timeout = 0")
    # Older servers lack some of them.
    connection.execute(
        """SELECT set_config(name, wanted, false)
           FROM unnest(%s::text[], %s::text[]) AS ours (name, wanted)
           WHERE current_setting(name, true) IS NOT NULL""",
        [list(_SETTINGS), list(_SETTINGS.values())],
    )
    # Every other value is durable, and is the operator's choice of how far to replicate.
    if _setting(connection, "synchronous_commit") == "off":
        connection.execute("SET synchronous_commit = on")


def _keep_to_one_schema(connection: psycopg.Connection[Any]) -> None:
    """So that a schema that is created later cannot come between the session and its tables."""
    schema, role = connection.execute("SELECT quote_ident(current_schema()), current_user").fetchall()[0]
    if schema is None:
        path = _setting(connection, "search_path")
        raise UnusableStoreError(
            f"PostgreSQL's search_path is {quote(path)}, which names no schema "
            f"that exists and that the role {role} may use. Create one, grant USAGE, or change search_path"
        )
    connection.execute("SELECT set_config('search_path', %s, false)", [schema])


def _client_encoding(parameters: Mapping[str, Any]) -> str:
    """What the URL, the environment or the server's defaults ask for."""
    with contextlib.closing(_open(parameters)) as plain:
        return (plain.pgconn.parameter_status(b"client_encoding") or b"SQL_ASCII").decode()
