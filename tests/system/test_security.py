"""TLS, logins and the shipped ACL, on real Mosquitto."""

import asyncio
import contextlib
import ssl
import subprocess
from urllib.parse import quote

import pytest

from controller import mqtt
from controller.client import AsyncClient, Client, NoAnswerError, Report, Site
from controller.client.connection import resolve_bus
from controller.protocol.messages import DaemonStatus, Event, encode
from controller.protocol.requests import Status, Submit
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, program
from tests.support.processes import eventually, lightloom, wait_for
from tests.support.sites import Sites, fill, tree

PASSWORD = "correct horse/@:battery"


def certificate(directory, name, signed_by=None, key_usage=True):
    command = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += [
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-keyout",
        f"{name}.key",
        "-out",
        f"{name}.crt",
    ]
    if signed_by:
        command += ["-CA", f"{signed_by}.crt", "-CAkey", f"{signed_by}.key"]
        command += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    elif key_usage:
        command += ["-addext", "keyUsage=keyCertSign"]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    return {"cert_file": str(directory / f"{name}.crt"), "key_file": str(directory / f"{name}.key")}


@pytest.fixture
def guarded(tmp_path):
    passwords = tmp_path / "passwords"
    passwords.touch(0o600)
    for login in ("lightloom", "p", "q", "a", "b"):
        subprocess.run(
            [program("mosquitto_passwd", "mosquitto"), "-b", passwords, login, PASSWORD], check=True
        )
    access = (
        f"allow_anonymous false\npassword_file {passwords}\nacl_file {ROOT}/deploy/mosquitto/lightloom.acl"
    )
    (tmp_path / "secret").write_text(PASSWORD + "\n")
    with Mosquitto(tmp_path / "mosquitto", access) as broker:
        yield broker


def test_tls_verifies_both_sides(tmp_path):
    for authority in ("ca", "stranger"):
        certificate(tmp_path, authority)
    server, mine = certificate(tmp_path, "broker", "ca"), certificate(tmp_path, "lightloom", "ca")
    trust = {"ca_file": str(tmp_path / "ca.crt")}
    access = f"cafile {trust['ca_file']}\ncertfile {server['cert_file']}\nkeyfile {server['key_file']}\n"
    with Mosquitto(
        tmp_path / "mosquitto", access + "require_certificate true\nuse_identity_as_username true"
    ) as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        with Daemon(tmp_path, url, bus=trust | mine), Client(url, **trust, **mine) as client:
            assert client.wait(client.submit("a", "b", 1).id, timeout=60).event == "completed"
        for where, options, cause in (
            (url, {"ca_file": tmp_path / "stranger.crt", **mine}, "CERTIFICATE_VERIFY_FAILED"),
            (url, mine, "CERTIFICATE_VERIFY_FAILED"),
            (url.replace("127.0.0.1", "localhost"), trust | mine, "mismatch"),
            (url, trust, "hung up"),
        ):
            with pytest.raises(NoAnswerError, match=cause), Client(where, timeout=2, **options):
                pass
    missing = lightloom(
        "check", "-c", tmp_path / "lightloom.toml", env={"LIGHTLOOM_BUS__CA_FILE": "nothing.crt"}
    )
    assert (missing.returncode, "bus.ca_file" in missing.stderr) == (2, True)


def test_strict_verification_of_a_home_made_ca_is_explained(tmp_path, monkeypatch):
    def as_in_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    certificate(tmp_path, "ca", key_usage=False)
    server = certificate(tmp_path, "broker", "ca")
    access = f"allow_anonymous true\ncertfile {server['cert_file']}\nkeyfile {server['key_file']}"
    with (
        Mosquitto(tmp_path / "mosquitto", access) as broker,
        pytest.raises(NoAnswerError, match=r"key usage.*Python 3\.13.*keyUsage=keyCertSign"),
        Client(f"mqtts://127.0.0.1:{broker.port}", timeout=1, ca_file=tmp_path / "ca.crt"),
    ):
        pass


