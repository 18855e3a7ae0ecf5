"""The daemon with fixed links and the policies that relay."""

import asyncio
import random

import pytest

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.client import Client
from controller.core.fabric.network import Network
from controller.core.policies.static import Static
from controller.service.http.metrics import ServiceCollector
from controller.service.http.overview import state
from controller.service.ledger.unserved_pairs import unserved_warning
from controller.workloads.trace import Row
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import Daemon, toml
from tests.support.processes import lightloom

MESH, STATIC = {"policy": "mesh"}, {"policy": "static"}
PORTLESS = dict.fromkeys("abcd", 0)


def chain(nodes):
    return [{"a": nodes[place], "b": nodes[place + 1]} for place in range(len(nodes) - 1)]


def metrics(rig, name):
    families = ServiceCollector(rig.service).collect()
    samples = [each for family in families for each in family.samples if each.name == f"lightloom_{name}"]
    return {each.labels["node"]: each.value for each in samples} if samples[0].labels else samples[0].value


async def settled_status(rig, transfer_id):
    await asyncio.sleep(2)
    await rig.until(lambda: rig.service.ledger.engine.is_planned)
    return await rig.status(transfer_id)


@pytest.mark.parametrize("policy", ["mesh", "static", "hdf"])
@pytest.mark.parametrize("network", [{}, {"duplex": True, "reconfig_delay": "1500ms", "max_hops": 5}])
@virtual
async def test_the_daemon_completes_each_transfer_in_the_tick_that_the_simulator_does(
    tmp_path, policy, network
):
    nodes = {**dict.fromkeys("abcdefg", 2), "h": {"degree": 3, "relay": False}}
    links = [{"a": "a", "b": "e", "rate": 4000}, {"a": "b", "b": "h"}]
    async with Rig(tmp_path, nodes, network=network, links=links) as rig:
        draw = random.Random(1)
        rows = [
            Row(
                f"t{n}",
                *draw.sample(list(nodes), 2),
                draw.randrange(1, 3000),
                n / 4 + 0.6,
                draw.randint(1, 4),
            )
            for n in range(120)
        ]
        zero = rig.wall() + 20
        for row in rows:
            await rig.submit(
                row.id, row.src, row.dst, row.size, weight=row.weight, release=zero + row.release
            )
        # The simulator starts in tick 1, with a dark switch and a new engine. So must the daemon.
        await rig.restart(zero + 1 - rig.wall(), scheduler={"policy": policy})
        ticks_before = rig.service.ledger.marks.tick
        ticks = [(await rig.completed(row.id))["tick"] - ticks_before for row in rows]
        run = simulate(rows, Scenario.from_config(rig.service.config), policy)
        assert ticks == run.last_ticks
        hops = metrics(rig, "hop_bytes_total") / metrics(rig, "granted_bytes_total")
        assert hops == pytest.approx(run.summary.mean_hops)
        assert (hops > 1) == (policy != "hdf")


@virtual
async def test_status_state_and_metrics_show_a_path_over_fixed_links(tmp_path):
    links = [*chain("abc"), {"a": "d", "b": "c", "rate": 32_000}]
    async with Rig(tmp_path, {**PORTLESS, "e": 0}, links=links, scheduler=MESH) as rig:
        await rig.submit("far", "d", "a", 50_000)
        await rig.submit("near", "c", "d", 50_000, weight=1e-3)
        status = await settled_status(rig, "far")
        assert (status["paths"], status["rate"]) == ([["d", "c", "b", "a"]], 1000)
        shown = state(rig.service)
        assert {
            each.a + each.b: (
                each.fixed_bits_per_second,
                each.capacity_bytes,
                each.used_bytes,
                each.relayed_bytes,
            )
            for each in shown.links
        } == {
            "ab": (8000, 1000, 1000, 1000),
            "bc": (8000, 1000, 1000, 1000),
            "cd": (32_000, 4000, 4000, 1000),
        }
        assert [node.fixed_links for node in shown.nodes] == [1, 2, 2, 1, 0]
        await rig.completed("near")
        await settled_status(rig, "far")
        assert metrics(rig, "node_load_ratio") == {"a": 1, "b": 1, "c": 0.4, "d": 0.25}
        await rig.completed("far")
        totals = [metrics(rig, f"{name}_bytes_total") for name in ("granted", "relayed", "hop")]
        assert totals == [100_000, 50_000, 200_000]


@virtual
async def test_a_circuit_that_only_relays_is_not_idle(tmp_path):
    async with Rig(tmp_path, dict.fromkeys("abcde", 2), scheduler=STATIC) as rig:
        await rig.submit("x", "a", "b", 10**6)
        assert len((await settled_status(rig, "x"))["paths"]) == 2
        shown = state(rig.service)
        assert (len(shown.circuits), shown.idle_circuits) == (5, [])
        await rig.ask({"op": "cancel", "id": "x"})
        assert len(state(rig.service).idle_circuits) == 5


