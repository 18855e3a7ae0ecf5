"""PostgreSQL with other settings, encodings and rights than those of a fresh installation."""

import json
import shutil
import threading
import time
import urllib.parse
import uuid
from pathlib import Path

import psycopg
import pytest

from controller.client import Client, RejectedError
from controller.service.store import postgres as postgres_store
from controller.service.store.records import Changes, Marks, Record, StoreError, UnusableStoreError
from tests.service.store.samples import FORMATS, accepted, assert_holds_the_fixture, by_hand, leading
from tests.support.daemon import Daemon
from tests.support.postgres import Postgres
from tests.support.processes import wait_for


@pytest.fixture
def location():
    """Each test makes its own database."""


@pytest.fixture
def restore(open_store, tmp_path):
    def restore(url, source=FORMATS / "1.db"):
        open_store(Path(shutil.copy(source, tmp_path / "source.db"))).copy_to(target := open_store(url))
        target.close()

    return restore


def as_new_role(url, *grants):
    role = f"role_{uuid.uuid4().hex}"
    by_hand(url, f"CREATE ROLE {role} LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    for grant in grants:
        by_hand(url, f"GRANT {grant} TO {role}")
    return url.replace("lightloom@", f"{role}@")


def warnings(logs):
    return [" ".join(map(str, entry.values())) for entry in logs if entry["log_level"] == "warning"]


@pytest.mark.parametrize(
    "settings",
    [
        {"extra_float_digits": -3},
        {"client_encoding": "LATIN1"},
        {"client_encoding": "SQL_ASCII"},
        {"encoding": "SQL_ASCII"},
        {"idle_session_timeout": 100, "idle_in_transaction_session_timeout": 100},
        {
            "DateStyle": "German",
            "IntervalStyle": "sql_standard",
            "standard_conforming_strings": "off",
            "array_nulls": "off",
            "transform_null_equals": "on",
            "default_transaction_isolation": "serializable",
            "default_transaction_deferrable": "on",
        },
    ],
    ids=lambda settings: "=".join(map(str, next(iter(settings.items())))),
)
def test_values_come_back_exactly(postgres, open_store, logs, settings):
    store = leading(open_store(postgres.new_database(**settings)))
    transfer = accepted(1, "p/東京 \\ é")._replace(weight=1 / 3, asked_release=1800000000.1234567)

    def late():
        time.sleep(0.2 if "idle_session_timeout" in settings else 0)
        yield from transfer

    # Quiet once outside a transaction, and once inside.
    list(late())
    store.commit(Changes([late()]), Marks())
    assert store.cannot_hold(transfer.key) is None
    assert store.records([transfer.key]) == {transfer.key: Record(transfer, None)}
    assert ["SQL_ASCII" in each for each in warnings(logs)] == [True] * ("encoding" in settings)


def test_the_environment_does_not_choose_the_encoding(postgres, open_store, monkeypatch):
    url = postgres.new_database()
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    store = leading(open_store(url))
    store.commit(Changes([accepted(1, "p/東京")]), Marks())
    assert list(store.records(["p/東京"])) == ["p/東京"]


@pytest.mark.parametrize(
    "settings",
    [
        {"statement_timeout": 100},
        {"lock_timeout": 10},
        {"default_transaction_isolation": "repeatable read"},
        {"default_transaction_isolation": "serializable"},
    ],
    ids=str,
)
def test_a_commit_waits_for_another_session(postgres, open_store, settings):
    url = postgres.new_database(**settings)
    store = leading(open_store(url))
    with psycopg.connect(url) as other:
        other.execute("UPDATE lightloom_meta SET tick = tick")
        (timer := threading.Timer(0.25, other.commit)).start()
        try:
            store.commit(Changes([accepted(1)]), Marks())
        finally:
            timer.join()
    assert list(store.records(["p/1"])) == ["p/1"]


@pytest.mark.parametrize(
    ("encoding", "client", "held", "refused"),
    [
        ("LATIN1", "LATIN1", "später", "東京"),
        ("WIN1251", "UTF8", "Киев", "é"),
        ("EUC_JP", "EUC_JP", "東京", "¥"),
        ("EUC_JP", "UTF8", "①髙 é", "한"),
        ("EUC_TW", "UTF8", "臺北", "é"),
    ],
)
def test_text_that_does_not_fit_is_named_and_not_found(
    postgres, open_store, logs, encoding, client, held, refused
):
    store = leading(open_store(postgres.new_database(encoding, client_encoding=client)))
    store.commit(Changes([accepted(1, f"p/{held}")]), Marks())
    assert store.cannot_hold(held) is None
    assert encoding in store.cannot_hold(held + refused)
    assert refused[0] in store.cannot_hold(held + refused)
    assert list(store.records([f"p/{refused}", f"p/{held}", "p/\0", "p/\ud800"])) == [f"p/{held}"]
    assert store.records([f"p/{refused}"]) == {}
    store.release()
    leading(store)
    assert [encoding in each for each in warnings(logs)] == [True]


@pytest.mark.parametrize(("encoding", "query"), [("LATIN1", ""), ("SQL_ASCII", "?client_encoding=LATIN1")])
def test_a_first_format_store_in_latin1_opens_whole(postgres, open_store, restore, encoding, query):
    url = postgres.new_database(encoding) + query
    restore(url)
    stored = by_hand(url, "SELECT convert_to(key, 'SQL_ASCII') FROM lightloom_transfers WHERE arrival = 3")
    assert stored == [("p/später".encode("latin-1"),)]
    assert_holds_the_fixture(open_store(url))


def test_a_restore_that_does_not_fit_the_encoding_names_the_text_and_leaves_nothing(postgres, restore):
    url = postgres.new_database("WIN1251")
    with pytest.raises(UnusableStoreError, match=r"p/später.*WIN1251"):
        restore(url)
    assert by_hand(url, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == [(0,)]


def test_a_daemon_on_latin1_rejects_only_what_does_not_fit(postgres, mosquitto, tmp_path):
    store = {"url": postgres.new_database("LATIN1")}
    with Daemon(tmp_path, mosquitto.url, store=store) as daemon, Client(mosquitto.url) as client:
        with pytest.raises(RejectedError, match="LATIN1"):
            client.submit("a", "b", 1, id="東京")
        for ask in (client.status, client.cancel):
            with pytest.raises(RejectedError, match="has no transfer"):
                ask("東京")
        assert daemon.get(f"/api/v1/transfer?id={urllib.parse.quote('東京')}")[0] == 404
        client.submit("a", "b", 1, id="Zürich")
        assert client.wait("Zürich").event == "completed"
        assert daemon.errors() == []
        entries = map(json.loads, daemon.log().splitlines())
        assert any(entry["level"] == "warning" and "LATIN1" in str(entry) for entry in entries)


def test_a_search_path_without_a_schema_is_named(postgres, open_store, tmp_path):
    store = open_store(postgres.new_database(search_path="nowhere"))
    for attempt in (store.acquire, lambda: store.copy_to(open_store(tmp_path / "backup.db"))):
        with pytest.raises(UnusableStoreError, match=r"search_path.*nowhere"):
            attempt()


def test_a_schema_that_hides_the_store_is_named(postgres, open_store, logs):
    url = postgres.new_database()
    store = leading(open_store(url))
    by_hand(url, "CREATE SCHEMA lightloom")
    leading(open_store(url)).commit(Changes([accepted(1)]), Marks())
    assert ["public" in each and "search_path" in each for each in warnings(logs)] == [True]
    assert store.records(["p/1"]) == {}


def test_missing_rights_are_named_with_their_remedy(postgres, open_store, restore):
    url = postgres.new_database()
    with pytest.raises(UnusableStoreError, match="GRANT CREATE ON SCHEMA public TO role_"):
        open_store(as_new_role(url)).acquire()
    restore(url)
    user = as_new_role(url, "SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public")
    with pytest.raises(UnusableStoreError, match=r"format 1.*once as.*lightloom"):
        leading(open_store(user))
    leading(open_store(url)).close()
    assert_holds_the_fixture(store := open_store(user))
    store.close()
    with pytest.raises(StoreError, match="permission denied for table lightloom_meta"):
        leading(open_store(as_new_role(url)))


def test_an_upgrade_by_an_administrator_leaves_the_owner_its_rights(postgres, open_store, restore):
    url = postgres.new_database()
    restore(owner := as_new_role(url, "CREATE ON SCHEMA public"))
    leading(open_store(url)).close()
    assert_holds_the_fixture(open_store(owner))


@pytest.mark.parametrize("query", ["", "?target_session_attrs=any"])
def test_a_read_only_database_is_named_and_can_be_backed_up(postgres, open_store, restore, tmp_path, query):
    url = postgres.new_database()
    restore(url)
    by_hand(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET default_transaction_read_only = on")
    with pytest.raises(StoreError, match="default_transaction_read_only"):
        open_store(url + query).acquire()
    assert open_store(url + query).copy_to(open_store(tmp_path / "backup.db")) == 4


def test_settings_that_only_the_server_can_change_are_named(open_store, logs):
    risky = {"fsync": "off", "full_page_writes": "off", "autovacuum": "off"}
    with Postgres(synchronous_commit="off", **risky) as server:
        store = leading(open_store(server.url()))
        assert store.rows("SHOW synchronous_commit") == [("on",)]
    assert sorted(name for name in risky for each in warnings(logs) if name in each) == sorted(risky)


@pytest.mark.parametrize("tracking", ["on", "off"])
@pytest.mark.parametrize("statements", [(), ("BEGIN", "UPDATE lightloom_meta SET tick = 9")])
def test_a_leader_is_evicted_once_it_freezes(postgres, open_store, monkeypatch, tracking, statements):
    monkeypatch.setattr(postgres_store, "EVICT_AFTER_SECONDS", 0.5)
    url = postgres.new_database(track_activities=tracking)
    leader, standby = leading(open_store(url)), open_store(url)
    # One that only reads, as it does with a large backlog, is alive.
    until = time.monotonic() + 0.8
    while time.monotonic() < until:
        assert (leader.waiting(0, 1), standby.acquire()) == ([], None)
    for statement in statements:
        leader.execute(statement)
    assert wait_for(standby.acquire, "the takeover", 5) == Marks()
    with pytest.raises(StoreError):
        leader.commit(Changes(), Marks())


def test_a_standby_that_could_not_evict_the_leader_says_so(postgres, open_store, logs):
    url = postgres.new_database()
    leading(open_store(url))
    standby = open_store(as_new_role(url))
    assert [standby.acquire(), standby.acquire()] == [None, None]
    assert ["same role" in each for each in warnings(logs)] == [True]


@pytest.mark.parametrize(
    "steps",
    [
        "publish",
        "restore publish",
        "publish restore",
        "restore publish own_key",
        "restore publish full_identity",
    ],
)
def test_a_published_store_can_be_written(postgres, open_store, restore, steps):
    url = postgres.new_database()
    statements = {
        "publish": "CREATE PUBLICATION everything FOR ALL TABLES",
        "own_key": "ALTER TABLE lightloom_meta ADD CONSTRAINT mine PRIMARY KEY (epoch)",
        "full_identity": "ALTER TABLE lightloom_meta REPLICA IDENTITY FULL",
    }
    for step in steps.split():
        restore(url) if step == "restore" else by_hand(url, statements[step])
    store = open_store(url)
    assert_holds_the_fixture(store) if "restore" in steps else leading(store)
    store.commit(Changes([accepted(9)], [(9, 1, 1.0)]), Marks(tick=5))
    assert by_hand(url, "SELECT tick FROM lightloom_meta") == [(5,)]
    keys = "SELECT count(*) FROM pg_index WHERE indisprimary AND indrelid = 'lightloom_meta'::regclass"
    assert by_hand(url, keys) == [(1,)]
