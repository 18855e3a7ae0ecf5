"""A real Rucio, with its own submitter, poller and finisher, moves files through real movers."""

import hashlib
import json
import random
import socket
import subprocess
import zlib
from pathlib import Path

import pytest

from tests.support.processes import wait_for

pytestmark = [pytest.mark.long, pytest.mark.rucio]

SETTINGS = """
[database]
default = sqlite:///{home}/rucio.db
[conveyor]
transfertool = fts3
use_deterministic_id = True
usercert = {proxy}
[policy]
permission = def
[cache]
url = 127.0.0.1:{closed_port}
"""


@pytest.fixture
def rucio(grid, tmp_path):
    """Calls a function of rucio_site.py."""
    (tmp_path / "etc").mkdir()
    command, pipe = [grid.programs / "python", Path(__file__).with_name("rucio_site.py")], subprocess.PIPE
    with socket.socket() as closed, (log := tmp_path / "rucio.log").open("w") as errors:
        closed.bind(("127.0.0.1", 0))
        settings = SETTINGS.format(home=tmp_path, proxy=grid.proxy, closed_port=closed.getsockname()[1])
        (tmp_path / "etc" / "rucio.cfg").write_text(settings)
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, env=grid.environment) as site:

            def call(*words):
                site.stdin.write(json.dumps(words).encode() + b"\n")
                site.stdin.flush()
                line = site.stdout.readline()
                assert line, log.read_text()
                return json.loads(line)

            call("set_up", grid.url, ["a", "c", "b"])
            yield call


def path_of(root, name):
    digest = hashlib.md5(f"lab:{name}".encode()).hexdigest()
    return root / "lab" / digest[:2] / digest[2:4] / name


def put(root, name, data):
    """Return what Rucio is told about the file."""
    (path := path_of(root, name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return {"name": name, "bytes": len(data), "adler32": f"{zlib.adler32(data):08x}"}


def test_rucio_fulfils_rules_learns_of_a_failure_and_changes_its_mind(grid, rucio):
    a, b, c = grid.roots.values()
    contents = {f"run.{n}": random.Random(n).randbytes(3001 * n) for n in range(100)}
    rule = rucio("add_rule", "run", [put(a, *each) for each in contents.items()], ["a"], "b")
    rucio("submit")
    wait_for(lambda: rucio("poll_and_finish", rule) == ["OK", 100, 0], "the rule of 100 files")
    assert {name: path_of(b, name).read_bytes() for name in contents} == contents

    rule = rucio("add_rule", "mixed", [put(a, "good", b"good"), put(a, "bad", b"as catalogued")], ["a"], "b")
    put(a, "bad", b"since damaged")
    rucio("submit")
    wait_for(lambda: rucio("poll_and_finish", rule)[1] and len(rucio("history")) == 102, "the failure")
    ((name, state, error),) = [each for each in rucio("history") if each[1] != "DONE"]
    assert (name, state, "SOURCE CHECKSUM MISMATCH" in error) == ("bad", "FAILED", True)
    assert rucio("poll_and_finish", rule) == ["REPLICATING", 1, 1]
    assert not path_of(b, "bad").exists()
    put(a, "bad", b"as catalogued")

    def retried():
        rucio("submit")
        return rucio("poll_and_finish", rule) == ["OK", 2, 0]

    wait_for(retried, "Rucio's own retry")

    rule = rucio("add_rule", "twice", [put(c, "lost", b"only at c")], ["a", "c"], "b")
    rucio("submit")
    wait_for(lambda: rucio("poll_and_finish", rule) == ["OK", 1, 0], "the second source")
    assert path_of(b, "lost").read_bytes() == b"only at c"

    grid.movers["a"].stop()
    rule = rucio("add_rule", "mistake", [put(a, "unwanted", b"x")], ["a"], "b")
    rucio("submit")
    rucio("set_priority", rule, 5)
    wait_for(lambda: [each["weight"] for each in grid.daemon.state()["oldest"]] == [4], "the new weight")
    rucio("delete_rule", rule)
    assert grid.daemon.state()["jobs"][0]["state"] == "CANCELED"
