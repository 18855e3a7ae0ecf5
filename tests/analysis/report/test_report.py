import random
import re
import statistics
from dataclasses import replace
from fractions import Fraction

import pytest
from playwright.sync_api import expect, sync_playwright

from controller.analysis.report.page import render
from controller.analysis.report.recorder import Recorder
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.analysis.studies.study import Study
from controller.analysis.studies.sweep import RECONFIG_DELAY, SPEED, Sweep
from tests.analysis.small_traces import rows_of, seeded
from tests.support import needs
from tests.support.processes import lightloom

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
        expect(page.locator(".list tbody tr").first).to_contain_text("Zürich")
        expect(page.locator(".list td", has_text=f"{MARKUP} \N{EN DASH} Zürich")).to_have_count(2)
        page.get_by_text("Nodes and links under fifo").click()
        expect(page.get_by_text("Under fifo, it should help most at node Zürich")).to_be_visible()
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 380


def only_record(rows, scenario, policy):
    study, recorder = recorded(rows, scenario, (policy,))
    return study.comparisons[0].summaries[0], recorder.records[study.comparisons[0]][policy]


def test_links_and_nodes_count_relayed_bytes_and_idle_time():
    rows = rows_of(("a", "c", 4), ("b", "c", 2, 8))
    links = (("a", "b", Fraction(8)), ("b", "c", Fraction(16)))
    _, record = only_record(rows, Scenario({"a": 0, "b": 0, "c": 0, "drained": 0}, links=links), "static")
    assert record.links == [("a", "b", True, 0, 9, 4, 4), ("b", "c", True, 0, 18, 6, 4)]
    assert {node.name: node[1:5] for node in record.nodes} == {
        "a": (4 / 9, 4 / 9, 1, 4),
        "b": (10 / 27, 8 / 27, 1, 1),
        "c": (6 / 18, 4 / 18, 2, 2.5),
    }
    assert record.nodes[0].name == "a"


@pytest.mark.parametrize("policy", ["hdf", "rotor", "mesh", "static"])
@pytest.mark.parametrize("duplex", [False, True])
def test_the_links_add_up_to_the_table(monkeypatch, policy, duplex):
    monkeypatch.setattr("controller.analysis.report.links._ENTRIES_BETWEEN_SUMS", 100)
    rows, scenario = seeded(3, nodes=8, transfers=80, last_release=300)
    scenario = replace(scenario, degrees=dict.fromkeys(scenario.degrees, 3), duplex=duplex)
    summary, record = only_record(rows, scenario, policy)
    size = sum(row.size for row in rows)
    assert sum(link.used_bytes for link in record.links) == pytest.approx(size * summary.mean_hops)
    assert all(link.relayed_bytes <= link.used_bytes <= link.capacity_bytes for link in record.links)
    assert sum(node.waiting_share for node in record.nodes) == pytest.approx(1)
    spans = record.spans or []
    if spans and policy != "mesh":
        circuit_ticks = sum(stop - first for _, first, stop in spans)
        assert sum(link.capacity_bytes for link in record.links) == circuit_ticks * (1 + duplex)


@pytest.mark.parametrize("policy", ["hdf", "mesh"])
def test_the_node_named_for_the_next_port_gains_nearly_the_most_from_it(policy):
    reached = []
    for seed in range(100, 104):
        draw = random.Random(seed)
        degrees = {f"n{number}": draw.randint(2, 4) for number in range(8)}
        rates = [ports * draw.uniform(0.4, 1.2) for ports in degrees.values()]
        ends = (draw.choices(list(degrees), rates, k=2) for _ in range(400))
        rows = rows_of(*((a, b, draw.randint(1, 8), draw.randrange(200)) for a, b in ends if a != b))
        summary, record = only_record(rows, Scenario(degrees), policy)
        gains = {
            node: summary.mean_flow_time
            - simulate(rows, Scenario({**degrees, node: ports + 1}), policy).summary.mean_flow_time
            for node, ports in degrees.items()
        }
        reached.append(gains[record.nodes[0].name] / max(gains.values()))
    assert statistics.mean(reached) > 0.85


def test_the_waiting_of_an_incast_is_put_down_to_its_receiver():
    rows = rows_of(*((f"n{number}", "hub", 3) for number in range(6)))
    _, record = only_record(rows, Scenario({"hub": 1, **{row.src: 1 for row in rows}}), "hdf")
    assert record.nodes[0].name == "hub"
    assert record.nodes[0].waiting_share > 0.9


def test_no_port_is_recommended_where_nothing_waits():
    page = render(*recorded(rows_of(("a", "b", 1)), Scenario({"a": 1, "b": 1})), "trace")
    assert "another port would not help" in page


def test_groups_get_a_chart_and_a_card(tmp_path):
    trace, report = tmp_path / "trace.csv", tmp_path / "report.html"
    trace.write_text("src,dst,size,release,group\na,b,2,0,g\na,b,3,1,g\nc,d,1,0,h\nc,d,9,0,\n")
    result = lightloom("simulate", trace, "--slots", "--report", report)
    assert result.returncode == 0, result.stderr
    assert "<h3>Group flow times</h3>" in report.read_text()
    assert "<p>Best mean group time</p><strong>3 slots</strong>" in report.read_text()


def test_it_names_a_tie_and_advises_a_port_at_both_ends_of_a_full_pair():
    rows, scenario = rows_of(("a", "b", 50), ("a", "b", 50)), Scenario({"a": 1, "b": 1})
    page = render(*recorded(rows, scenario, ("fifo", "hdf")), "trace")
    assert ("a tie of fifo and hdf" in page, "Add one at each." in page) == (True, True)


def test_the_advice_in_view_is_for_the_best_policy():
    rows, scenario = rows_of(("a", "b", 50), ("a", "c", 1)), Scenario({"a": 1, "b": 1, "c": 1})
    page = render(*recorded(rows, scenario, ("fifo", "hdf")), "trace")
    assert re.findall(r"Nodes and links under (\w+)", page) == ["fifo"]
