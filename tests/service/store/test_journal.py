"""On SQLite, large ticks wait in the journal. No reader may be able to tell."""

import pytest

from controller.service.store import journal
from controller.service.store.queries import Search
from controller.service.store.records import Changes, Marks, UnusableStoreError
from tests.service.store.samples import accepted, by_hand, leading, result
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

ENDED, COUNT = journal.LEAST_ROWS, 2 * journal.LEAST_ROWS
RESULTS = [result(number, number) for number in range(1, ENDED + 1)]


def entries(path):
    return by_hand(path, "SELECT count(*) FROM lightloom_journal")[0][0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "large.db"


@pytest.fixture
def location(path):
    return path


@pytest.fixture
def store(open_store, path):
    """Half its transfers have ended in one tick. Then the last one got another weight."""
    store = leading(open_store())
    store.commit(Changes([accepted(number) for number in range(1, COUNT + 1)]), Marks())
    store.commit(Changes(progress=[(1, 9, 0.1), (COUNT, 5, 0.1)], results=RESULTS), Marks())
    store.commit(Changes(progress=[(COUNT, 5, 0.3)]), Marks())
    assert entries(path) == 2
    return store


def read_the_backlog(store):
    waiting = store.waiting(0, COUNT)
    assert [row[0] for row in waiting] == list(range(ENDED + 1, COUNT + 1))
    assert (waiting[-1][5], waiting[-1][7]) == (0.3, 5)


def read_the_results(store):
    assert store.results(0, COUNT) == RESULTS


def look_one_up(store):
    assert store.records(["p/7"])["p/7"].result == RESULTS[6]


def list_the_completed(store):
    assert len(store.search(Search("p/", frozenset({"completed"})), 0, COUNT)[0]) == ENDED


@pytest.mark.parametrize("read", [read_the_backlog, read_the_results, look_one_up, list_the_completed])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_reader_sees_what_was_only_in_the_journal(store, open_store, path, read, restarts):
    if restarts:
        store.close()
        store = leading(open_store())
    read(store)
    assert by_hand(path, "SELECT arrival FROM lightloom_progress") == [(COUNT,)]


def test_intake_of_new_transfers_files_nothing(store, path):
    assert store.records(["p/new", f"p/{COUNT}"])[f"p/{COUNT}"].result is None
    store.commit(Changes([accepted(COUNT + 1)]), Marks())
    assert entries(path) == 2


def test_a_full_journal_is_filed_before_anything_newer(store, path, monkeypatch):
    monkeypatch.setattr(journal, "_MOST_ENTRIES", 2)
    store.commit(Changes(progress=[(COUNT, 4, 0.5)]), Marks())
    assert entries(path) == 0
    assert by_hand(path, "SELECT * FROM lightloom_progress") == [(COUNT, 4, 0.5)]


def test_a_backup_takes_the_journal_along_also_to_postgresql(store, open_store, postgres):
    copy = open_store(postgres.new_database())
    open_store().copy_to(copy)
    read_the_backlog(leading(copy))
    read_the_results(copy)


def test_a_damaged_entry_is_named_and_left_as_it_is(store, open_store, path):
    store.close()
    by_hand(path, "UPDATE lightloom_journal SET entry = x'92' WHERE number = 2")
    with pytest.raises(UnusableStoreError, match="damaged: its journal"):
        open_store().acquire()
    assert entries(path) == 2


@virtual
async def test_the_daemon_files_it_within_a_few_ticks(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask([{"id": f"t{number}", "src": "a", "dst": "b", "size": 1} for number in range(ENDED)])
        tick = (await rig.completed("t0"))["tick"]
        assert entries(rig.disk.path) == 1
        await rig.until(lambda: rig.service.health.ticks > tick + journal.TICKS_BETWEEN_FILINGS)
        assert by_hand(rig.disk.path, "SELECT count(*) FROM lightloom_results") == [(ENDED,)]
