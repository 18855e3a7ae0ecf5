"""An emulated switch on a free port with a real adapter in front, and the emulator as a process."""

import contextlib
from dataclasses import dataclass

from adapters import AdapterSettings
from adapters.emulator.layout import SwitchLayout
from adapters.emulator.serve import serve_switch
from adapters.emulator.switch import Switch
from adapters.plugins import load_adapter
from tests.support.processes import LIGHTLOOM, Server, free_port

DIALECTS = ("polatis-scpi", "polatis-netconf")
PORTS = {"a": (1, 2), "b": (3, 4), "c": (7, 5)}
PASSWORD = "s3cret <&> pässword"


def switch_options(dialect, port):
    if dialect == "polatis-scpi":
        return {"url": f"tcp://127.0.0.1:{port}"}
    return {
        "url": f"ssh://127.0.0.1:{port}",
        "username": "admin",
        "password": PASSWORD,
        "known_hosts": "hosts",
    }


@dataclass
class Rig:
    dialect: str
    directory: object
    port: int
    switch: Switch

    def settings(self, ports=PORTS, timeout_seconds=30, **options):
        options = {**switch_options(self.dialect, self.port), **options}
        return AdapterSettings(
            ports=ports, options=options, directory=self.directory, timeout_seconds=timeout_seconds
        )

    def serving(self):
        return serve_switch(SwitchLayout(adapter=self.dialect, settings=self.settings()), self.switch)

    @contextlib.asynccontextmanager
    async def adapter(self, **settings):
        adapter = load_adapter(self.dialect, self.settings(**settings))
        try:
            yield adapter
        finally:
            await adapter.close()


def make_rig(dialect, directory):
    return Rig(dialect, directory, free_port(), Switch(16))


class Emulator(Server):
    """`lightloom wan`, for a config that is written here."""

    def __init__(self, directory, dialect="polatis-scpi", backend="memory", more="", lightloom=LIGHTLOOM):
        self.port, self.config_file, self.lightloom = free_port(), directory / "lightloom.toml", lightloom
        keys = {"adapter": dialect, **switch_options(dialect, self.port)}
        switch = "".join(f'{key} = "{value}"\n' for key, value in keys.items())
        self.config_file.write_text(f"[switch]\n{switch}{more or NODES}", encoding="utf-8")
        command = [*lightloom, "wan", "--config", self.config_file, "--backend", backend]
        super().__init__(command, directory / "wan.log")
        self._starts = 0

    def start(self, wait=True):
        self._starts += 1
        return super().start(wait)

    def ready(self):
        return self.log().count("listening on") == self._starts


NODES = "[nodes]\na = 2\nb = 2\nc = 2\n"
