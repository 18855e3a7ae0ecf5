import contextlib
import json
import math
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from controller.client import Client
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, program
from tests.support.processes import lightloom, wait_for
from tests.support.prometheus import Prometheus

SHIPPED = ROOT / "deploy/prometheus"
MANUAL = (ROOT / "docs/monitoring.md").read_text()
RULES, ALERTS = (
    yaml.safe_load((SHIPPED / name).read_text())["groups"][0]["rules"] for name in ("rules.yml", "alerts.yml")
)
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/lightloom.json").read_text())
QUERIES = {
    (panel["title"], target["legendFormat"]): (
        target["expr"].replace("$job", "lightloom").replace("$__rate_interval", "5m")
    )
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
}


def promtool(*arguments):
    result = subprocess.run([program("promtool", "prometheus"), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def manual_table(heading):
    """The rows under a heading, without the header row and without backticks."""
    section = MANUAL.split(f"\n## {heading}\n")[1].split("\n## ")[0].replace("`", "")
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")][2:]


def prometheus_as_shipped(directory, daemons):
    """Only faster, and with these targets."""
    prometheus = Prometheus(directory, daemons[0].port)
    config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(SHIPPED / name) for name in config["rule_files"]]
    (directory / "prometheus.yml").write_text(json.dumps(config))
    targets = [f"127.0.0.1:{daemon.port}" for daemon in daemons]
    (directory / "targets.yml").write_text(json.dumps([{"targets": targets}]))
    return prometheus


@pytest.fixture(scope="module", params=[0, 1], ids=["single", "standby"])
def watched(request, tmp_path_factory):
    """A Prometheus that has seen one transfer complete and another wait, and the daemons that it scrapes."""
    directory = tmp_path_factory.mktemp("watched")
    store = {"url": request.getfixturevalue("postgres").new_database()} if request.param else {}
    nodes = {"a": 1, "b": 1, "c": 2, "drained": 0}
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(directory / "broker"))
        daemons = [
            stack.enter_context(
                Daemon(
                    directory / f"daemon-{number}",
                    broker.url,
                    nodes,
                    store=store,
                    producers={"cli": {"operator": True}},
                )
            )
            for number in range(1 + request.param)
        ]
        prometheus = stack.enter_context(prometheus_as_shipped(directory / "prometheus", daemons))
        wait_for(lambda: prometheus.query("sum(up)") == [len(daemons)], "the first scrapes")
        assert lightloom("drain", "--node", "drained", "--bus", broker.url).returncode == 0
        with Client(broker.url) as client:
            client.submit("a", "drained", 7000, weight=3)
            client.wait(client.submit("a", "b", 5000).id, timeout=60)
        wait_for(
            lambda: prometheus.query("job:lightloom_flow_time_seconds:p99_5m"), "the completion's scrape"
        )
        yield prometheus, daemons


def test_the_scrape_config_is_valid():
    promtool("check", "config", SHIPPED / "prometheus.yml")


@pytest.mark.parametrize("cases", ["rule_cases.yml", "alert_cases.yml"])
def test_rules_and_alerts_pass_their_cases(cases):
    promtool("test", "rules", Path(__file__).with_name(cases))


def test_every_rule_and_alert_has_a_case():
    rule_cases, alert_cases = (
        Path(__file__).with_name(f"{each}_cases.yml").read_text() for each in ("rule", "alert")
    )
    assert set(re.findall(r"expr: (\S+)", rule_cases)) == {rule["record"] for rule in RULES}
    assert set(re.findall(r'alertname="(\w+)"', alert_cases)) == {alert["alert"] for alert in ALERTS}


def test_every_panel_and_rule_has_data(watched):
    prometheus, _ = watched
    assert len(QUERIES) == sum(len(panel.get("targets", [])) for panel in DASHBOARD["panels"]) > 25
    for query in [*QUERIES.values(), *(rule["record"] for rule in RULES)]:
        values = wait_for(lambda query=query: prometheus.query(query), query, timeout=20)
        assert all(map(math.isfinite, values)), query


def test_a_standby_changes_no_figure_on_the_dashboard(watched):
    prometheus, daemons = watched
    expected = {
        ("Leaders", "Leaders"): [1],
        ("Standbys", "Standbys"): [len(daemons) - 1],
        ("Bus", "Bus"): [1],
        ("Store", "Store"): [1],
        ("Switch", "Switch"): [1],
        ("Waiting weight", "waiting"): [3],
        ("Bytes left", "backlog"): [7000],
        ("Ports", "in use"): [2],
        ("Ports", "all"): [4],
        ("Fullest nodes", "{{node}}"): [0, 0, 0],
        ("Relayed bytes", "relayed"): [0],
        ("Hops", "mean"): [1],
    }
    assert {panel: prometheus.query(QUERIES[panel]) for panel in expected} == expected


def test_healthy_daemons_meet_no_alerts_condition(watched):
    prometheus, _ = watched
    # A loaded machine does miss ticks of 50 ms.
    alerts = [alert for alert in ALERTS if alert["alert"] != "LightloomTickOverruns"]
    assert [alert["alert"] for alert in alerts if prometheus.query(alert["expr"])] == []


def test_the_alerts_read_only_metrics_that_exist(watched):
    prometheus, _ = watched
    names = {name for alert in ALERTS for name in re.findall(r"[\w:]*lightloom_[\w:]+", alert["expr"])}
    assert names
    assert [name for name in names if not prometheus.query(name)] == []


def test_the_manual_lists_every_metric_with_its_type_and_labels(watched):
    _, (leader, *_) = watched
    exported = {}
    for family in text_string_to_metric_families(leader.get("/metrics")[1]):
        if family.name.startswith("lightloom_"):
            name = family.name.removeprefix("lightloom_") + ("_total" if family.type == "counter" else "")
            labels = ",".join(sorted(family.samples[0].labels.keys() - {"le"}))
            exported[f"{name}{{{labels}}}" if labels else name] = family.type
    documented = {
        name: "counter" if "_total" in name else "histogram" if meaning.startswith("histogram") else "gauge"
        for names, meaning in manual_table("Metrics")
        for name in names.split(", ")
    }
    assert documented == exported


def test_the_manual_lists_every_rule_and_alert_and_each_alert_says_what_to_do():
    assert [row[0] for row in manual_table("Recording rules")] == [rule["record"] for rule in RULES]
    assert all(alert["annotations"]["action"] for alert in ALERTS)
    assert [(name, wait) for name, _, wait in manual_table("Alerts")] == [
        (
            alert["alert"].removeprefix("Lightloom")
            + (" (critical)" if alert["labels"]["severity"] == "critical" else ""),
            alert["for"],
        )
        for alert in ALERTS
    ]
