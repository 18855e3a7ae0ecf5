"""The commands that see and manage the queue. Most run in this process, against one real daemon."""

import json
import os
import pty
import re
import shlex
import signal
import subprocess
import time
import uuid
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from controller.cli.app import build_app
from controller.cli.times import parse_bound, parse_when
from controller.client import Client, Submission
from controller.errors import InputError, RunError
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, Server, lightloom, wait_for

APP = build_app()
FUTURE = datetime(2099, 1, 31, 9, tzinfo=UTC).timestamp()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon")) as running:
        yield running
        assert running.errors() == []


@pytest.fixture
def client(daemon):
    with Client(daemon.bus_url, producer=uuid.uuid4().hex) as connected:
        yield connected
        connected.cancel_all()


@pytest.fixture
def flags(daemon, client):
    return ["--bus", daemon.bus_url, "--producer", client.producer, "--timeout", "30s"]


@pytest.fixture
def run(flags):
    return lambda line: CliRunner().invoke(APP, [*shlex.split(line), *flags])


def objects(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_list_pause_resume_cancel_and_wait_by_ids_and_by_filter(run):
    assert "has no transfers" in run("list").stderr
    run("submit c d 1kB --id done --wait")
    for name in ("x", "y"):
        run(f"submit a b 1GB --id {name} --group g")
    assert run("pause --group g").stdout == "paused 2 transfers\n"
    header, done, *paused = run("list").stdout.splitlines()
    assert header == "ID    STATE      FROM  TO  SIZE  DONE  WEIGHT  GROUP  FINISH                   FILE"
    assert done.startswith("done  completed  c     d   1 kB  100%  1       -      20")
    assert paused == [f"{name}     paused     a     b   1 GB  0%    1       g      -" for name in "xy"]
    assert run("list --groups").stdout.splitlines()[1].split()[:5] == ["g", "paused", "2", "2", "0"]
    mixed = run("resume x nobody")
    assert (mixed.stdout, type(mixed.exception)) == ("resumed x: 1 GB left\n", InputError)
    assert "rejected nobody: id: this producer has no transfer" in mixed.stderr
    assert [
        each["id"] for each in objects(run("list --state paused --state completed --since 1h --json"))
    ] == ["done", "y"]
    assert objects(run("reweight --group g 3 --json")) == [{"event": "applied", "id": None, "count": 2}]
    assert run("status --group g").stdout.split(":")[1].startswith(" 2 unfinished; 2 GB left")
    for line in ("cancel", "cancel x --all", "wait", "submit a b", "list --state gone"):
        assert type(run(line).exception) is InputError, line
    assert run("cancel --all").stdout == "cancelled 2 transfers\n"
    assert (run("wait done").exit_code, run("wait --all").exit_code) == (0, 0)
    for line in ("wait --group g", "wait done x", "wait --node a"):
        assert type(run(line).exception) is RunError, line


def test_the_client_pages_through_many_and_waits_for_a_group(client):
    ids = [f"t{number}" for number in range(1200)]
    client.submit_many(Submission("a", "b", 10, each, group=f"g{len(each)}") for each in ids)
    assert [entry.id for entry in client.list()] == ids
    assert client.wait_group("g5", timeout=60).counts["completed"] == 200
    assert {event.event for event in client.wait_all(node="a", timeout=60)} == {"completed"}
    assert [entry.group for entry in client.groups("completed")] == ["g2", "g3", "g4", "g5"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "id,src,dst,size,release,group\ndated,a,b,1kB,2099-01-31T09:00:00Z,g\nsoon,a,b,1,+2h,g\nnow,a,b,1,,\n",
            "utf-8",
        ),
        (
            "ID;Src;Dst;Size;Release;Group\ndated;a;b;1 kB;31.01.2099 09:00;g\n"
            "soon;a;b;1;7200;g\nnow;a;b;1;;\n",
            "utf-16",
        ),
        (
            f'{{"id": "dated", "src": "a", "dst": "b", "size": 1000, "release": {FUTURE}, "group": "g"}}\n'
            '{"id": "soon", "src": "a", "dst": "b", "size": 1, "release": "+2h", "group": "g"}\n'
            '{"id": "now", "src": "a", "dst": "b", "size": 1}\n',
            "utf-8",
        ),
    ],
)
def test_a_file_of_requests_keeps_its_ids_and_dates_and_is_safe_to_repeat(
    run, client, tmp_path, text, encoding
):
    (tmp_path / "requests").write_text(text, encoding)
    assert run(f"submit --from {tmp_path}/requests").stdout == "accepted 3 transfers\n"
    assert (
        run(f"submit --from {tmp_path}/requests").stdout == "accepted 3 transfers; 3 of them already known\n"
    )
    assert client.wait("now", timeout=60).event == "completed"
    assert {each.id: each.release for each in client.list(group="g")} == {
        "dated": pytest.approx(FUTURE, abs=1),
        "soon": pytest.approx(time.time() + 7200, abs=120),
    }


def test_two_files_without_ids_are_different_requests_and_a_bad_row_stops_no_other(run, client, tmp_path):
    for dst, rejected in (("b", 0), ("c", 0), ("nowhere", 1)):
        (tmp_path / "requests.csv").write_text(f"src,dst,size\na,b,1\na,{dst},1\n")
        result = run(f"submit --from {tmp_path}/requests.csv --wait")
        assert (result.stderr.count("there is no node"), result.exit_code) == (rejected, rejected)
    assert [each.state for each in client.list()] == ["completed"] * 5


