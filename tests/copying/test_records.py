"""Every run ends, and leaves a true record."""

import asyncio
import json
import signal

import pytest

from controller.client import AsyncClient, Submission
from tests.copying.steps import copied, frozen, in_background
from tests.support.processes import lightloom, wait_for
from tests.support.sites import fill, tree


def ask(sites, command, *flags):
    done = lightloom(command, "--bus", sites.daemon.bus_url, "--json", *flags)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def runs(sites):
    return [each for each in ask(sites, "list", "--runs") if each["dst_path"] == sites.name]


def outcomes(sites):
    return [
        each.get("code", each["state"]) + "".join(f" {each[k]}" for k in {"sequel"} & set(each))
        for each in runs(sites)
    ]


def test_each_run_has_its_own_totals_and_a_mended_failure_says_so(sites):
    fill(sites.source, {"good": 10, "bad": 30})
    fill(sites.target, {"bad": 1})
    group = copied(sites, "--label", "<b>night</b>", exit_code=1)["group"]
    copied(sites, "--exclude", "bad")
    assert outcomes(sites) == ["failed", "completed"], "a run that left the file out mends nothing"
    copied(sites, "--overwrite")
    first, _, last = runs(sites)
    assert (first["label"], first["delivered"], first["entries"][0]["code"]) == (
        "<b>night</b>",
        10,
        "destination_exists",
    )
    assert (last["delivered"], last["counts"]["already_there"], first["sequel"]) == (30, 1, "mended")
    assert [each.sequel for each in sites.client.list(group=group, state="failed")] == ["mended"]
    status = sites.client.group_status(group)
    assert (status.state, status.counts["failed"], status.src_path, status.percent) == (
        "completed",
        0,
        sites.name,
        100,
    )


def test_a_copy_that_cannot_start_is_recorded(sites):
    assert sites.copy("-r", "a:nowhere", sites.ends[1]).returncode == 2
    (run,) = runs(sites)
    assert (run["state"], run["message"]) == (
        "failed",
        "a:nowhere does not exist under the root of its mover",
    )


def test_what_has_not_ended_expires_and_can_be_retried_once(sites, tmp_path):
    fill(sites.source, {"x": 10})
    with in_background(
        sites, tmp_path / "log", "--release", "+1.5s", "--expire", "+2s", "--group", sites.name
    ) as copy:
        wait_for(
            lambda: (
                sites.client.pause_all(group=sites.name) if list(sites.client.list(group=sites.name)) else 0
            ),
            "it",
        )
        assert copy.process.wait(60) == 1
    assert ("The copy expired" in copy.log(), outcomes(sites), sites.target.exists()) == (
        True,
        ["expired"],
        False,
    )
    assert [ask(sites, "retry", "--group", sites.name)[0]["count"] for _ in range(2)] == [2, 0]
    assert sites.client.wait_group(sites.name).counts == {
        "unfinished": 0,
        "completed": 2,
        "cancelled": 0,
        "failed": 0,
    }
    assert tree(sites.target) == tree(sites.source)
    assert {each.sequel for each in sites.client.list(group=sites.name, state="failed")} == {"mended"}


@pytest.mark.parametrize("differs", [False, True])
async def test_the_daemon_ends_a_run_that_did_not_wait_and_tells_of_its_group(sites, differs):
    fill(sites.source, {"x": 10, "y": 5})
    fill(sites.target, {"x": 1} if differs else {})
    group = copied(sites, "--no-wait", "--release", "+0.5s")["group"]
    async with AsyncClient(sites.daemon.bus_url, producer="cli") as client, asyncio.timeout(60):
        coming = asyncio.ensure_future(anext(e async for e in client.events() if e.event == "group_ended"))
        assert (await client.notify_group(group)).event == "notifying"
        ended = await coming
    outcome = "failed" if differs else "completed"
    assert (ended.group, ended.state, outcomes(sites)) == (group, outcome, [outcome])
    assert (runs(sites)[0]["delivered"], runs(sites)[0]["counts"]["failed"]) == (
        5 if differs else 15,
        differs,
    )


def test_a_copy_that_is_stopped_while_it_lists_was_interrupted(sites, tmp_path):
    with frozen(sites.movers["b"]), in_background(sites, tmp_path / "log") as copy:
        wait_for(lambda: runs(sites), "the record")
        copy.process.send_signal(signal.SIGTERM)
        assert copy.process.wait(60) == 143
    wait_for(lambda: outcomes(sites) == ["interrupted"], "the outcome")


def test_an_expiry_outlasts_a_restart_and_belongs_to_the_request(sites):
    def submit(expire):
        (answer,) = sites.client.submit_many(
            [Submission("a", "b", 1, sites.name, release="+1h", expire=expire)]
        )
        return answer.code or answer.event

    assert [submit("+2s"), submit("+2s"), submit("+3s")] == ["accepted", "accepted", "conflict"]
    assert sites.daemon.stop() == 0
    sites.daemon.start()
    assert sites.client.wait(sites.name, timeout=60).code == "expired"
