"""Sites whose movers run in the nodes of the emulated WAN."""

import sys

from controller.config import load_config
from controller.wan import inside_node, wan_layout
from tests.support import needs
from tests.support.processes import LIGHTLOOM, free_port
from tests.support.sites import Announcing, Sites


class WanSites(Sites):
    """`pools` has the number of movers of some nodes. The further ones are called like `b2`."""

    def __init__(self, directory, nodes, bus_url=None, pools=(), **sections):
        if sys.platform != "linux":
            needs.missing("needs Linux")
        switch = {"adapter": "polatis-scpi", "url": f"tcp://127.0.0.1:{free_port()}"}
        super().__init__(directory, nodes, bus_url, switch=switch, **sections)
        config = ["--config", self.daemon.config_file]
        self.emulator = Announcing([*LIGHTLOOM, "wan", *config, "--backend", "netns"], directory / "wan.log")
        self.addresses = wan_layout(load_config(self.daemon.config_file)).addresses
        for node, root in self.roots.items():
            size = dict(pools).get(node, 1)
            mover = [*self.inside(node), *LIGHTLOOM, "mover", *config, "--root", root, "--json"]
            for name in (node, *(f"{node}{number}" for number in range(2, size + 1))):
                self.movers[name] = Announcing(mover + ["--pool"] * (size > 1), directory / f"{name}.log")

    def inside(self, node):
        return inside_node(self.daemon.config_file, node)

    def __enter__(self):
        self.emulator.__enter__()
        try:
            return super().__enter__()
        except BaseException:
            self.emulator.stop()
            raise

    def __exit__(self, *_):
        try:
            super().__exit__()
        finally:
            self.emulator.stop()
