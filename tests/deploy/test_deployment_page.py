"""The commands of docs/deployment.md, run as they stand on three machines with Debian's Mosquitto."""

import re
import shutil
from pathlib import Path

import pytest

from tests.support.machines import Machine, network_of
from tests.support.needs import ROOT, missing, program
from tests.support.processes import wait_for
from tests.support.sites import fill

PAGE = (ROOT / "docs/deployment.md").read_text()
ROOTS = {"chicago": "/srv/lightloom", "denver": "/home/archive/data"}


@pytest.fixture(scope="module", autouse=True)
def _debians_mosquitto():
    program("mosquitto", "mosquitto")
    if not Path("/etc/mosquitto/conf.d").exists():
        missing("needs Debian's package mosquitto, with its /etc/mosquitto")


def steps(heading, **choices):
    """The shell blocks under a heading. `choices` replace the values that a block sets at its top."""
    section = re.search(rf"(?ms)^#+ {heading}\n(.*?)(?=^##+ |\Z)", PAGE)[1]
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", section)
    for name, value in choices.items():
        blocks = [re.sub(rf"(?m)^{name}=.*", f"{name}={value}", block) for block in blocks]
    return blocks


def as_the_producer(command):
    return steps("A producer")[1] + command


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    with network_of(tmp_path_factory.mktemp("machines"), "broker.example.org", *ROOTS) as machines:
        broker, *sites = machines
        for machine in machines:
            machine.run(*steps("Install"))
        for block in (*steps("The broker"), *steps("The daemon")):
            broker.run(block)
        for site, (node, root) in zip(sites, ROOTS.items(), strict=True):
            at_the_broker, at_the_site = steps("Add a site", NODE=node, ROOT=root)
            broker.run(at_the_broker)
            shutil.copytree(broker.file(f"/run/root/{node}"), site.file(f"/run/root/{node}"))
            site.run(at_the_site)
        broker.run(steps("A producer")[0])
        for site in sites:
            wait_for(lambda site=site: site.logs(), "the mover to start")
            assert "is listening on" in site.logs()
        wait_for(lambda: "silent" not in broker.run(as_the_producer("lightloom status")), "the movers")
        yield machines


@pytest.mark.long
def test_the_page_leads_to_a_copy_over_tls_between_movers_that_are_not_root(deployed):
    broker, chicago, denver = deployed
    source, copy = chicago.file(f"{ROOTS['chicago']}/run42"), denver.file(f"{ROOTS['denver']}/run42")
    fill(source, {"a.dat": 300_000, "logs/b.txt": 10})
    assert "copied 2 files" in broker.run(as_the_producer(steps("A producer")[2]))
    owner = int(denver.run("id -u lightloom"))
    for name in ("a.dat", "logs/b.txt"):
        assert (copy / name).read_bytes() == (source / name).read_bytes()
        assert (copy / name).stat().st_uid == owner != 0
    assert re.findall(r":(\d+) +\S+:\*", broker.run("ss -ltnH4 not src 127.0.0.1")) == ["8883"]
    assert '"level": "error"' not in "".join(machine.logs() for machine in deployed).replace('":"', '": "')


@pytest.mark.long
def test_the_page_adds_a_node_that_the_config_lacks(deployed):
    deployed[0].run(steps("Add a site", NODE="new-york")[0])
    wait_for(lambda: "new-york" in deployed[0].run(as_the_producer("lightloom status")), "the reload")


@pytest.mark.long
def test_the_page_leaves_no_secret_for_other_users_to_read(deployed):
    for machine in deployed:
        readable = machine.run("find /etc/lightloom /etc/mosquitto /run/root -type f -perm -o=r").split()
        assert [path for path in readable if re.search(r"passw|\.key|\.env|\.toml", path)] == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "refusal"),
    [
        ("unset ${!LIGHTLOOM_BUS__USER@} ${!LIGHTLOOM_BUS__PASS@}; lightloom status", "needs a login"),
        ("LIGHTLOOM_BUS__USERNAME=chicago lightloom status", "refused the login 'chicago'"),
        ("lightloom submit chicago denver 1MB --producer other", "ACL does not let the login 'backups'"),
    ],
    ids=["no login", "a wrong password", "another producer's name"],
)
def test_the_deployed_broker_refuses_and_the_command_says_so(deployed, command, refusal):
    result = deployed[0].attempt(as_the_producer(command))
    assert (result.returncode, refusal in result.stderr) == (1, True), result.stderr


@pytest.mark.parametrize("file", sorted((ROOT / "deploy/mosquitto").glob("*.conf")), ids=lambda f: f.name)
def test_debians_mosquitto_starts_with_each_shipped_config_in_its_folder(tmp_path, file):
    with Machine(tmp_path / "machine") as machine:
        machine.run(f"mkdir /etc/lightloom\n{steps('The broker')[0]}")
        machine.run(steps("The broker")[1].replace("secure.conf", file.name))
        assert re.search(r":[18]883 ", machine.run("ss -ltnH"))
