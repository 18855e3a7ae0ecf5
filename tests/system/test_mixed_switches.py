"""A daemon on a mock, a SCPI and a NETCONF switch in a row, of which one goes away."""

from controller.client import Client
from tests.adapters.rigs import switch_options
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, Server, free_port, wait_for


class OneSwitch(Server):
    def __init__(self, config_file, name):
        command = [*LIGHTLOOM, "wan", "--config", config_file, "--switch", name]
        super().__init__(command, config_file.with_name(f"{name}.log"))

    def ready(self):
        return "listening on" in self.log()


def test_circuits_cross_switches_of_every_kind_and_go_on_without_one(tmp_path, mosquitto):
    dialects = {"b": "polatis-scpi", "c": "polatis-netconf"}
    switches = {
        name: {"adapter": each, **switch_options(each, free_port())} for name, each in dialects.items()
    }
    fibres = [{"a": a, "b": b, "channels": 2} for a, b in ("ab", "bc")]
    daemon = Daemon(
        tmp_path, mosquitto.url, dict.fromkeys("abc", 2), switches={"a": {}, **switches}, fibres=fibres
    )
    with (
        OneSwitch(daemon.config_file, "b"),
        OneSwitch(daemon.config_file, "c") as last,
        daemon,
        Client(mosquitto.url) as client,
    ):
        assert client.wait(client.submit("a", "c", 5000).id, timeout=60).event == "completed"
        last.kill()
        wait_for(lambda: daemon.metric("switch_up", switch="c") == 0, "the daemon to miss the switch")
        cut_off = client.submit("a", "c", 1)
        assert client.wait(client.submit("a", "b", 5000).id, timeout=60).event == "completed"
        assert daemon.get("/readyz")[0] == 200
        assert client.status(cut_off.id).state == "waiting"
        last.start(wait=False)
        assert client.wait(cut_off.id, timeout=60).event == "completed"
