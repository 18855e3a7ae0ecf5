"""One suite for both databases."""

import contextlib
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from controller.errors import InputError
from controller.protocol.files import Failure, FileCopy
from controller.service.store import postgres as postgres_store
from controller.service.store import schema
from controller.service.store.queries import Search
from controller.service.store.records import (
    Changes,
    Group,
    Marks,
    Record,
    StoreError,
    Terms,
    UnusableStoreError,
)
from controller.service.store.sqlite import SqliteStore
from tests.service.store.samples import (
    FORMATS,
    ODD_KEY,
    accepted,
    assert_holds_the_fixture,
    by_hand,
    leading,
    result,
)
from tests.support.processes import wait_for

VERSIONS = range(1, len(schema.MIGRATIONS) + 1)


def test_what_was_committed_is_there_for_the_next_leader(open_store):
    store, marks = leading(open_store()), Marks(7, 1e9, -0.5, 3, 1, 0)
    store.commit(Changes([accepted(1), accepted(2), accepted(3, ODD_KEY)], [(1, 9, 0.1), (2, 8, 2.0)]), marks)
    store.commit(Changes(progress=[(2, 7, 2.0), (2, 6, 3.0)], results=[result(1, 1)]), marks)
    store.close()
    store = open_store()
    assert wait_for(store.acquire, "the lead") == marks
    assert store.waiting(0, 9) == [
        (2, "p/2", "a", "b", 2**60, 3.0, 1e9 + 0.123456, 6, 0),
        (3, ODD_KEY, "a", "b", 2**60, 0.1, 1e9 + 0.123456, 2**60, 0),
    ]
    assert [row[0] for row in store.waiting(0, 1) + store.waiting(2, 1)] == [2, 3]
    assert store.records(["p/1", ODD_KEY, "p/none"]) == {
        "p/1": Record(accepted(1), result(1, 1)),
        ODD_KEY: Record(accepted(3, ODD_KEY), None),
    }
    assert (store.results(0, 9), store.results(1, 9)) == ([result(1, 1)], [])


def test_a_commit_is_all_or_nothing_and_no_transfer_ends_twice(open_store):
    store = leading(open_store())
    store.commit(Changes([accepted(1)], results=[result(1, 1)]), Marks())
    with pytest.raises(StoreError):
        store.commit(Changes([accepted(2)], results=[result(2, 1)]), Marks())
    assert store.records(["p/2"]) == {}


def test_a_later_epoch_fences_every_write(open_store, location):
    store = leading(open_store())
    by_hand(location, "UPDATE lightloom_meta SET epoch = epoch + 1")
    with pytest.raises(StoreError, match="another daemon has taken the lead"):
        store.commit(Changes([accepted(1)]), Marks(tick=9))
    assert by_hand(
        location, "SELECT tick, (SELECT count(*) FROM lightloom_transfers) FROM lightloom_meta"
    ) == [(0, 0)]


def test_pruning_spares_the_unfinished_the_recent_and_the_unannounced(open_store, location):
    store, count = leading(open_store()), 6000
    ended = [result(number, number, ended=number) for number in range(1, count + 1)]
    progress = [(number, 1, 1.0) for number in range(1, count + 1)]
    store.commit(Changes([accepted(number) for number in range(1, count + 2)], progress, ended), Marks())
    assert not store.commit(Changes(prune_before=1e9), Marks(announced=10))
    assert store.results(0, 1)[0].position == 11
    assert store.commit(Changes(prune_before=5900), Marks(announced=count))
    assert not store.commit(Changes(prune_before=5900), Marks(announced=count))
    counts = [by_hand(location, f"SELECT count(*) FROM {table}")[0][0] for table in schema.TABLES]
    # The one row is the era that the last migration began.
    assert (counts[:4], sum(counts[4:])) == ([1, 102, 0, 101], 1)


