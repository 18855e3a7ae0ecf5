import os

import pytest

from tests.support.fts3 import fts3_sites, proxy_certificate
from tests.support.needs import ROOT, missing
from tests.system.test_security import certificate


@pytest.fixture
def grid(tmp_path):
    """Sites behind TLS, with `programs`, the API's `url`, a `proxy` certificate and an `environment`."""
    if not (programs := ROOT / ".venv-rucio" / "bin").exists():
        missing("needs Rucio and the fts3 client: run make test-rucio")
    certificate(tmp_path, "ca")
    certificate(tmp_path, "rucio", "ca")
    api = {"client_ca_file": "ca.crt", **certificate(tmp_path, "server", "ca")}
    with fts3_sites(tmp_path, {"p": {"subject": "CN=rucio"}}, api) as sites:
        sites.programs, sites.url = programs, f"https://127.0.0.1:{sites.port}"
        sites.proxy = proxy_certificate(tmp_path, "proxy", "rucio", "/CN=rucio/CN=1")
        sites.environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "RUCIO_HOME": str(tmp_path)}
        yield sites
    assert sites.daemon.errors() == []
