"""Every command honours or refuses each field of a file that changes what a request means."""

import hashlib
import json
import uuid

import pytest

from controller.client import Client
from controller.protocol.requests import Submit
from controller.workloads.options import FIELDS
from tests.support.processes import lightloom
from tests.support.sites import Sites

ROW = {"src": "a", "dst": "b", "size": 3}


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    with Sites(tmp_path_factory.mktemp("sites"), {"a": 1, "b": 1}) as running:
        (running.roots["a"] / "one, two").write_text("new")
        (running.roots["a"] / "empty").touch()
        yield running


@pytest.fixture
def producer():
    return uuid.uuid4().hex


@pytest.fixture
def run(sites, producer, tmp_path):
    def run(command, content, *flags):
        file = tmp_path / "requests"
        file.write_text(content if isinstance(content, str) else json.dumps(content))
        reach = [] if command == "simulate" else ["--bus", sites.daemon.bus_url, "--producer", producer]
        return lightloom(command, *["--from"] * (command == "submit"), file, *flags, *reach)

    return run


@pytest.fixture
def queue(sites, producer):
    with Client(sites.daemon.bus_url, producer=producer) as client:
        yield lambda: list(client.list())


def test_the_readers_know_every_field_of_a_request():
    """Except those by which a client keeps track of its own messages."""
    assert set(Submit.__struct_fields__) - set(FIELDS) <= {"ref", "run"}


@pytest.mark.parametrize("form", ["json", "csv"])
def test_submit_copies_the_files_that_the_rows_name(sites, run, form):
    rows = [
        ROW | {"src_path": "one, two", "dst_path": f"{form}/=x", "release": 0.1},
        ROW | {"src_path": "empty", "dst_path": f"{form}/empty", "size": 0, "release": 0},
    ]
    table = "Src;Dst;Size;Source Path;DST_PATH;release\n" + "".join(
        ";".join(map(str, row.values())) + "\n" for row in rows
    )
    assert run("submit", rows if form == "json" else table, "--wait").returncode == 0
    assert {path.name: path.read_text() for path in (sites.roots["b"] / form).iterdir()} == {
        "=x": "new",
        "empty": "",
    }


@pytest.mark.parametrize(
    ("fields", "code", "content"),
    [
        ({"overwrite": False}, 1, "older"),
        ({"overwrite": True}, 0, "new"),
        ({"overwrite": "YES", "checksum": hashlib.sha256(b"new").hexdigest()}, 0, "new"),
        ({"overwrite": 1, "checksum": hashlib.sha256(b"other").hexdigest()}, 1, "older"),
    ],
)
def test_submit_honours_overwrite_and_checksum(sites, run, producer, fields, code, content):
    (target := sites.roots["b"] / producer).write_text("older")
    result = run("submit", [ROW | {"src_path": "one, two", "dst_path": producer} | fields], "--wait")
    assert (result.returncode, target.read_text()) == (code, content)


PATHS = {"src_path": "x", "dst_path": "y"}
NO_SUBMITS = [
    ({"op": "cancel"}, "op"),
    ({"batch": "b", "batch_size": 1}, "batch"),
    ({"dry_run": True}, "dry_run"),
]