def test_files_and_failures_are_kept_with_their_transfers_and_pruned_with_them(open_store, location):
    store = leading(open_store())
    file, failure = (
        FileCopy(b"caf\xe9\\N\n", "東京".encode(), 0, "crc32:00000000", True),
        Failure("disk_full", "東京"),
    )
    failed = replace(result(1, 1), remaining_bytes=1, failure=failure)
    store.commit(
        Changes([accepted(n) for n in (1, 2, 3)], results=[failed], files=[(1, file), (3, file)]), Marks()
    )
    assert store.records(["p/1", "p/2"]) == {
        "p/1": Record(accepted(1), failed, file),
        "p/2": Record(accepted(2), None),
    }
    assert (store.results(0, 9), store.waiting_files(0, 9)) == ([failed], [(3, "p/3", file)])
    store.commit(Changes(prune_before=1e9), Marks(announced=1))
    left = [by_hand(location, f"SELECT arrival FROM lightloom_{table}") for table in ("files", "failures")]
    assert left == [[(3,)], []]


def test_a_newer_format_is_refused_and_left_as_it_is(open_store, location):
    leading(open_store()).close()
    by_hand(location, "UPDATE lightloom_meta SET version = 99")
    before = by_hand(location, "SELECT * FROM lightloom_meta")
    with pytest.raises(UnusableStoreError, match="format 99, from a newer Lightloom"):
        leading(open_store())
    assert by_hand(location, "SELECT * FROM lightloom_meta") == before


def restored(open_store, tmp_path, version):
    open_store(Path(shutil.copy(FORMATS / f"{version}.db", tmp_path))).copy_to(target := open_store())
    target.close()


@pytest.mark.parametrize("version", VERSIONS)
def test_every_format_has_a_fixture_with_the_tables_that_its_steps_make(tmp_path, monkeypatch, version):
    monkeypatch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:version])
    with contextlib.closing(SqliteStore(tmp_path / "new.db")) as store:
        store.acquire()
    fixture = Path(shutil.copy(FORMATS / f"{version}.db", tmp_path))
    made, kept = (
        {"".join(sql.split()) for (sql,) in by_hand(path, "SELECT sql FROM sqlite_master WHERE sql NOTNULL")}
        for path in (tmp_path / "new.db", fixture)
    )
    assert made == kept, "if the format is not released yet, run python -m tests.service.store.samples"
    assert by_hand(fixture, "SELECT version FROM lightloom_meta") == [(version,)]


@pytest.mark.parametrize("version", VERSIONS)
def test_every_format_opens_whole(open_store, location, tmp_path, version):
    if isinstance(location, Path):
        shutil.copy(FORMATS / f"{version}.db", location)
    else:
        restored(open_store, tmp_path, version)
    assert_holds_the_fixture(open_store())
    assert by_hand(location, "SELECT version FROM lightloom_meta") == [(VERSIONS[-1],)]


@pytest.mark.parametrize("version", VERSIONS)
def test_restore_and_backup_keep_the_format(open_store, location, tmp_path, version):
    restored(open_store, tmp_path, version)
    open_store().copy_to(backup := open_store(tmp_path / "backup.db"))
    for each in (location, tmp_path / "backup.db"):
        assert by_hand(each, "SELECT version FROM lightloom_meta") == [(version,)]
    assert_holds_the_fixture(backup)


def test_sqlite_flushes_the_drives_own_cache(tmp_path):
    """Only macOS tells the difference, so this asks the connection."""
    with contextlib.closing(SqliteStore(tmp_path / "lightloom.db")) as store:
        store.acquire()
        pragmas = ("synchronous", "fullfsync", "checkpoint_fullfsync")
        assert [store.rows(f"PRAGMA {name}")[0][0] for name in pragmas] == [2, 1, 1]


def test_a_migration_is_made_whole_or_not_at_all(open_store, location, tmp_path, monkeypatch):
    restored(open_store, tmp_path, 1)
    step, released = "ALTER TABLE lightloom_meta ADD COLUMN note TEXT", schema.MIGRATIONS
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (step, "not SQL")])
    with pytest.raises(StoreError):
        leading(failed := open_store())
    failed.close()
    assert by_hand(location, "SELECT version FROM lightloom_meta") == [(1,)]
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (step,)])
    assert_holds_the_fixture(open_store())
    assert by_hand(location, "SELECT version, note FROM lightloom_meta") == [(len(released) + 1, None)]


