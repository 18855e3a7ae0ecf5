import asyncio
import dataclasses
import os
import subprocess
import sys

import pytest

from controller.config import Config
from controller.core.engine import Engine
from controller.service.ledger.ledger import Ledger
from controller.service.movers.coordinator import Coordinator
from controller.service.movers.stalls import Stalls
from controller.service.store.store import Store
from tests.simulation import storm
from tests.simulation.storm import run_seed
from tests.support.checker import ViolationError
from tests.support.needs import ROOT


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(first, marks=pytest.mark.long) for first in range(25, 200, 25))]
)
def test_every_promise_holds_through_a_storm(first):
    for seed in range(first, first + 25):
        assert run_seed(seed).of("fault")


def test_a_seed_replays_exactly_in_another_process():
    def published(hash_seed):
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "-m", "tests.simulation", "7"]
        output = subprocess.run(
            command, cwd=ROOT, env=environment, capture_output=True, text=True, check=True
        )
        return [line for line in output.stdout.splitlines() if "kind='published'" in line]

    first = published("1")
    assert len(first) > 20
    assert first == published("2")


def answering_before_the_commit(monkeypatch):
    commit, later = Ledger.commit, set()

    async def hasty(ledger, changes):
        if not changes.accepted:
            return await commit(ledger, changes)
        later.add(task := asyncio.create_task(commit(ledger, changes)))
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        ledger.lock._check = ledger.lease.check
        return False

    monkeypatch.setattr(Ledger, "commit", hasty)


def trusting_the_plan_over_the_switch(monkeypatch):
    monkeypatch.setattr(Engine, "revoke_grants", lambda *_: None)


def forgetting_unpublished_completions(monkeypatch):
    acquire = Store.acquire

    def forgetful(store):
        marks = acquire(store)
        return marks and dataclasses.replace(marks, announced=marks.last_position)

    forgetful.__name__ = "acquire"
    monkeypatch.setattr(Store, "acquire", forgetful)


def losing_progress_in_a_restart(monkeypatch):
    waiting = Store.waiting
    monkeypatch.setattr(
        Store, "waiting", lambda *page: [(*row[:7], row[4], row[8]) for row in waiting(*page)]
    )


def taking_any_number_in_a_tick(monkeypatch):
    start = Engine.__init__
    monkeypatch.setattr(Engine, "__init__", lambda *given, most_per_tick, **rest: start(*given, **rest))


def crediting_grants_that_no_mover_reported(monkeypatch):
    credit = Engine.credit
    monkeypatch.setattr(Engine, "credit", lambda engine, _=None: credit(engine))


def never_trying_a_stalled_transfer_again(monkeypatch):
    monkeypatch.setattr(Stalls, "_end_pauses", lambda _: None)


def relaying_through_any_mover(monkeypatch):
    monkeypatch.setattr(Coordinator, "direct_only", lambda _: set())
    monkeypatch.setattr(storm, "_POLICIES", ["mesh"])


def leaving_out_the_dark_time(monkeypatch):
    network = Config.engine_network
    monkeypatch.setattr(
        Config, "engine_network", lambda config: dataclasses.replace(network(config), dark_bytes=0)
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("plant", "broken_promise"),
    [
        (answering_before_the_commit, "accepted only after the commit"),
        (trusting_the_plan_over_the_switch, "is not lit|is over its room|only bytes that arrived"),
        (forgetting_unpublished_completions, "its producer hears of it"),
        (losing_progress_in_a_restart, "progress is never lost"),
        (taking_any_number_in_a_tick, "a tick completes only so many|every accepted transfer ends"),
        (crediting_grants_that_no_mover_reported, "only bytes that arrived are credited"),
        (never_trying_a_stalled_transfer_again, "every accepted transfer ends"),
        (relaying_through_any_mover, "has a forbidden relay"),
        (leaving_out_the_dark_time, "is not lit|is over its room"),
    ],
)
def test_a_planted_bug_is_caught(plant, broken_promise, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(ViolationError, match=broken_promise):
        list(map(run_seed, range(200)))