@pytest.mark.parametrize(
    ("command", "fields", "named"),
    [
        *((command, *case) for command in ("submit", "replay", "simulate") for case in NO_SUBMITS),
        ("submit", {"op": "delete"}, "op"),
        ("submit", {"src_path": "x"}, "dst_path"),
        ("submit", {"overwrite": True}, "src_path"),
        ("submit", PATHS | {"overwrite": "perhaps"}, "perhaps"),
        ("submit", PATHS | {"checksum": {"md5": "0"}}, "checksum"),
        ("submit", PATHS | {"dst": "a"}, "dst"),
        ("submit", {"src": "aa:/x", "dst": "bb:/y"}, "src_path"),
        ("submit", {"path": "x"}, "src_path"),
        ("submit", {"attributes": True}, "src_path"),
        ("submit", PATHS | {"size": 0, "delete": "file"}, "copy --delete"),
        ("submit", PATHS | {"size": 0, "symlink": "z"}, "copy --links"),
        ("replay", PATHS, "submit --from"),
        ("replay", {"checksum": "md5:0"}, "checksum"),
        ("replay", {"deadline": "soon"}, "soon"),
    ],
)
def test_what_a_command_cannot_honour_stops_it_before_anything_is_sent(run, queue, command, fields, named):
    result = run(command, f"{json.dumps(ROW)}\n{json.dumps(ROW | fields)}")
    error = result.stderr.splitlines()[-1]
    assert (result.returncode, "line 2" in error, named in error, queue()) == (2, True, True, []), error


@pytest.mark.parametrize("command", ["submit", "replay"])
def test_a_transfer_is_never_sent_without_what_it_depends_on(run, queue, command):
    rows = [
        ROW | {"id": "z", "depends_on": ["g"]},
        ROW | {"id": "y", "group": "g", "depends_on": "x"},
        ROW | {"id": "x", "group": "g", "release": 0.3},
    ]
    result = run(command, rows, "--wait")
    assert result.returncode == 0, result.stderr
    x, y, z = sorted(queue(), key=lambda each: each.id)
    assert (y.release, z.release) == pytest.approx((x.completion, y.completion), abs=1e-5)


def test_a_file_is_not_copied_if_what_it_depends_on_has_failed(sites, producer):
    def submit(*words):
        return lightloom(
            "submit", "a", "b", "1", *words, "--bus", sites.daemon.bus_url, "--producer", producer
        )

    with Client(sites.daemon.bus_url, producer=producer) as client:
        client.submit("a", "b", 3, id="x", src_path="missing", dst_path=f"{producer}/x")
        client.submit("a", "b", 3, id="y", src_path="one, two", dst_path=f"{producer}/y", depends_on=["x"])
        assert [each.code for each in client.wait_many(["x", "y"])] == ["source_missing", "dependency_failed"]
    assert not (sites.roots["b"] / producer / "y").exists()
    failed, unknown = submit("--depends-on", "y", "--wait"), submit("--depends-on", "nobody")
    assert (failed.returncode, "it depends on 'y', which failed" in failed.stdout) == (1, True)
    assert (unknown.returncode, "no transfer or group 'nobody'" in unknown.stderr) == (2, True)


def test_a_field_can_be_left_out_on_purpose(run, queue):
    flags = ["--constant", "src_path=", "--constant", "dst_path=", "--no-wait"]
    assert (run("replay", [ROW | PATHS], *flags).returncode, len(queue())) == (0, 1)


def test_a_dry_run_in_the_file_goes_with_the_flag(run, queue):
    result = run("submit", [ROW | {"dry_run": True, "op": "submit"}], "--dry-run")
    assert (result.stdout, queue()) == ("would accept 1 transfer\n", [])


def test_a_weight_of_one_on_the_command_line_wins_like_any_other(run, queue):
    assert run("submit", [ROW | {"weight": 5, "release": 900}], "--weight", "1").returncode == 0
    assert [each.weight for each in queue()] == [1]


def test_replay_asks_for_deadlines_on_its_own_clock(run, queue):
    assert run("replay", [ROW | {"release": 1, "deadline": 9001}], "--speedup", "10").returncode == 0
    (status,) = queue()
    assert status.deadline - status.release == pytest.approx(900, abs=0.01)


def test_simulate_counts_every_file_and_says_what_it_leaves_to_a_flag(run):
    result = run("simulate", [ROW | PATHS | {"size": 0, "group": "g", "deadline": 5, "op": "read"}])
    assert result.returncode == 0
    for notice in ("1 transfer, 2 nodes", "no file is read or written", "give --groups", "give --deadlines"):
        assert notice in result.stderr