def test_a_backup_is_taken_beside_the_leader_and_never_overwrites(open_store, tmp_path):
    store = leading(open_store())
    store.commit(Changes([accepted(1), accepted(2)], results=[result(1, 1)]), Marks(tick=4))
    backup = open_store(tmp_path / "backup.db")
    assert open_store().copy_to(backup) == 2
    assert (backup.acquire(), backup.waiting(0, 9)) == (Marks(tick=4), store.waiting(0, 9))
    with pytest.raises(UnusableStoreError, match="already holds a store"):
        open_store().copy_to(backup)
    with pytest.raises(UnusableStoreError, match="in use"):
        backup.copy_to(open_store())


def test_a_second_daemon_is_refused_on_sqlite_and_stands_by_on_postgresql(open_store):
    first, second = leading(open_store()), open_store()
    if second.shared:
        assert second.acquire() is None
    else:
        with pytest.raises(UnusableStoreError, match="in use by another"):
            second.acquire()
    first.close()
    assert wait_for(second.acquire, "the lead") == Marks()


@pytest.mark.parametrize("url", ["me:hunter2@x@host/db", "me:hunter2/x@host/db", "me:hunter2%zz@host/db"])
def test_a_bad_postgresql_url_does_not_show_its_password(url):
    with pytest.raises(InputError) as error:
        postgres_store.PostgresStore(f"postgresql://{url}")
    assert "hunter2" not in str(error.value)


def overwrite_a_page(path):
    data = bytearray(path.read_bytes())
    data[8192:12288] = b"\xa5" * 4096
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (overwrite_a_page, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "damaged"),
        (lambda path: path.write_text("my notes\n" * 100), "damaged"),
        (lambda path: by_hand(path, "DROP TABLE lightloom_results"), "lacks lightloom_results"),
        (lambda path: by_hand(path, "DELETE FROM lightloom_meta"), "version is missing"),
        (lambda path: by_hand(path, "ALTER TABLE lightloom_meta RENAME TO other"), "another program's"),
    ],
)
def test_a_damaged_file_is_refused_and_left_untouched(tmp_path, damage, cause):
    path = Path(shutil.copy(FORMATS / "1.db", tmp_path))
    damage(path)
    before = path.read_bytes()
    with contextlib.closing(SqliteStore(path)) as store, pytest.raises(UnusableStoreError, match=cause):
        store.acquire()
    assert path.read_bytes() == before


def test_groups_and_pauses_are_kept_found_and_pruned(open_store):
    store, group = leading(open_store()), Group(2, ODD_KEY, 1, 1, size_bytes=2.0**70)
    transfers = [accepted(1), accepted(2), accepted(3, ODD_KEY), accepted(4, "P/4")]
    terms, paused = [(2, 2, None, None), (3, 2, 9.5, -2.0)], {1: True, 3: True}
    store.commit(
        Changes(transfers, results=[result(1, 2)], terms=terms, groups=[group], paused=paused), Marks()
    )
    store.commit(Changes(paused={1: False, 3: True}), Marks())
    assert (store.paused(1, 9), store.groups([ODD_KEY, "p/no"])) == ({3}, {ODD_KEY: group})
    assert (store.groups_of("p/", 0, 9), store.groups_of("q/", 0, 9)) == (([group], None), ([], None))
    assert store.records([ODD_KEY])[ODD_KEY].terms == Terms(ODD_KEY, 9.5, -2.0)
    assert store.search(Search("p/"), 0, 2) == ([(1, "p/1"), (2, "p/2")], 2)
    for search, arrivals in (
        (Search(ODD_KEY), [3]),
        (Search("p/", node="b", since=1e9, until=2e9), [1, 2, 3]),
        (Search("p/", group_number=2), [2, 3]),
        (Search("p/", frozenset({"completed", "failed"})), [2]),
        (Search("p/", frozenset({"unfinished"}), group_number=2), [3]),
        (Search("p/", frozenset()), []),
    ):
        assert [arrival for arrival, _ in store.search(search, 0, 9)[0]] == arrivals, search
    store.commit(Changes(prune_before=1e9), Marks(announced=1))
    assert store.groups([ODD_KEY])
    store.commit(Changes(results=[result(2, 3)], prune_before=1e9), Marks(announced=2))
    assert (store.groups([ODD_KEY]), store.paused(1, 9), store.terms([2, 3])) == ({}, set(), {})
