"""A copy stops when it is cancelled, and only then."""

import contextlib
import subprocess
import time

import pytest

from controller.client import Submission
from tests.copying.steps import frozen, in_background
from tests.support.processes import wait_for
from tests.support.sites import fill, tree


def arrived(sites):
    return {path.name for path in sites.target.glob("*/*") if not path.name.startswith(".")}


def accepted(sites):
    return sites.daemon.metric("transfers_total", outcome="accepted") or 0


@pytest.mark.parametrize("by_group", [False, True], ids=["all", "group"])
def test_cancelling_stops_a_copy_that_is_still_listing(sites, tmp_path, by_group):
    fill(sites.source, {f"{n % 20}/{n:0200}": 1 for n in range(8000)})
    before = accepted(sites)
    with in_background(sites, tmp_path / "log") as copy:
        (group,) = wait_for(lambda: list(sites.client.groups("unfinished")), "the first transfers")
        with frozen(copy):
            assert accepted(sites) - before < 8000
            sites.client.cancel_all(**{"group": group.group} if by_group else {})
            sites.client.wait_group(group.group)
            there = arrived(sites)
        assert copy.process.wait(60) == 1, copy.log()
    assert list(sites.client.groups("unfinished")) == []
    assert arrived(sites) == there
    assert "The copy was cancelled" in copy.log()
    assert f"copied {len(there):,} file" in copy.log()


def test_a_submit_that_was_on_its_way_is_stopped_too_but_not_a_new_run(sites):
    def submit(group, run):
        (answer,) = sites.client.submit_many([Submission("a", "b", 1, release="+1h", group=group, run=run)])
        return answer.code or answer.event

    assert [submit("g", "1"), submit("h", "1"), submit(None, "1")] == ["accepted", "accepted", "invalid"]
    sites.client.cancel_all(group="g", state="paused")
    assert submit("g", "1") == "accepted"
    sites.client.cancel_all(group="g")
    assert [submit("g", "1"), submit("g", "2"), submit("h", "1")] == ["conflict", "accepted", "accepted"]
    sites.client.cancel_all()
    assert [submit("g", "2"), submit("h", "1")] == ["conflict", "conflict"]


def test_cancelling_stops_a_copy_that_has_submitted_nothing_yet(sites, tmp_path):
    fill(sites.source, {"in/x": 1})
    away = sites.roots["b"].rename(sites.roots["b"].with_name("away"))
    try:
        with in_background(sites, tmp_path / "log") as copy:
            wait_for(lambda: "waiting: " in copy.log() or copy.process.poll() is not None, "the notice")
            assert sites.client.cancel_all() == 0
            assert copy.process.wait(60) == 1, copy.log()
    finally:
        away.rename(sites.roots["b"])
    assert not sites.target.exists()


def test_cancelling_one_file_by_its_id_stops_no_other(sites, tmp_path):
    fill(sites.source, {"in/short": 1})
    with (sites.source / "in/long").open("wb") as file:
        file.truncate(10**11)
    with in_background(sites, tmp_path / "log") as copy:
        (id,) = wait_for(lambda: [e.id for e in sites.client.list(state="running") if e.size > 1], "a start")
        sites.client.cancel(id)
        assert copy.process.wait(60) == 1, copy.log()
    assert arrived(sites) == {"short"}
    assert f"the transfer of {sites.name}/in/long was cancelled" in copy.log()
    assert "The copy was cancelled" not in copy.log()


@pytest.mark.long
def test_a_starved_daemon_makes_a_copy_slow_and_no_more(sites, tmp_path):
    fill(sites.source, {f"{n % 20}/{n}": 1 for n in range(3000)})
    before = sites.daemon.metric("transfers_total", outcome="duplicate") or 0
    with in_background(sites, tmp_path / "log") as copy:
        while copy.process.poll() is None:
            with frozen(sites.daemon), contextlib.suppress(subprocess.TimeoutExpired):
                copy.process.wait(0.18)
            time.sleep(0.02)
    assert copy.process.returncode == 0, copy.log()
    assert tree(sites.target) == tree(sites.source)
    assert (sites.daemon.metric("transfers_total", outcome="duplicate") or 0) - before < 300
