import asyncio

import pytest

from adapters.cables import SOLE_SWITCH
from controller.client import Client
from controller.config import parse_config
from controller.errors import InputError
from controller.service.reloading import cables_after_reload
from tests.service.scraping import gauges
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import NODES, Daemon, toml


@virtual
async def test_degree_zero_drains_a_node_until_it_gets_ports_again(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 5000)
        await asyncio.sleep(2.5)
        await rig.reload(nodes={**NODES, "b": 0})
        await rig.submit("new", "b", "c", 1)
        await asyncio.sleep(10)
        status = await rig.status("x")
        assert (status["reason"], status["remaining"]) == ("node b is drained: its degree is 0", 3000)
        assert rig.switch.circuits == set()
        # Nobody can serve either, so the bound is the part of each that is left.
        assert gauges(rig)["backlog_weight"] == 2
        assert gauges(rig)["backlog_weight_lower_bound"] == pytest.approx(3000 / 5000 + 1)
        await rig.reload()
        await rig.completed("x")


@virtual
async def test_policy_and_limits_change_without_touching_a_circuit(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("long", "a", "b", 9000)
        await asyncio.sleep(1.5)
        await rig.reload(scheduler={"policy": "fifo"}, limits={"id_length": 5})
        await rig.submit("short", "a", "c", 1)
        assert (await rig.ask({"op": "status", "id": "sixsix"}))[0]["code"] == "too_large"
        assert (await rig.completed("long"))["tick"] == 10
        assert (await rig.completed("short"))["tick"] == 11


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"nodes": {**NODES, "a": -1}}, "nodes.a.degree"),
        ({"network": {"tick": "2s"}}, "a change to network needs a restart"),
        ({"scheduler": {"progress": "reported"}}, "scheduler.progress needs a restart"),
    ],
)
@virtual
async def test_a_bad_reload_keeps_the_old_config(tmp_path, change, cause):
    async with Rig(tmp_path) as rig:
        await rig.reload(**change)
        await asyncio.sleep(2)
        assert cause in rig.service.health.reload_problem
        assert rig.service.config == rig.config()


def recabled(**nodes):
    running, new = (
        parse_config(toml({"nodes": each, "switch": {"adapter": "polatis-scpi"}}))
        for each in ({"a": 2, "b": 2, "c": 1}, nodes)
    )
    return cables_after_reload(running.cables, new).at(SOLE_SWITCH)


def test_a_reload_never_moves_a_cable():
    assert recabled(a=0, b=2, c=1) == recabled(b=2, c=1) == {"a": (1, 2), "b": (3, 4), "c": (5,)}
    assert recabled(a=2, b=2, c=2, d=1) == {"a": (1, 2), "b": (3, 4), "c": (5, 6), "d": (7,)}
    assert recabled(a={"degree": 3, "ports": [1, 2, 9]}, b=2, c=1)["a"] == (1, 2, 9)
    for nodes in (
        {"a": 3, "b": 2, "c": 1},
        {"a": {"degree": 2, "ports": [2, 1]}, "b": 2},
        {"a": 2, "b": 2, "d": 1},
    ):
        with pytest.raises(InputError, match="cabled otherwise"):
            recabled(**nodes)


def test_sighup_adds_a_node_and_a_broken_file_raises_the_metric(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url) as daemon, Client(mosquitto.url) as client:
        assert daemon.reload(nodes={**NODES, "a": 3, "e": 3}, log={"level": "debug"})
        assert client.wait(client.submit("a", "e", 3000).id, timeout=60).event == "completed"
        assert daemon.metric("node_ports_used", node="e") == 3
        assert '"event": "tick"' in daemon.log()
        assert daemon.errors() == []
        assert not daemon.reload(scheduler={"policy": "best"})
        assert daemon.metric("config_last_reload_successful") == 0
        assert client.wait(client.submit("a", "e", 1).id, timeout=60).event == "completed"
        assert daemon.reload(scheduler={"policy": "srpt"})
        assert daemon.metric("config_last_reload_successful") == 1


@virtual
async def test_a_reload_while_the_backlog_is_read_counts_it_once_in_the_lower_bound(tmp_path):
    async with Rig(tmp_path) as rig:
        # Half moved, so that counting it twice shows even though the bound never passes the weight.
        await rig.submit("x", "a", "b", 40_000)
        await asyncio.sleep(20)
        await rig.kill()
        rig.disk.extra_seconds = 0.1
        rig.start()
        await rig.until(lambda: len(rig.history.of("lead")) == 2)
        assert not gauges(rig)["leader"]
        await rig.reload(nodes={**NODES, "e": 1})
        await rig.until(lambda: rig.service.health.ticks > 1)
        assert gauges(rig)["backlog_weight_lower_bound"] == pytest.approx(0.5, abs=0.1)
