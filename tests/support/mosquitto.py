"""A real Mosquitto on a free port, with the queueing rules that the project ships."""

import getpass

from tests.support.needs import ROOT, program
from tests.support.processes import Server, free_port, listening

_SET_BY_THE_TEST = ("listener", "allow_anonymous", "persistence_location", "password_file", "acl_file")


class Mosquitto(Server):
    def __init__(self, directory, access="allow_anonymous true"):
        directory.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        shipped = (ROOT / "deploy/mosquitto/mosquitto.conf").read_text().splitlines()
        lines = [line for line in shipped if not line.startswith(_SET_BY_THE_TEST)]
        lines += [f"user {getpass.getuser()}", f"persistence_location {directory}/"]
        lines += [f"listener {self.port} 127.0.0.1", access, ""]
        config = directory / "mosquitto.conf"
        config.write_text("\n".join(lines))
        super().__init__([program("mosquitto", "mosquitto"), "-c", config], directory / "mosquitto.log")

    def ready(self):
        return listening(self.port)

    def tool(self, name):
        """The start of a `mosquitto_pub` or `mosquitto_sub` command."""
        return [
            program(f"mosquitto_{name}", "mosquitto-clients"),
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-q",
            "1",
        ]
