import os

import pytest

from controller.client import Client
from tests.support import needs
from tests.support.sites import Sites


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Two movers, which are held to modes like any user's program."""
    sites = Sites(
        tmp_path_factory.mktemp("sites"), {"a": 1, "b": 1}, network={"link_rate": "800Mbps", "duplex": True}
    )
    if os.geteuid() == 0:
        for mover in sites.movers.values():
            mover.command[:0] = [
                needs.program("setpriv", "util-linux"),
                "--bounding-set=-all",
                "--inh-caps=-all",
            ]
    with sites, Client(sites.daemon.bus_url, producer="cli") as sites.client:
        yield sites


@pytest.fixture
def sites(running, tmp_path):
    """With `name`, a folder for this test alone, which is `source` at a and `target` at b."""
    running.name = tmp_path.name
    running.source, running.target = (running.roots[node] / running.name for node in "ab")
    running.source.mkdir()
    running.ends = f"a:{running.name}", f"b:{running.name}"
    return running