@pytest.mark.parametrize("scheduler", [MESH, STATIC])
@virtual
async def test_reloads_change_links_relays_and_hops_and_lose_no_byte(tmp_path, scheduler):
    async with Rig(tmp_path, PORTLESS, links=chain("abcd"), scheduler=scheduler) as rig:
        await rig.submit("x", "a", "d", 60_000)
        shortcut = [*chain("abcd"), *chain("ac")]
        for change, expected in [
            ({}, [list("abcd")]),
            ({"network": {"link_rate": 8000, "max_hops": 2}}, "within max_hops = 2"),
            ({"network": {"link_rate": 8000, "max_hops": 2}, "links": shortcut}, [list("acd")]),
            ({"nodes": {**PORTLESS, "c": {"degree": 0, "relay": False}}}, "no path from a to d"),
            ({"links": chain("abc")}, "node d is drained"),
            ({"links": chain("ad")}, [list("ad")]),
        ]:
            await rig.reload(**change)
            assert rig.service.health.reload_problem is None
            status = await settled_status(rig, "x")
            assert expected in status["reason"] if isinstance(expected, str) else status["paths"] == expected
        await rig.completed("x")
        assert metrics(rig, "granted_bytes_total") == metrics(rig, "delivered_bytes_total") == 60_000


@pytest.mark.parametrize("scheduler", [MESH, STATIC])
@virtual
async def test_a_circuit_that_does_not_light_earns_nothing_for_a_path_over_it(tmp_path, scheduler):
    nodes = {"a": 0, "b": 1, "c": 1, "d": 0}
    async with Rig(tmp_path, nodes, links=chain("ab") + chain("cd"), scheduler=scheduler) as rig:
        await asyncio.sleep(1.5)
        rig.switch.dead_ports.add(("c", 0))
        for circuit in rig.switch.circuits:
            rig.switch.lose(circuit)
        await rig.submit("x", "a", "d", 3000)
        await asyncio.sleep(20)
        status = await settled_status(rig, "x")
        assert (status["state"], status["remaining"], status.get("paths")) == ("waiting", 3000, None)
        assert metrics(rig, "relayed_bytes_total") == 0
        assert all(link.used_bytes == 0 for link in state(rig.service).links)
        rig.switch.dead_ports.clear()
        await rig.completed("x")
        assert metrics(rig, "hop_bytes_total") == 9000


@pytest.mark.parametrize("seed", range(20))
def test_static_counts_the_pairs_that_it_would_reject(seed):
    draw = random.Random(seed)
    degrees = {f"n{number}": draw.choice([0, 1, 2, 2, 3]) for number in range(12)}
    network = Network(degrees, max_hops=draw.randint(1, 6), no_relay=frozenset(draw.sample(list(degrees), 2)))
    policy = Static(network)
    rejected = [
        (a, b) for a in sorted(degrees) for b in sorted(degrees) if a < b and policy.obstacle(network, a, b)
    ]
    assert policy.unserved(3) == (len(rejected), True, rejected[:3])


def test_the_warning_about_a_large_network_is_short_and_says_that_it_is_not_complete():
    network = Network({f"n{number}": 2 for number in range(5000)})
    warning = unserved_warning(Static(network), network)
    assert "for at least " in warning
    assert len(warning) < 400


def test_static_warns_in_check_at_the_start_and_at_a_reload(tmp_path):
    sections = {"nodes": PORTLESS, "links": chain("abcd"), "scheduler": STATIC}
    (tmp_path / "good.toml").write_text(toml(sections))
    good = lightloom("check", "--config", tmp_path / "good.toml")
    assert ("3 fixed links" in good.stdout, good.stderr) == (True, "")
    with Daemon(tmp_path, network={"max_hops": 2}, **sections) as daemon, Client(daemon.bus_url) as client:
        warning = "within max_hops = 2 for 1 pair of nodes (a and d)"
        assert warning in daemon.log()
        assert warning in lightloom("check", "--config", daemon.config_file).stderr
        assert daemon.reload(network={"max_hops": 3})
        assert client.wait(client.submit("a", "d", 3000).id, timeout=60).event == "completed"
        assert daemon.metric("hop_bytes_total") == 9000
        assert daemon.reload(links=chain("ab") + chain("cd"))
        assert client.wait(client.submit("a", "b", 1).id, timeout=60).event == "completed"
        assert "for 4 pairs of nodes (a and c; a and d; b and c; b and d)" in daemon.log()
        assert (daemon.log().count("the static graph"), daemon.errors()) == (2, [])
