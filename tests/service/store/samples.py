"""What the tests of the store put into it, and expect from it.

Run as a module, it rewrites the fixture of the newest format, for as long as that is not released.
"""

import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path

import psycopg
import pytest

from controller.service.store import schema
from controller.service.store.records import Accepted, Marks, Result
from controller.service.store.sqlite import SqliteStore
from tests.support.processes import wait_for

FORMATS = Path(__file__).parent / "formats"
ODD_KEY = 'p/\'); DROP TABLE x; -- \\N %s ? "ü"'


def accepted(arrival, key=None):
    return Accepted(arrival, key or f"p/{arrival}", "a", "b", 2**60, 0.1, 1e9 + 0.123456, None, 0)


def result(position, arrival, ended=5.0):
    return Result(position, arrival, ended, 0, 0.1, 7, 1.0, 3.0, 2.0, f"p/{arrival}", 0)


def by_hand(location, statement):
    connect = sqlite3.connect if isinstance(location, Path) else psycopg.connect
    with contextlib.closing(connect(location)) as connection:
        cursor = connection.execute(statement)
        rows = cursor.fetchall() if cursor.description else None
        connection.commit()
        return rows


def leading(store):
    wait_for(store.acquire, "the lead")
    return store


def assert_holds_the_fixture(store):
    assert wait_for(store.acquire, "the lead") == Marks(3, 1800000003.0, 0.0, 4, 2, 2)
    assert store.waiting(0, 9) == [
        (2, "p/running", "c", "d", 9000, 4.0, pytest.approx(1800000000.0, abs=1), 5000, 0),
        (3, "p/später", "a", "c", 1000, 1.0, 1900000000.0, 1000, 0),
    ]
    assert [(each.key, each.remaining_bytes, each.as_json) for each in store.results(0, 9)] == [
        ("p/cancelled", 7, 0),
        ("q/done", 0, 1),
    ]


if __name__ == "__main__":
    newest = len(schema.MIGRATIONS)
    with tempfile.TemporaryDirectory() as directory:
        path = Path(shutil.copy(FORMATS / f"{newest - 1}.db", directory))
        with contextlib.closing(SqliteStore(path)) as store:
            store.acquire()
            store.seal()
        shutil.copy(path, FORMATS / f"{newest}.db")