def test_a_wrong_password_is_reported_and_no_password_is_shown(tmp_path, guarded):
    url = guarded.url.replace("//", "//lightloom:hunter2@")
    daemon = Daemon(tmp_path, url, log={"level": "debug"})
    daemon.start(wait=False)
    try:
        wait_for(lambda: "Not authorized" in daemon.get("/readyz")[1], "the refusal")
        refused = lightloom("status", "--bus", url, "--timeout", "2s")
        shown = [daemon.get(path)[1] for path in ("/readyz", "/metrics", "/api/v1/state")]
    finally:
        daemon.stop()
    assert (refused.returncode, "Not authorized" in refused.stderr) == (1, True)
    assert "hunter2" not in "".join([*shown, daemon.log(), refused.stderr])


async def test_under_the_acl_everyone_acts_and_reads_only_as_themselves(tmp_path, guarded):
    def login(name):
        return {"username": name, "password": PASSWORD}

    async def forge(name, topic, message):
        """Mosquitto drops a forbidden message, and some versions its sender too."""
        with contextlib.suppress(mqtt.BusError):
            async with mqtt.connect(resolve_bus(guarded.url, login(name)), []) as link:
                link.publish(f"lightloom/v1/{topic}", encode(message))
                await link.drain()

    bus = {"username": "lightloom", "password_file": "secret"}
    with Daemon(
        tmp_path, guarded.url, bus=bus, scheduler={"progress": "reported", "mover_timeout": "1h"}
    ) as daemon:
        async with (
            AsyncClient(guarded.url, **login("p")) as p,
            mqtt.connect(resolve_bus(guarded.url, login("q")), ["#"]) as q,
            Site("a", guarded.url, **login("a")) as sender,
            Site("b", guarded.url, **login("b")) as receiver,
        ):
            await p.submit("a", "b", 500, id="x")
            sender.report()
            receiver.report()
            async with asyncio.timeout(60):
                granted = await anext(each.grants async for each in sender.grants() if each.grants)
            assert [grant.id for grant in granted] == ["x"]

            await forge("q", "request/p", Submit("forged", "a", "b", 1))
            await forge("q", "event/q", [Event("forged", "x")])
            await forge("q", "status", DaemonStatus("forged"))
            for name in "qpa":
                await forge(name, "progress/b", [Report("p", "x", 500)])
            sender.report([Report("p", "x", 500)])
            receiver.report([Report("p", "x", 123)])
            await eventually(lambda: daemon.metric("delivered_bytes_total"), "the true report")
            assert (await p.status("x")).remaining == 377
            assert daemon.metric("transfers_total", outcome="accepted") == 1

            q.publish("lightloom/v1/request/q", encode(Status("x")))
            heard = []
            while not heard or heard[-1].topic != "lightloom/v1/event/q":
                heard.append(await asyncio.wait_for(q.receive(), 60))
            assert b"unknown_transfer" in heard[-1].payload
            assert {each.topic.removeprefix("lightloom/v1/") for each in heard} <= {
                "status",
                "topology",
                "event/q",
            }
            assert not any(b"forged" in each.payload for each in heard)


def test_under_the_acl_a_copy_works_and_only_the_daemon_asks_for_listings(tmp_path, guarded):
    def url(login):
        return guarded.url.replace("//", f"//{login}:{quote(PASSWORD, safe='')}@")

    flags = {node: ["--bus", url(node)] for node in "ab"}
    with Sites(tmp_path, {"a": 1, "b": 1}, url("lightloom"), flags) as sites:
        fill(sites.roots["a"], {"x": 100})
        assert sites.copy("--bus", url("p"), "a:x", "b:x").returncode == 0
        assert tree(sites.roots["b"]) == tree(sites.roots["a"])

    async def pose_as_the_daemon():
        async with mqtt.connect(resolve_bus(url("a"), {}), ["lightloom/v1/listing/a"]) as mover:
            for login in ("q", "lightloom"):
                with contextlib.suppress(mqtt.BusError):
                    async with mqtt.connect(resolve_bus(url(login), {}), []) as link:
                        link.publish("lightloom/v1/listing/a", login.encode())
                        await link.drain()
            return (await asyncio.wait_for(mover.receive(), 60)).payload

    assert asyncio.run(pose_as_the_daemon()) == b"lightloom"
