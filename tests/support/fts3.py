"""Sites that FTS3's clients can use, and the jobs that they send."""

import json
import subprocess
import urllib.error
import urllib.request

from tests.support.api import logins, token_of
from tests.support.needs import program
from tests.support.processes import free_port, wait_for
from tests.support.sites import Sites

FINAL = ("FINISHED", "FINISHEDDIRTY", "FAILED", "CANCELED")
NODES = {node: {"degree": 2, "urls": [f"davs://{node}.invalid:443/data"]} for node in "abc"}
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def url(place):
    """For `a:path`."""
    return "davs://{}.invalid:443/data/{}".format(*place.split(":"))


def file(sources, destination, **fields):
    return {"sources": [url(each) for each in sources.split()], "destinations": [url(destination)], **fields}


def fts3_sites(directory, producers=None, api=None, network=(), **sections):
    """With `port`, which is the API's."""
    api = {"listen": free_port(), **(api or {})}
    network = {"link_rate": "160Mbps", "duplex": True, **dict(network)}
    producers = logins(directory, **(producers or {"p": {}, "q": {}}))
    sites = Sites(directory, NODES, api=api, producers=producers, network=network, **sections)
    sites.port = api["listen"]
    return sites


def proxy_certificate(directory, name, signer, subject, policy="inheritAll"):
    """Return one file with the proxy, its key and its signers, as grid tools write it."""
    command = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-days", "1", "-newkey", "rsa:2048"]
    command += ["-config", "/dev/null", "-subj", subject, "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    command += ["-CA", f"{signer}.crt", "-CAkey", f"{signer}.key"]
    command += ["-addext", f"proxyCertInfo=critical,language:id-ppl-{policy}"]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    own, key, chain = (
        (directory / each).read_text() for each in (f"{name}.crt", f"{name}.key", f"{signer}.crt")
    )
    (directory / f"{name}.crt").write_text(own + chain)
    (directory / f"{name}.pem").write_text(own + key + chain)
    return directory / f"{name}.pem"


class Fts3:
    def __init__(self, port, producer="p"):
        self._url, self._headers = (
            f"http://127.0.0.1:{port}",
            {"Authorization": f"Bearer {token_of(producer)}"},
        )

    def call(self, method, route, body=None):
        """The status, and the JSON."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self._url + route, data, self._headers, method=method)
        try:
            response = _direct.open(request, timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, json.load(response)

    def get(self, route):
        status, reply = self.call("GET", route)
        assert status == 200, reply
        return reply

    def submit(self, *files, **params):
        status, reply = self.call("POST", "/jobs", {"files": files, "params": params})
        assert status == 200, reply
        return reply["job_id"]

    def ending(self, job_id):
        """The job's state, and its files."""
        wait_for(lambda: self.get(f"/jobs/{job_id}")["job_state"] in FINAL, "the job to end")
        return self.get(f"/jobs/{job_id}")["job_state"], self.get(f"/jobs/{job_id}/files")
