"""The page that leads from an idea to the live daemon runs as it is written."""

import csv
import re

from controller.analysis.studies.design import read_design
from controller.analysis.studies.grid import Grid
from tests.support.needs import ROOT
from tests.support.processes import free_port
from tests.test_manual import blocks, shell

PAGE = "docs/own-policy.md"


def test_an_idea_becomes_a_chart_with_intervals_and_runs_in_the_daemon(tmp_path):
    saved = re.findall(r"Save this as `(.+?)`.*?```\w+\n(.*?)```", (ROOT / PAGE).read_text(), re.DOTALL)
    for name, content in [*saved, ("try.py", blocks(PAGE, "python")[1])]:
        (tmp_path / name).write_text(content)
    script = "\n".join(["trap 'kill $(jobs -p) || true; wait' EXIT", "python try.py", *blocks(PAGE, "sh")])
    ports = {"LIGHTLOOM_BUS__LISTEN": str(free_port()), "LIGHTLOOM_HTTP__LISTEN": "0"}
    output = shell(f"exec 2>&1\n{script}", tmp_path, **ports)
    assert "8.0 [12.  4.]\n7.0 [8. 6.]\n" in output
    assert re.search(r"^completed ", output, re.MULTILINE)
    assert "policy failed" not in output
    chart = tmp_path / "idea-results/default-ratio-to-the-bound-by-load.svg"
    assert chart.read_text() == (ROOT / "docs/images/own-policy.svg").read_text()
    summary = list(csv.DictReader((tmp_path / "idea-results/summary.csv").read_text().splitlines()))
    assert all(1 < float(row["ratio_to_bound_low"]) < float(row["ratio_to_bound_high"]) for row in summary)


def test_the_example_of_the_reference_is_a_study(tmp_path):
    (tmp_path / "study.toml").write_text(blocks("docs/studies.md", "toml")[0])
    cases = Grid(read_design(tmp_path / "study.toml")).cases
    assert [case.point.workload for case in cases] == ["skewed"] * 6 + ["training"] * 2
