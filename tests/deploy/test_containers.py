"""What can be checked of the containers without a container engine."""

import getpass
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path, PurePosixPath

import pytest
import yaml

from controller.client import Client
from controller.config import load_config
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, program
from tests.support.processes import LIGHTLOOM, free_port, lightloom, wait_for
from tests.support.sites import Announcing

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
STANDBY = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / "compose/standby.env").read_text(), re.MULTILINE))
PROFILES = pytest.mark.parametrize("variables", [{}, STANDBY], ids=["single", "standby"])


def services(variables):
    """Those that Compose would start, with `variables` in its `.env`."""
    text = (DEPLOY / "compose.yaml").read_text()
    text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: variables.get(match[1], match[2]), text)
    active = variables.get("COMPOSE_PROFILES")
    found = yaml.safe_load(text)["services"]
    return {name: each for name, each in found.items() if active in each.get("profiles", [active])}


def mounts(service):
    """The files and folders of the repository that it mounts, by their place in the container."""
    parts = [volume.split(":") for volume in service["volumes"] if volume.startswith(".")]
    return {PurePosixPath(target): DEPLOY / source for source, target, _ in parts}


def mounted(service, path):
    path = PurePosixPath(path)
    (found,) = [
        source / path.relative_to(target)
        for target, source in mounts(service).items()
        if path.is_relative_to(target)
    ]
    return found


def settings(path):
    lines = [line for line in path.read_text().splitlines() if line and not line.startswith("#")]
    return dict(line.split(maxsplit=1) for line in lines)


def test_containers_are_confined_and_publish_on_loopback_only():
    everything = services(STANDBY)
    assert set(everything) == {"lightloom", "standby", "postgres", "mosquitto", "prometheus", "grafana"}
    for name, service in everything.items():
        assert service["user"].split(":")[0] not in ("root", "0"), name
        assert service["read_only"], name
        assert service["cap_drop"] == ["ALL"], name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", [])), name
        assert all(source.exists() for source in mounts(service).values()), name
        assert not any(value for key, value in service.get("environment", {}).items() if "PASSWORD" in key)
    assert f"\nUSER {everything['lightloom']['user']}\n" in DOCKERFILE


def test_the_build_context_holds_exactly_what_the_dockerfile_copies():
    copied = {
        word for line in re.findall(r"^COPY (?!--)(.*)", DOCKERFILE, re.M) for word in line.split()[:-1]
    }
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / source).exists() for source in copied)


@PROFILES
def test_the_daemons_config_is_valid_and_names_the_other_containers(variables):
    running = services(variables)
    daemon = running["lightloom"]
    config_file = mounted(daemon, json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1])[-1])
    environment = {name: value or "" for name, value in daemon["environment"].items()}
    result = lightloom("check", "--config", config_file, env=environment)
    assert result.returncode == 0, result.stderr

    config = load_config(config_file, environment)
    assert config.bus.broker.address == ("mosquitto", 1883)
    assert daemon["ports"][0].endswith(f":{config.http.listen.port}")
    if "standby" in running:
        assert running["standby"]["environment"] == daemon["environment"]
        assert config.store.location == "postgresql://lightloom@postgres/lightloom"
    else:
        assert f"lightloom:{Path(config.store.location).parent}" in daemon["volumes"]


@PROFILES
def test_prometheus_accepts_its_mounts_and_scrapes_every_daemon(tmp_path, variables):
    running = services(variables)
    for target, source in mounts(running["prometheus"]).items():
        shutil.copy(source, tmp_path / target.relative_to("/etc/prometheus"))
    command = [program("promtool", "prometheus"), "check", "config", tmp_path / "prometheus.yml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    (group,) = yaml.safe_load((tmp_path / "targets.yml").read_text())
    assert group["targets"] == [f"{name}:9747" for name, each in running.items() if "build" in each]


def test_grafana_is_pointed_at_prometheus_and_at_the_dashboard():
    grafana = services({})["grafana"]

    def provisioned(file):
        return yaml.safe_load(mounted(grafana, f"/etc/grafana/provisioning/{file}").read_text())

    (source,) = provisioned("datasources/prometheus.yml")["datasources"]
    scraping = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["global"]
    assert source["url"] == "http://prometheus:9090"
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]
    (provider,) = provisioned("dashboards/lightloom.yml")["providers"]
    home = mounted(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert list(mounted(grafana, provider["options"]["path"]).iterdir()) == [home]


def test_the_containers_mosquitto_differs_from_the_hosts_only_in_its_places():
    inside, outside = (settings(DEPLOY / folder / "mosquitto.conf") for folder in ("compose", "mosquitto"))
    differing = {name for name, _ in inside.items() ^ outside.items()}
    assert differing == {"listener", "persistence_location"}


def test_the_containers_mosquitto_carries_a_transfer_and_saves_to_its_volume(tmp_path):
    service, broker = services({})["mosquitto"], Mosquitto(tmp_path / "broker")
    shipped = mounted(service, "/mosquitto/config/mosquitto.conf").read_text()
    volume = service["volumes"][-1].removeprefix("mosquitto:")
    moved = shipped.replace("listener 1883", f"listener {broker.port} 127.0.0.1").replace(
        volume, str(tmp_path)
    )
    (tmp_path / "broker/mosquitto.conf").write_text(f"user {getpass.getuser()}\n{moved}")
    with broker, Daemon(tmp_path / "daemon", broker.url), Client(broker.url) as client:
        assert client.wait(client.submit("a", "b", 100).id, timeout=60).event == "completed"
    assert (tmp_path / "mosquitto.db").exists()


def is_healthy(server):
    program, script = json.loads(re.search(r"^HEALTHCHECK .*CMD (.*)", DOCKERFILE, re.M)[1])
    source = re.search(rf"^COPY (\S+) {script}$", DOCKERFILE, re.M)[1]
    assert program == "/opt/lightloom/bin/python"
    result = subprocess.run([sys.executable, ROOT / source, str(server.process.pid)], capture_output=True)
    assert b"Traceback" not in result.stderr
    return result.returncode == 0


def test_the_health_check_passes_a_mover_for_as_long_as_it_has_its_broker(tmp_path, mosquitto):
    command = [*LIGHTLOOM, "mover", "--node", "run", f"--bus={mosquitto.url}"]
    mover = Announcing(command, tmp_path / "mover.log")
    mover.fresh = True
    with mover:
        wait_for(lambda: is_healthy(mover), "the mover to be healthy")
        mosquitto.stop()
        assert not is_healthy(mover)


def test_the_health_check_asks_a_daemon_at_the_port_of_its_config(tmp_path, mosquitto):
    daemon = Daemon(tmp_path, mosquitto.url)
    daemon.fresh = True
    with daemon:
        assert is_healthy(daemon)
        daemon.configure(http={"listen": free_port()})
        assert not is_healthy(daemon)


def test_the_secure_mosquitto_queues_as_the_open_one_does():
    secure, plain = (settings(DEPLOY / "mosquitto" / name) for name in ("secure.conf", "mosquitto.conf"))
    assert {name for name, _ in plain.items() - secure.items()} == {"listener", "allow_anonymous"}
