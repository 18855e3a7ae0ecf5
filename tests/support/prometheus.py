"""A real Prometheus on a free port."""

import json
from urllib.parse import urlencode

from tests.support.daemon import http_get
from tests.support.needs import program
from tests.support.processes import Server, free_port


class Prometheus(Server):
    def __init__(self, directory, target_port, rule_files=()):
        directory.mkdir(parents=True, exist_ok=True)
        self.url = f"http://127.0.0.1:{free_port()}"
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(path) for path in rule_files],
            "scrape_configs": [
                {"job_name": "lightloom", "static_configs": [{"targets": [f"127.0.0.1:{target_port}"]}]}
            ],
        }
        (directory / "prometheus.yml").write_text(json.dumps(config))
        command = [
            program("prometheus", "prometheus"),
            f"--config.file={directory / 'prometheus.yml'}",
            f"--storage.tsdb.path={directory / 'data'}",
            f"--web.listen-address={self.url.removeprefix('http://')}",
        ]
        super().__init__(command, directory / "prometheus.log")

    def ready(self):
        return http_get(f"{self.url}/-/ready")[0] == 200

    def query(self, promql):
        """The values of an instant vector."""
        status, body = http_get(f"{self.url}/api/v1/query?{urlencode({'query': promql})}")
        assert status == 200, body
        return [float(series["value"][1]) for series in json.loads(body)["data"]["result"]]
