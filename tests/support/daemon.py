"""`lightloom run` as a process."""

import json
import signal
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import LIGHTLOOM, Server, free_port, wait_for

NODES = {"a": 1, "b": 1, "c": 2, "d": 2}
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def http_get(url):
    """The status and the body. The status is 0 if nothing listens."""
    try:
        with _direct.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return 0, ""


def toml(sections):
    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{value(key)} = {value(each)}" for key, each in item.items()) + " }"
        return json.dumps(item, ensure_ascii=False)

    return "".join(
        (f"[[{name}]]\n" if name in ("links", "fibres", "caps") else f"[{name}]\n")
        + "".join(f"{value(key)} = {value(item)}\n" for key, item in table.items())
        for name, section in sections.items()
        for table in (section if name in ("links", "fibres", "caps") else [section])
    )


class Daemon(Server):
    """Unless told otherwise, a tick lasts 50 ms and a circuit carries 1,000 bytes in one.

    Keyword arguments are sections of the config. Without `bus_url` it starts its embedded broker.
    """

    def __init__(self, directory, bus_url=None, nodes=NODES, **sections):
        directory.mkdir(parents=True, exist_ok=True)
        self.port, self.config_file = free_port(), directory / "lightloom.toml"
        self.url = f"http://127.0.0.1:{self.port}"
        bus = {"url": bus_url} if bus_url else {"listen": free_port()}
        self.bus_url = bus_url or f"mqtt://127.0.0.1:{bus['listen']}"
        self.sections = {
            "network": {"link_rate": "160kbps", "tick": "50ms"},
            "bus": bus,
            "http": {"listen": self.port},
        }
        self.configure(nodes=nodes, **sections)
        super().__init__([*LIGHTLOOM, "run", "--config", self.config_file], directory / "daemon.log")

    def configure(self, **sections):
        for name, table in sections.items():
            self.sections[name] = (
                table
                if name in ("nodes", "links", "fibres", "caps")
                else {**self.sections.get(name, {}), **table}
            )
        self.config_file.write_text(toml(self.sections))

    def reload(self, **sections):
        """Return whether the daemon took the new config."""
        before = self._reloads()
        self.configure(**sections)
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self._reloads() != before, "the reload")
        return self._reloads()[0] > before[0]

    def _reloads(self):
        return [self.metric("config_reloads_total", result=result) for result in ("success", "failure")]

    def ready(self):
        status, text = self.get("/readyz")
        return status == 200 or text.startswith("standby")

    def get(self, path):
        return http_get(self.url + path)

    def state(self):
        return json.loads(self.get("/api/v1/state")[1])

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if sample.name == f"lightloom_{name}" and sample.labels == labels:
                    return sample.value
        return None

    def errors(self):
        """The lines of the log that are errors, or not JSON at all."""
        lines = self.log().splitlines()
        return [line for line in lines if not line.startswith("{") or json.loads(line)["level"] == "error"]
