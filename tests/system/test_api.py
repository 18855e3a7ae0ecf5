"""The HTTP API of real daemons: TLS, a crash, a standby, and the manual's example."""

import ssl
import subprocess

import aiohttp
import pytest

from tests.support.api import EVENTS, REQUESTS, Caller, logins
from tests.support.daemon import Daemon
from tests.support.needs import program
from tests.support.processes import eventually, free_port, lightloom
from tests.system.test_security import certificate
from tests.test_manual import blocks, shell

SUBMIT = {"id": "x", "src": "a", "dst": "b", "size": 1}


def test_the_manuals_example_runs(tmp_path):
    program("curl", "curl")
    port = str(free_port())
    with Daemon(tmp_path, None, {"chicago": 2, "denver": 2}, network={"link_rate": "100Gbps"}) as daemon:
        daemon.stop()
        (tmp_path / "lab.token").write_bytes(subprocess.check_output(["openssl", "rand", "-hex", "32"]))
        with daemon.config_file.open("a") as file:
            file.write(blocks("docs/http.md", "toml")[0].replace("8446", port))
        daemon.start()
        script = blocks("docs/http.md", "sh")[0].replace("8446", port)
        output = shell(f"exec 2>&1\n{script}", tmp_path, no_proxy="*")
    assert output.startswith(
        '[{"event":"accepted","id":"tuesday","duplicate":false}]\ndata: {"event":"completed"'
    )


async def test_certificates_log_in_and_are_read_again_on_reload(tmp_path):
    for authority in ("ca", "other"):
        certificate(tmp_path, authority)
    port = free_port()
    api = {"listen": port, "client_ca_file": "ca.crt", **certificate(tmp_path, "server", "ca")}

    def caller(name=None, signed_by="ca", trusts="ca", producer=None):
        context = ssl.create_default_context(cafile=tmp_path / f"{trusts}.crt")
        if name:
            context.load_cert_chain(*certificate(tmp_path, name, signed_by).values())
        return Caller(session, f"https://127.0.0.1:{port}", producer, ssl=context)

    with Daemon(tmp_path, api=api, producers=logins(tmp_path, p={"subject": "CN=lab"})) as daemon:
        async with aiohttp.ClientSession() as session:
            await caller("lab").ask(SUBMIT)
            assert (await caller(producer="p").ask(SUBMIT))[0]["duplicate"]
            assert [await each.status() for each in (caller("nobody"), caller())] == [403, 401]
            for refused in (caller("lab", "other"), Caller(session, f"http://127.0.0.1:{port}", "p")):
                with pytest.raises(aiohttp.ClientError):
                    await refused.status()
            certificate(tmp_path, "server", "other")
            assert daemon.reload()
            assert await caller("lab", trusts="other").status() == 200
        assert daemon.errors() == []
        assert not daemon.reload(api={"listen": free_port()})
    (tmp_path / "p.token").unlink()
    result = lightloom("check", "--config", daemon.config_file)
    assert (result.returncode, "producers.p.token_file" in result.stderr) == (2, True)


async def test_a_standby_names_the_leader_and_takes_over_its_streams(tmp_path, mosquitto, postgres):
    shared = {"store": {"url": postgres.new_database()}, "producers": logins(tmp_path, p={})}
    ports = free_port(), free_port()
    leader, standby = (
        Daemon(tmp_path / str(port), mosquitto.url, api={"listen": port}, **shared) for port in ports
    )
    with leader, standby:
        async with aiohttp.ClientSession() as session:
            first, second = (Caller(session, f"http://127.0.0.1:{port}", "p") for port in ports)
            for method, route in (("post", REQUESTS), ("get", EVENTS)):
                response, _ = await second.call(method, route)
                assert (response.status, response.headers["Location"]) == (307, first.url + route)
            async with first.events() as stream:
                await first.ask(SUBMIT)
                assert (await stream.next())["id"] == "x"
            await first.ask({**SUBMIT, "id": "y", "size": 10_000})
            leader.kill()
            await eventually(lambda: standby.metric("leader"), "the standby to lead")
            async with second.events(stream.last_id) as stream:
                assert (await stream.next())["id"] == "y"
            leader.start()
            assert (await first.call("post", REQUESTS))[0].headers["Location"] == second.url + REQUESTS
        assert standby.errors() == []
