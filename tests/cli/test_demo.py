"""`lightloom demo`, plain and with `--wan`."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.demo.networks import MODELLED, traffic, write_config
from controller.demo.run import Outcome
from controller.demo.summary import Measurement, check_bytes
from controller.errors import RunError
from controller.replay import Tally
from controller.service.http.overview import Totals
from controller.units import format_duration
from tests.support import needs
from tests.support.daemon import http_get
from tests.support.processes import LIGHTLOOM, Server, lightloom, wait_for

# A demo that obeyed these would refuse to start.
OVERRIDES = {"LIGHTLOOM_SWITCH__ADAPTER": "none", "LIGHTLOOM_BUS__URL": "none", "LIGHTLOOM_NODE": "none"}


@pytest.fixture(autouse=True)
def _linux():
    if sys.platform != "linux":
        needs.missing("needs Linux, for /proc and for network namespaces")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder of the demo. Its name in their environment also marks the demo's processes."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def processes(scratch):
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if f"TMPDIR={scratch}\0".encode() in (process / "environ").read_bytes():
                found[int(process.name)] = (process / "cmdline").read_text().split("\0")
    return found


def assert_nothing_is_left(scratch):
    wait_for(lambda: not processes(scratch), "every process to end", timeout=20)
    assert not list(scratch.iterdir())


class Demo(Server):
    def __init__(self, scratch, *flags, ready="Your turn"):
        command = [*LIGHTLOOM, "demo", "--duration", "600", *flags]
        super().__init__(command, scratch.parent / "demo.log", cwd=scratch, start_new_session=True)
        self._ready = ready

    def ready(self):
        return self._ready in self.log()

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(60)


def test_json(scratch):
    result = lightloom("demo", "--duration", 2, "--json", env=OVERRIDES, cwd=scratch)
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert list(figures) == ["submitted", "completed", "mean_flow_time"]
    assert figures["completed"] == figures["submitted"] > 10
    assert figures["mean_flow_time"] > 0.25
    assert "\x1b" not in result.stderr
    assert_nothing_is_left(scratch)


def test_the_terminal_view(scratch):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "LINES": "40"}
    command, shown = [*LIGHTLOOM, "demo", "--duration", "1", "--policy", "FIFO"], b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as demo:
        os.close(terminal)
        with contextlib.suppress(OSError):
            while data := os.read(screen, 65536):
                shown += data
    os.close(screen)
    assert demo.returncode == 0
    text = re.sub(r"\x1b\[[0-9;?]*\w", "", shown.decode())
    assert "fifo, 250 ms a tick, circuits of 100 Gb" in text
    assert re.search(r"chicago +●", text)
    assert re.search(r"completed +━{36} +(\d+) of \1\b.*\1 of \1 transfers completed", text, re.DOTALL)
    config = write_config(scratch, MODELLED, "fifo")
    for policy, wording in ("fifo", "fifo has a mean of"), ("mesh", "other nodes, has"):
        run = simulate(traffic(config, MODELLED, 1, seed=1), Scenario.from_config(config), policy)
        assert f"{wording} {format_duration(run.summary.mean_flow_time)}" in text
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l"), "the cursor is shown again"


@pytest.mark.parametrize("flags", [[], ["--wan"]])
def test_ctrl_c_ends_with_a_summary_and_leaves_nothing(scratch, flags):
    with Demo(scratch, *flags) as demo:
        assert http_get(re.search(r"Metrics +(\S+)", demo.log())[1])[0] == 200
        assert len(processes(scratch)) == (9 if flags else 2)
        assert demo.press_ctrl_c() == 0
    assert "transfers completed" in demo.log()
    assert "Traceback" not in demo.log()
    assert_nothing_is_left(scratch)


def test_ctrl_c_while_the_wan_starts(scratch):
    with Demo(scratch, "--wan", ready="Starting") as demo:
        wait_for(lambda: len(processes(scratch)) > 3, "the first mover")
        assert demo.press_ctrl_c() == 0
    assert "Stopped before the first transfer" in demo.log()
    assert "Traceback" not in demo.log()
    assert_nothing_is_left(scratch)


def test_a_killed_demo_takes_its_emulator_with_it(scratch):
    with Demo(scratch, "--wan", ready="Starting") as demo:
        wait_for(lambda: len(processes(scratch)) > 3, "the first mover")
        demo.kill()
    wait_for(lambda: not processes(scratch), "every process to end", timeout=20)


def test_a_part_that_dies_is_named(scratch):
    with Demo(scratch, "--wan", ready="Starting") as demo:
        movers = wait_for(
            lambda: [pid for pid, words in processes(scratch).items() if "mover" in words], "one"
        )
        os.kill(movers[0], signal.SIGKILL)
        assert demo.process.wait(60) == 1
    assert re.search(r"error: the mover at \S+ stopped", demo.log())
    assert_nothing_is_left(scratch)


def test_every_byte_crosses_the_wan_and_is_verified(scratch):
    result = lightloom("demo", "--wan", "--duration", 2, "--json", env=OVERRIDES, cwd=scratch)
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["completed"] == figures["submitted"] > 3
    assert figures["bytes_verified"] == figures["bytes_offered"] > 5_000_000
    assert min(figures["mean_flow_time"], figures["simulated_mean_flow_time"]) > 1
    assert_nothing_is_left(scratch)


def test_without_namespaces_it_says_what_is_missing(scratch):
    # The limit is that of a user namespace of our own, so the machine's stays as it is.
    unshare = [needs.program("unshare", "util-linux"), "--user", "--map-root-user", "sh", "-c"]
    script = 'echo 0 > /proc/sys/user/max_net_namespaces && exec "$@"'
    command = [*unshare, script, "sh", *LIGHTLOOM, "demo", "--wan"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout) == (1, "")
    assert "error: the emulator stopped: cannot make a network namespace" in result.stderr
    assert_nothing_is_left(scratch)


@pytest.mark.parametrize(("verified", "accepted"), [(99, 1), (101, 1), (99, 2)])
def test_a_missing_or_surplus_byte_fails_the_demo(verified, accepted):
    totals = Totals(**dict.fromkeys(Totals.__struct_fields__, 0) | {"accepted": accepted})
    outcome = Outcome(Tally(submitted=1), totals, finished=True)
    check_bytes(outcome, Measurement(100, 100, 1.0))
    with pytest.raises(RunError, match=f"verified {verified} bytes of 100 submitted"):
        check_bytes(outcome, Measurement(verified, 100, 1.0))


@pytest.mark.parametrize("flag", ["--duration=0", "--policy=hfd"])
def test_bad_flags(flag):
    result = lightloom("demo", flag)
    assert result.returncode == 2
    assert result.stderr.startswith(f"error: {flag.partition('=')[0]}: ")


@pytest.mark.long
def test_every_byte_crosses_several_switches_and_their_distance(scratch):
    flags = "--wan", "--fibres", "--round-trip", "distance", "--duration", 2, "--json"
    result = lightloom("demo", *flags, env=OVERRIDES, cwd=scratch)
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["bytes_verified"] == figures["bytes_offered"] > 0
