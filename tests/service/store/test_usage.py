"""Running totals on both databases."""

import contextlib
import random
import shutil

from controller.protocol.messages import Drained
from controller.service.store.records import Changes, Marks, Tally
from controller.service.store.sqlite import SqliteStore
from controller.service.store.usage import read_usage
from tests.service.store.samples import FORMATS, ODD_KEY, leading

DAY = 24 * 60
ALWAYS = (0, 2**62)


def usage_of(store, period=ALWAYS, only=None):
    return {name: tally for _, name, tally in read_usage(store, only, period, 0, 99)}


def test_any_period_adds_up_and_old_minutes_are_thinned_to_hours(open_store):
    store, rng, names = leading(open_store()), random.Random(0), ["p", ODD_KEY[2:]]
    minutes = sorted([*rng.sample(range(300), 60), *rng.sample(range(9 * DAY, 9 * DAY + 300), 60)] * 2)
    added = [(minute, rng.choice(names), Tally(1, 0, 2, 2**60 + rng.randrange(9), 0.5)) for minute in minutes]
    for minute, name, tally in added:
        store.commit(Changes(usage={(minute, name): tally}), Marks())
    for since, until in [ALWAYS, (60, 240), (120, 9 * DAY + 7), (9 * DAY + 33, 9 * DAY + 201)]:
        expected = dict.fromkeys(names, Tally())
        for minute, name, tally in added:
            expected[name] = expected[name].plus(tally) if since <= minute < until else expected[name]
        assert usage_of(store, (since, until)) == expected
    assert store.rows("SELECT count(*) FROM lightloom_usage WHERE minute < 300") == [(2 * 5,)]
    assert list(usage_of(store, only="p")) == ["p"]


def test_a_clock_that_is_set_back_loses_nothing(open_store):
    store = leading(open_store())
    for minute in (100, 101, 50, 102):
        store.commit(Changes(usage={(minute, "p"): Tally(1)}), Marks())
    assert [usage_of(store, (since, 200))["p"].completed for since in (0, 101, 102)] == [4, 3, 1]


def test_drains_are_stored_as_a_whole(open_store):
    store, drains = leading(open_store()), [Drained("fibre", ("ü", "b"), ODD_KEY, 1.5, "why")]
    for change, expected in ((drains, drains), (None, drains), ([], [])):
        store.commit(Changes(drains=change), Marks())
        assert store.drains() == expected


def test_an_upgrade_counts_the_results_that_are_remembered_once(tmp_path):
    for old in ("1.db", "2.db"):
        shutil.copy(FORMATS / old, tmp_path)
        for _ in range(2):
            with contextlib.closing(SqliteStore(tmp_path / old)) as store:
                assert {name: tally[:3] for name, tally in usage_of(leading(store)).items()} == {
                    "p": (0, 0, 1),
                    "q": (1, 0, 0),
                }
