"""A real tree through the emulated WAN with `mesh`, while every part is killed in turn."""

import contextlib
import os
import random

import pytest

from controller.client import Client
from controller.mover.files.partials import partial_name
from tests.support.processes import LIGHTLOOM, Server, wait_for
from tests.support.sites import fill, partial_files, tree
from tests.support.wan_sites import WanSites

NODES = {"a": 1, "b": 2, "c": 2, "d": 2}
"""With one port, the source reaches most of the others through relays."""


@pytest.mark.long
@pytest.mark.parametrize(
    ("distance", "pools"), [({}, {}), ({"round_trip": "80ms"}, {"b": 3})], ids=["near", "far, with a pool"]
)
def test_the_trees_are_equal_whatever_is_killed(tmp_path, mosquitto, distance, pools):
    network = {"link_rate": "24Mbps", "tick": "500ms", "reconfig_delay": "100ms", "duplex": True, **distance}
    sites = WanSites(tmp_path, NODES, mosquitto.url, pools, network=network, scheduler={"policy": "mesh"})
    config = ["--config", str(sites.daemon.config_file)]
    generator, source = random.Random(1), sites.roots["a"] / "run"
    sizes = {f"{n % 7}/{n % 3}/{n}": int(generator.lognormvariate(9, 1.5)) for n in range(150)}
    fill(source, {**sizes, "large": 4_000_000, "larger": 7_000_000, "empty": 0})
    (source / "hollow").mkdir()
    with contextlib.ExitStack() as stack:
        stack.enter_context(sites)
        client = stack.enter_context(Client(mosquitto.url, producer="cli", timeout=60))
        command = [*LIGHTLOOM, "copy", "-r", *config, "--timeout", "60", "a:run"]
        copies = [
            stack.enter_context(Server([*command, f"{n}:copy"], tmp_path / f"to-{n}.log")) for n in "bcd"
        ]

        def bytes_left():
            return sites.daemon.metric("backlog_bytes")

        def relays():
            return {
                node
                for each in client.list(state="running")
                for path in each.paths or ()
                for node in path[1:-1]
            }

        def kill_in_mid_copy(*victims):
            left = bytes_left()
            wait_for(lambda: 0 < bytes_left() < left, "progress")
            for victim in victims:
                victim.kill()
            down = [each for each in (*sites.movers.values(), *victims) if each.process.poll() is not None]
            for server in set(down):
                server.start(wait=False)
            wait_for(lambda: all(server.ready() for server in down), "the restart")

        wait_for(lambda: len(list(client.groups())) == 3, "the submits")
        dead = min(wait_for(relays, "a relay"))
        sites.movers[dead].kill()
        wait_for(lambda: dead not in relays(), "another route")
        kill_in_mid_copy(sites.movers["a"])
        kill_in_mid_copy(mosquitto)
        kill_in_mid_copy(sites.daemon)
        kill_in_mid_copy(*(sites.movers[node] for node in "bcd"))
        if pools:
            kill_in_mid_copy(sites.movers["b2"])
            sites.movers["b3"].kill()
        for copy in copies:
            assert copy.process.wait(200) == 0, copy.log()
        assert {each.id[-2:] for each in client.list()} == {"-1"}, "no file was started over"
        marks = [sites.roots[node] / os.fsdecode(partial_name("pool", node)) for node in pools]
        wait_for(lambda: partial_files(tmp_path / "roots") == marks, "the partial files to go")
    for node in "bcd":
        assert tree(sites.roots[node] / "copy") == tree(source)
