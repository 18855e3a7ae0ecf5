"""A week of nights with nobody watching. Each morning the mirror, the records and the alerts are right."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.copying import shifted
from tests.copying.steps import mounted
from tests.support import needs
from tests.support.processes import LIGHTLOOM, lightloom, wait_for
from tests.support.sites import Sites, fill, tree

ALERTS = Path(__file__).parents[2] / "deploy/prometheus/alerts.yml"
HOUR, DAY = 3600, 86400
MIRROR = "-r", "--links", "--delete", "--overwrite", "--exclude", "*.tmp", "--quiet", "--label", "nightly"


class Week:
    def __init__(self, folder):
        self.folder, self.ahead = folder, 0
        self.sites = Sites(folder, {"a": 1, "b": 1}, network={"link_rate": "800Mbps"})
        (folder / "ahead").write_text("0")
        self.sites.daemon.command[: len(LIGHTLOOM)] = [sys.executable, shifted.__file__, folder / "ahead"]
        self.source, self.target = (self.sites.roots[node] / "data" for node in "ab")

    def pass_time(self, seconds):
        daemon, self.ahead = self.sites.daemon, self.ahead + seconds
        (self.folder / "ahead").write_text(str(self.ahead))
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.state()["time"] > time.time() + self.ahead - 60, "the clock")
        tick = daemon.state()["tick"]
        wait_for(lambda: daemon.state()["tick"] > tick + 2, "some ticks")

    def night(self, number, expire="+6h"):
        """Each day brings one file, and takes the one of the day before."""
        fill(self.source, {f"day{number}/x": 1000, "scratch.tmp": 1}, number)
        if number:
            (self.source / f"day{number - 1}/x").unlink()
        done = self.sites.copy(*MIRROR, "--expire", expire, "a:data", "b:data")
        assert bool(done.stdout + done.stderr) == bool(done.returncode)
        self.pass_time(6 * HOUR)
        return done

    def listed(self, *flags):
        done = lightloom("list", "--json", "--bus", self.sites.daemon.bus_url, *flags)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def outcomes(self):
        return [(each.get("code", each["state"]), each.get("sequel")) for each in self.listed("--runs")]

    def is_mirrored(self):
        return tree(self.target) == {
            path: each for path, each in tree(self.source).items() if path.suffix != ".tmp"
        }

    def assert_alerts(self, *outcomes):
        """Prometheus judges the shipped rules on what the daemon exports now."""
        lines = self.sites.daemon.get("/metrics")[1].splitlines()
        samples = [line.rsplit(" ", 1) for line in lines if line.startswith("lightloom_failed_copies")]
        test = {
            "input_series": [{"series": name, "values": f"{value}x5"} for name, value in samples],
            "promql_expr_test": [
                {
                    "expr": 'count by (outcome) (ALERTS{alertstate="firing", outcome!=""})',
                    "eval_time": "4m",
                    "exp_samples": [{"labels": f'{{outcome="{each}"}}', "value": 1} for each in outcomes],
                }
            ],
        }
        (file := self.folder / "case.yml").write_text(
            json.dumps({"rule_files": [str(ALERTS)], "tests": [test]})
        )
        command = [needs.program("promtool", "prometheus"), "test", "rules", file]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, len(samples)) == (0, 3), done.stdout + done.stderr


@pytest.mark.long
def test_a_week_of_nights(tmp_path):
    week, good = Week(tmp_path), ("completed", None)
    sites = week.sites
    with mounted(sites.roots["b"], "mount", "-t", "tmpfs", "-o", "size=2m,huge=never", "tmpfs"), sites:

        def good_night(number, expected):
            assert (week.night(number).returncode, week.is_mirrored(), week.outcomes()) == (0, True, expected)
            week.assert_alerts()
            week.pass_time(18 * HOUR)

        good_night(0, [good])
        good_night(1, [good, good])
        assert [(e["counts"]["copied"], e["counts"]["deleted"]) for e in week.listed("--runs")] == [
            (1, 0),
            (1, 1),
        ]

        sites.movers["b"].stop()
        before = tree(week.target)
        assert (week.night(2, expire="+0.5s").returncode, tree(week.target)) == (1, before)
        assert week.outcomes() == [good, good, ("expired", None)]
        week.assert_alerts("expired")
        sites.movers["b"].start()
        week.pass_time(17 * HOUR)
        good_night(3, so_far := [good, good, ("expired", "mended"), good])

        fill(week.source, {"large": 1_000_000})
        fill(sites.roots["b"], {"other": 1_500_000})
        done = week.night(4)
        assert (done.returncode, "(disk_full)" in done.stderr, "not deleted: 1 name" in done.stderr) == (
            1,
            True,
            True,
        )
        assert ((week.target / "day3/x").exists(), (week.target / "large").exists()) == (True, False)
        assert sites.daemon.stop() == 0
        sites.daemon.start()
        assert week.outcomes() == [*so_far, ("failed", None)]
        week.assert_alerts("failed")
        ((state, label),) = [(each["state"], each["label"]) for each in week.listed("--groups")]
        assert (state, label, sites.daemon.state()["outcomes"][0]["code"]) == ("failed", "nightly", "failed")
        (sites.roots["b"] / "other").unlink()
        week.pass_time(17 * HOUR)
        good_night(5, so_far := [*so_far, ("failed", "mended"), good])
        good_night(6, [*so_far, good])
        ((state, failed),) = [(each["state"], each["counts"]["failed"]) for each in week.listed("--groups")]
        assert (state, failed) == ("completed", 0)

        week.pass_time(2 * DAY)
        wait_for(lambda: not week.listed("--state", "completed"), "the pruning")
        assert ("data/large", "disk_full", "mended") in [
            (e["src_path"], e["code"], e["sequel"]) for e in week.listed()
        ]
        assert len(week.outcomes()) == 7
        week.pass_time(13 * DAY)
        wait_for(lambda: not (week.listed() or week.outcomes()), "the end of the history")