def test_times_may_be_relative_local_or_long_past(capsys, monkeypatch, request):
    request.addfinalizer(time.tzset)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        assert parse_when("--release", "+1h30m") == "+5400.0"
        assert (
            parse_when("--release", "2099-01-31T09:00Z")
            == parse_when("--release", "31 Jan 2099 04:00")
            == FUTURE
        )
        evening = parse_when("--release", "18:00")
        assert (evening % 86400, 0 <= evening - time.time() <= 86400) == (23 * 3600, True)
        assert parse_bound("--since", "18:00") == evening - 86400
    assert parse_bound("--since", "2h") == pytest.approx(time.time() - 7200, abs=60)
    assert "warning" not in capsys.readouterr().err
    assert parse_when("--release", "3600") == 3600
    assert capsys.readouterr().err == (
        "warning: --release 3600 is 1970-01-01 01:00:00 UTC, which is long past. "
        "For 3600 seconds from now, write +3600.\n"
    )
    for text in ("1h", "soon", "+", "+1h30", "01/02/2099", "9" * 400):
        with pytest.raises(InputError, match=r"^--release: "):
            parse_when("--release", text)


def test_an_interrupted_replay_sums_up_and_says_how_to_cancel(flags, client, tmp_path):
    (tmp_path / "trace.csv").write_text("src,dst,size,release\nc,d,1,0\na,b,1GB,0\na,b,1,900\n")
    command = [*LIGHTLOOM, "replay", tmp_path / "trace.csv", *flags]
    client.submit("a", "b", "1GB", id="not of the replay")
    with Server(command, tmp_path / "log") as replay:
        wait_for(lambda: list(client.list(state="completed")), "the first transfer")
        assert replay.stop(signal.SIGINT) == 130
    assert re.search(
        r"(1 of 2 transfers completed|2 transfers accepted).*\ninterrupted after 2 of 3", replay.log()
    )
    advice = shlex.split(re.search(r"To cancel them: lightloom (.*)", replay.log())[1])
    assert CliRunner().invoke(APP, [*advice, "--timeout", "30s"]).stdout == "cancelled 1 transfer\n"


def test_submit_wait_shows_progress_on_a_terminal(flags):
    ours, theirs = pty.openpty()
    command = [*LIGHTLOOM, "submit", "c", "d", "1MB", "--wait", *flags]
    with subprocess.Popen(
        command, stdout=theirs, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        while not re.search(rb"[1-9][\d.]*% of 1 MB, 320 kbit/s, about \d+ s to go", shown):
            shown += os.read(ours, 4096)
        process.kill()
    os.close(ours)


def test_a_deadline_is_promised_or_refused_with_the_earliest(run, client):
    (refusal,) = objects(run("submit a b 1MB --deadline +10s --id x --json"))
    assert (refusal["code"], refusal["earliest"]) == (
        "deadline_unmeetable",
        pytest.approx(time.time() + 52, abs=10),
    )
    assert run("submit a b 1MB --dry-run --id x").stdout.startswith(
        "would_accept x: the earliest deadline is 2"
    )
    assert run("submit a b 1MB --deadline +1h --id x").stdout.startswith("accepted x: due by 2")
    assert re.search(r"\n  deadline  2.* UTC\n", run("status x").stdout)


def test_a_file_with_deadlines_can_be_admitted_whole_or_not_at_all(run, client, tmp_path):
    rows = "".join(f"{number},a,b,1000,2099-01-31 09:00\n" for number in range(6000))
    (tmp_path / "all.csv").write_text(f"id,src,dst,size,deadline\n{rows}")
    refused = run(f"submit --from {tmp_path}/all.csv --together --deadline +100s")
    assert ("rejected 6,000 of 6,000" in str(refused.exception), list(client.list())) == (True, [])
    assert run(f"submit --from {tmp_path}/all.csv --together").stdout == "accepted 6,000 transfers\n"
    assert client.status("5999").deadline == pytest.approx(FUTURE, abs=1)


def test_bare_status_names_drained_nodes_silent_movers_and_a_refused_reload(tmp_path):
    with Daemon(tmp_path, nodes={"a": 1, "b": 0}, scheduler={"progress": "reported"}) as own:
        assert not own.reload(network={"tick": "2s"})

        def lines():
            text = CliRunner().invoke(APP, ["status", "--bus", own.bus_url, "--timeout", "30s"]).stdout
            return "reload" in text and text.splitlines()[1:]

        assert wait_for(lines, "the status") == [
            "the last reload was refused, so the old config still applies: "
            "a change to network needs a restart",
            "drained nodes: b",
            "silent movers: a, b",
        ]


def test_replay_sends_groups_when_asked(run, client, tmp_path):
    (tmp_path / "trace.csv").write_text("src,dst,size,group\na,b,1,g\na,b,1,\nc,d,1,g\n")
    assert run(f"replay {tmp_path}/trace.csv --groups --id-prefix r-").exit_code == 0
    assert [entry.group for entry in client.list()] == ["r-g", None, "r-g"]


def test_a_list_survives_a_terminal_that_lacks_a_letter(flags, client):
    client.submit("a", "b", 1, id="zürich")
    assert "\nz\\xfcrich " in lightloom("list", *flags, env={"PYTHONIOENCODING": "ascii"}).stdout
