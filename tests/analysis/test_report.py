import re
from fractions import Fraction

import pytest
from playwright.sync_api import sync_playwright

from controller.analysis.report.page import render
from controller.analysis.report.recorder import Recorder
from controller.analysis.scenario import Scenario
from controller.analysis.study import Study
from controller.analysis.sweep import RECONFIG_DELAY, SPEED, Sweep
from tests.analysis.small_traces import rows_of, seeded
from tests.support import needs

MARKUP = "<img src=x onerror=\"document.title='run'\">"


def recorded(rows, scenario, policies=("hdf",), **options):
    study = Study(rows, scenario, policies, **{"slots": True, **options})
    recorder = Recorder(study)
    study.run([recorder])
    return study, recorder


@pytest.mark.parametrize("last_release", [10, 5000])
def test_the_charts_add_up_to_the_table(last_release):
    rows, scenario = seeded(2, transfers=60, last_release=last_release)
    study, recorder = recorded(rows, scenario, ("hdf", "rotor", "hdf-completion"))
    (comparison,) = study.comparisons
    for summary in comparison.summaries:
        record = recorder.records[comparison][summary.policy]
        assert sum(record.waiting_weight.sums) == pytest.approx(summary.weighted_flow_time)
        assert sum(record.reconfigurations.sums) == summary.reconfigurations
        assert record.spans is None or len(record.spans) == summary.reconfigurations
        assert record.quantiles[-1] == (summary.max_flow_time, 1)
        assert len(record.waiting_weight.sums) <= 400


@pytest.mark.parametrize(
    "transfers",
    [
        [("a", "b", 1)],
        [("a", "b", 1, 1e10), ("a", "b", 1, 1e10)],
        [("a", "b", 1, 0, 1e100), ("b", "a", 500, 1e9, 1e-100)],
    ],
)
@pytest.mark.parametrize(
    "sweep",
    [None, Sweep(SPEED, [Fraction(1, 10), Fraction(3)]), Sweep(RECONFIG_DELAY, [Fraction(2), Fraction(0)])],
)
def test_extreme_runs_are_drawn_inside_their_charts(transfers, sweep):
    page = render(
        *recorded(rows_of(*transfers), Scenario({"a": 1, "b": 1}), slots=False, sweep=sweep), "trace"
    )
    paths = " ".join(re.findall(r' d="([^"]*)"', page))
    assert all(0 <= float(pixel) <= 1100 for pixel in re.split(r"[MLHVh ]+", paths.lstrip("M")))


def test_a_large_run_says_why_it_has_no_timeline():
    page = render(*recorded(*seeded(1, nodes=70)), "trace")
    assert "Circuits under" not in page
    assert "runs of up to 64 ports" in page


def test_a_browser_shows_names_as_text_and_fetches_nothing(tmp_path):
    rows = rows_of((MARKUP, "Zürich", 2), ("Zürich", "b", 1))
    study, recorder = recorded(rows, Scenario(dict.fromkeys([MARKUP, "Zürich", "b"], 1)), ("hdf", "fifo"))
    file = tmp_path / "report.html"
    file.write_text(render(study, recorder, MARKUP, [MARKUP]), encoding="utf-8")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=needs.program("chromium", "chromium")).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(file.as_uri())
        assert (requests, errors) == ([file.as_uri()], [])
        assert page.inner_text("h1") == MARKUP
        assert page.locator("img").count() == 0
        assert page.locator("svg").count() == 6 + 2
        assert page.locator("svg title", has_text=f"{MARKUP} and Zürich").count() == 4
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 380
