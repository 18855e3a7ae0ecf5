"""A broker that is reached and says no is not reported as out of reach, or as a daemon that is silent."""

import asyncio
import json
import subprocess
from pathlib import Path

import pytest

from controller import mqtt
from controller.client import Client, NoAnswerError
from controller.client.connection import resolve_bus
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, missing, program
from tests.support.processes import LIGHTLOOM, Server, wait_for


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """For a login, on a broker with the shipped ACL. Its daemon has the nodes a and b."""
    folder = tmp_path_factory.mktemp("guarded")
    (passwords := folder / "passwords").touch(0o600)
    for login in ("lightloom", "p", "a"):
        subprocess.run(
            [program("mosquitto_passwd", "mosquitto"), "-b", passwords, login, "secret"], check=True
        )
    access = f"password_file {passwords}\nacl_file {ROOT}/deploy/mosquitto/lightloom.acl"
    with Mosquitto(folder / "mosquitto", access) as broker:

        def with_login(login, password="secret"):
            return broker.url.replace("//", f"//{login}:{password}@") if login else broker.url

        with Daemon(folder, with_login("lightloom"), {"a": 1, "b": 1}, scheduler={"progress": "reported"}):
            yield with_login


@pytest.mark.parametrize(("login", "refusal"), [("p", "refused the login 'p'"), (None, "needs a login")])
def test_a_refused_login_is_named(url, login, refusal):
    with pytest.raises(NoAnswerError, match=refusal) as raised, Client(url(login, "wrong"), timeout=1):
        pass
    assert "cannot reach" not in str(raised.value)


@pytest.mark.parametrize("command", ["submit a b 1", "copy a:x b:x"])
def test_a_producer_under_another_name_is_told_of_the_acl(url, tmp_path, command):
    words = [*LIGHTLOOM, *command.split(), "--bus", url("p"), "--producer", "q", "--timeout", "3s"]
    with Server(words, tmp_path / "log") as producer:
        assert "ACL does not let the login 'p' write to lightloom/v1/request/q" in wait_for(
            producer.log, "a word"
        )


def test_a_mover_with_the_login_of_another_node_is_told_of_the_acl(url, tmp_path):
    with Server([*LIGHTLOOM, "mover", "--node", "b", "--bus", url("a")], tmp_path / "mover.log") as mover:
        wait_for(lambda: "waiting for grants" in mover.log(), "the warning")
        assert "ACL does not let the login 'a' write to lightloom/v1/progress/b" in mover.log()


def test_a_daemon_with_the_login_of_a_producer_is_not_ready_and_names_the_acl(url, tmp_path):
    daemon = Daemon(tmp_path, url("p"), bus={"client_id": "another"}).start(wait=False)
    try:
        wait_for(lambda: daemon.ready() or "ACL" in daemon.get("/readyz")[1], "a verdict")
        assert "ACL does not let the login 'p' write to lightloom/v1/event/" in daemon.get("/readyz")[1]
    finally:
        daemon.stop()


def test_a_refused_subscription_is_named(tmp_path):
    """Only Mosquitto's plug-in for dynamic security refuses one. An ACL file withholds the messages."""
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None) or missing(
        "needs mosquitto_dynamic_security.so: install the package mosquitto"
    )
    (rules := tmp_path / "rules.json").write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    access = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {rules}"
    with (
        Mosquitto(tmp_path / "mosquitto", access) as broker,
        pytest.raises(
            NoAnswerError, match=r"^the broker's ACL does not let .* read lightloom/v1/event/python"
        ),
        Client(broker.url, timeout=1),
    ):
        pass


async def test_a_refused_last_will_is_not_taken_for_a_wrong_password():
    """Mosquitto from 2.0.12 on holds the will against its ACL, and then refuses the whole connection."""

    async def answer(reader, writer):
        flags = (await reader.read(4096)).partition(b"MQTT")[2][1]
        writer.write(bytes([0x20, 2, 0, 5 if flags & 0x04 else 0]))
        await reader.read()
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        bus = resolve_bus(f"mqtt://a:secret@127.0.0.1:{server.sockets[0].getsockname()[1]}", {})
        with pytest.raises(mqtt.BusError, match="ACL does not let the login 'a' write to progress/b"):
            async with mqtt.connect(bus, [], will=("progress/b", b"")):
                pass
