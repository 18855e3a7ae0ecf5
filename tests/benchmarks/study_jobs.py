"""A study and a sweep with one job and with two, as whole commands. It needs two idle cores."""

import subprocess
import tempfile
import time
from pathlib import Path

from tests.benchmarks.table import print_table, verdict
from tests.support.processes import LIGHTLOOM

STUDY = """
policies = ["hdf", "gain", "srpt"]
seeds = 8
nodes = 16
count = 10000

[axes]
load = [0.5, 0.7, 0.9]
"""
SWEEP = "simulate trace.csv --degree 2,3,4,6 --tick 100ms --policy hdf,gain,mesh,srpt --json"


def _command(line, folder):
    began = time.perf_counter()
    printed = subprocess.run([*LIGHTLOOM, *line.split()], cwd=folder, capture_output=True, check=True).stdout
    return printed, time.perf_counter() - began


def run():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY)
        Path(folder, "trace.csv").write_bytes(_command("generate --nodes 16 --count 10000", folder)[0])
        for name, line in ("study", "study study.toml --out results-{jobs}"), ("sweep", SWEEP):
            (alone, one), (together, two) = (
                _command(f"{line} --jobs {{jobs}}".format(jobs=jobs), folder) for jobs in (1, 2)
            )
            assert alone == together
            rows.append((name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", verdict(one >= 1.7 * two)))
    print_table(("Command", "One job s", "Two jobs s", "Ratio", "At least 1.7"), rows)
