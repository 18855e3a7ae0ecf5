"""A standby takes over a switch that is a process of its own."""

import signal

import pytest

from controller.client import Client
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, Server, free_port, listening, wait_for


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_standby_adopts_the_lit_circuits_without_darkening_them(tmp_path, mosquitto, postgres, number):
    port = free_port()
    sections = {
        "store": {"url": postgres.new_database()},
        "switch": {"adapter": "polatis-scpi", "url": f"tcp://127.0.0.1:{port}"},
    }
    leader, standby = (Daemon(tmp_path / name, mosquitto.url, **sections) for name in ("leader", "standby"))
    with Server([*LIGHTLOOM, "wan", "--config", leader.config_file], tmp_path / "wan.log"):
        wait_for(lambda: listening(port), "the emulator")
        with leader, standby, Client(mosquitto.url, timeout=60) as client:
            client.submit("c", "d", 10**9, id="x")
            circuits = wait_for(lambda: sorted(map(str, leader.state()["circuits"])), "circuits")
            assert (standby.metric("leader"), standby.get("/readyz")[0], standby.get("/healthz")[0]) == (
                0,
                503,
                200,
            )
            leader.process.send_signal(number)
            wait_for(lambda: standby.metric("delivered_bytes_total"), "the standby to credit bytes")
            leader.process.send_signal(signal.SIGCONT)
            if number == signal.SIGSTOP:
                wait_for(lambda: leader.get("/readyz")[1].startswith("standby"), "the old leader to stand by")
            assert client.status("x").remaining < 10**9
            assert sorted(map(str, standby.state()["circuits"])) == circuits
            assert [standby.metric("reconfigurations_total", action=each) for each in ("add", "remove")] == [
                0,
                0,
            ]
            assert standby.errors() == []
