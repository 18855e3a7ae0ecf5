"""Copying a whole store, for a backup, a restore or a move to another database."""

import itertools
from collections.abc import Iterator
from typing import Any

from controller.errors import quote
from controller.service.store import schema
from controller.service.store.database import Database
from controller.service.store.formats import format_of
from controller.service.store.records import (
    UnusableStoreError,
)


def copy_store(source: Database, target: Database) -> int:
    """Copy one moment of a store, which may be in use, into an empty one. Count the transfers.

    The copy keeps the format, so the version of Lightloom that wrote the store can read it too.
    """
    with source.snapshot():
        version = format_of(source)
        if version == 0:
            raise UnusableStoreError(f"{source.name} holds no Lightloom store")
        if not target.take_lead():
            raise UnusableStoreError(f"{target.name} is in use by a running daemon")
        with target.transaction():
            if format_of(target):
                raise UnusableStoreError(f"{target.name} already holds a store, and is left as it is")
            target.migrate(0, version)
            for table in sorted(schema.tables(version)):
                target.execute(f"{target.EMPTY_TABLE} {table}")
                for page in _pages(source, table):
                    _check_holds(target, page)
                    target.insert(table, page)
            if "lightloom_eras" in schema.tables(version):
                target.execute(
                    """UPDATE lightloom_eras SET backed_up = (SELECT clock + skew FROM lightloom_meta)
                       WHERE backed_up IS NULL"""
                )
            if "lightloom_jobs" in schema.tables(version):
                target.execute("UPDATE lightloom_jobs SET is_restored = 1 WHERE ended IS NULL")
        return int(source.rows("SELECT count(*) FROM lightloom_transfers")[0][0])


def _check_holds(database: Database, rows: list[Any]) -> None:
    for value in itertools.chain.from_iterable(rows):
        if isinstance(value, str) and (cause := database.cannot_hold(value)):
            raise UnusableStoreError(f"nothing was copied, because of {quote(value)}: {cause}")


def _pages(database: Database, table: str) -> Iterator[list[Any]]:
    """Every table's first column is a unique number, from 1."""
    first = database.execute(f"SELECT * FROM {table} LIMIT 0").description[0][0]
    after = 0
    while page := database.rows(f"SELECT * FROM {table} WHERE {first} > ? ORDER BY 1 LIMIT 20000", [after]):
        yield page
        after = page[-1][0]
