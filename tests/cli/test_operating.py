"""The operators' page, run under the shipped ACL."""

import csv
import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from controller.cli.app import build_app
from controller.client import Client
from controller.errors import InputError, RunError
from tests.support.daemon import Daemon
from tests.support.processes import wait_for
from tests.system.test_security import PASSWORD, guarded  # noqa: F401
from tests.test_manual import blocks

APP = build_app()


@pytest.fixture
def site(guarded, tmp_path, monkeypatch):  # noqa: F811
    """`p` is the operator. Gives the daemon, a client of `q`, and a runner of commands."""
    bus = {"username": "lightloom", "password": PASSWORD}
    nodes, producers = {"chicago": 1, "denver": 1}, {"p": {"operator": True}, "q": {"share": 2}}
    monkeypatch.setenv("LIGHTLOOM_BUS__PASSWORD", PASSWORD)

    def run(line, login="p"):
        monkeypatch.setenv("LIGHTLOOM_BUS__USERNAME", login)
        return CliRunner().invoke(APP, [*shlex.split(line), "--bus", guarded.url, "--timeout", "30s"])

    with (
        Daemon(tmp_path, guarded.url, nodes, bus=bus, producers=producers) as daemon,
        Client(guarded.url, username="q", password=PASSWORD) as owner,
    ):
        yield daemon, owner, run
        assert daemon.errors() == []


def test_the_examples_of_the_manual_run(site):
    daemon, owner, run = site
    owner.wait(owner.submit("chicago", "denver", 1500).id)
    owner.submit("chicago", "denver", "1 GB", id="nightly")
    output = ""
    for line in "".join(blocks("docs/operators.md", "sh")).splitlines():
        result = run(line.removeprefix("lightloom ").replace("--owner lab", "--owner q"))
        assert result.exception is None, line
        output += result.stdout
    assert re.search(
        r"^PRODUCER +ID .*^q +nightly .*^paused 1 transfer.*^reweighted nightly of q: weight 10"
        r".*^cancelled nightly of q.*by the operator p.*would break no deadline.*^drained node denver"
        r".*^node denver is drained by p since .*: new optics.*^node denver is back in use"
        r".*^PRODUCER +BYTES .*^q +[\d.]+ kB +2 +1 +0 +1 ",
        output,
        re.MULTILINE | re.DOTALL,
    )
    assert owner.status("nightly").by == "p"
    (row,) = csv.DictReader(run("usage --csv").stdout.splitlines())
    assert {name: str(value) for name, value in json.loads(run("usage --json", "q").stdout).items()} == row
    assert daemon.metric("producer_transfers_total", producer="q", outcome="cancelled") == 1
    assert daemon.metric("producer_granted_bytes_total", producer="q") >= int(row["bytes"])
    assert {
        json.loads(line)["producer"] for line in run("list --all-producers --json").stdout.splitlines()
    } == {"q"}


def test_a_drain_names_the_deadlines_first_and_others_are_refused(site):
    daemon, owner, run = site
    owner.submit("chicago", "denver", 5000, id="due", release="+1h", deadline="+2h")
    for line in ("drain --node denver", "list --all-producers", "cancel --owner q due"):
        error = run(line, "a").exception
        assert (type(error), "a is no operator" in str(error)) == (InputError, True)
    result = run("drain --node denver")
    assert result.stdout.startswith("would break the deadline of due, of q, at 20")
    assert (type(result.exception), "Add --force" in str(result.exception)) == (RunError, True)
    assert run("drain --node denver --force").stdout.endswith("\ndrained node denver\n")
    wait_for(lambda: 'drained_seconds{kind="node",name="denver"}' in daemon.get("/metrics")[1], "the metric")
    assert [each["names"] for each in daemon.state()["drains"]] == [["denver"]]
    assert "give one of" in str(run("undrain").exception)
    assert "--all" in str(run("cancel --all-producers").exception)
