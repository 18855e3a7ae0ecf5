"""One daemon on several switches. The storms mix their faults; these pin down the details."""

import asyncio
from itertools import pairwise

import pytest

from adapters import Circuit, UnreachableError
from adapters.mock import MockSwitch
from controller.config import parse_config
from controller.errors import InputError
from controller.service.http.overview import state
from controller.service.http.switch_metrics import switch_metrics
from controller.service.leader import Service, World
from controller.service.reloading import cables_after_reload
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig, switch_tables
from tests.support.daemon import toml


def fibres(*pairs, channels=1):
    return [{"a": a, "b": b, "channels": channels, "km": 100} for a, b in pairs]


def wan(tmp_path, *pairs, nodes="abc", **sections):
    """A switch at each site. The fibres are named by the letters of their ends."""
    sites = sorted({site for pair in pairs for site in pair})
    cabling = {"switches": switch_tables(*sites), "fibres": fibres(*pairs)}
    return Rig(tmp_path, dict.fromkeys(nodes, 1), **cabling, **sections)


def parallel(tmp_path, **sections):
    return Rig(tmp_path, dict.fromkeys("abcd", 2), switches=switch_tables("east", "west"), **sections)


def routes(rig):
    return [(each["via"], each["channels"]) for each in rig.published("topology")[-1]["circuits"]]


def by_switch(rig, name):
    family = next(each for each in switch_metrics(rig.service) if each.name == f"lightloom_switch_{name}")
    return {sample.labels["switch"]: sample.value for sample in family.samples}


async def remaining(rig, transfer_id):
    return (await rig.status(transfer_id))["remaining"]


@virtual
async def test_every_switch_of_a_route_makes_its_part_at_the_same_time(tmp_path):
    async with wan(tmp_path, "ab", "bc") as rig:
        for switch in rig.switches.values():
            switch.switch_seconds = 0.4
        await rig.submit("x", "c", "a", 2000)
        assert (await rig.completed("x"))["tick"] == 3
        assert {name: switch.circuits for name, switch in rig.switches.items()} == {
            "a": {Circuit("a", 0, "fibre/b", 0)},
            "b": {Circuit("fibre/a", 0, "fibre/c", 0)},
            "c": {Circuit("c", 0, "fibre/b", 0)},
        }
        assert len({entry.time for entry in rig.history.of("apply")}) == 1
        assert rig.published("topology")[-1]["added"] == [
            {"a": "a", "a_port": 0, "b": "c", "b_port": 0, "via": ["a", "b", "c"], "channels": [0, 0]}
        ]
        assert [(each.a, each.b, each.used) for each in state(rig.service).fibres] == [
            ("a", "b", 1),
            ("b", "c", 1),
        ]
        assert by_switch(rig, "change_seconds") == dict.fromkeys("abc", pytest.approx(0.4))


@pytest.mark.parametrize("fault", ["hang", "fail", "slow", "takes no changes"])
@virtual
async def test_a_bad_switch_costs_only_its_own_circuits(tmp_path, fault):
    async def refuse(*_):
        raise UnreachableError("read-only")

    async with parallel(tmp_path) as rig:
        west = rig.switches["west"]
        if fault == "slow":
            west.switch_seconds = 1.9
        elif fault == "takes no changes":
            rig.tampers["west"] = refuse
        else:
            getattr(west, fault)()
        await rig.submit("x", "a", "b", 100_000)
        await asyncio.sleep(1.5)
        left = []
        for _ in range(12):
            left.append(await remaining(rig, "x"))
            await asyncio.sleep(1)
        moved = [before - after for before, after in pairwise(left)]
        assert moved == ([1000] + [2000] * 10 if fault == "slow" else [1000] * 11)
        assert rig.service.health.overruns == 0
        assert rig.service.health.problems() == []
        assert by_switch(rig, "up") == {"east": 1, "west": fault == "slow"}
        if fault != "slow":
            assert routes(rig) == [(["east"], [])]
            assert rig.published("status")[-1]["problems"][0].startswith("switch west: ")
        west.recover()
        rig.tampers.clear()
        await rig.until(lambda: len(routes(rig)) == 2)


@virtual
async def test_a_switch_that_is_slow_to_read_is_read_ahead_and_loses_no_tick(tmp_path):
    async def slow_read():
        await asyncio.sleep(0.4)
        return rig.switches["west"].circuits

    async with parallel(tmp_path) as rig:
        rig.switches["west"].read = slow_read
        await asyncio.sleep(3.5)
        await rig.submit("x", "a", "b", 20_000)
        assert (await rig.completed("x"))["flow_time"] < 11


@virtual
async def test_a_switch_that_misses_one_reading_loses_that_tick_and_not_its_light(tmp_path):
    async with parallel(tmp_path, network={"reconfig_delay": "6s"}) as rig:
        await rig.submit("x", "a", "b", 100_000)
        await asyncio.sleep(9.5)
        before = await remaining(rig, "x")
        rig.switches["west"].hang()
        await asyncio.sleep(1)
        rig.switches["west"].recover()
        await asyncio.sleep(2)
        assert before - await remaining(rig, "x") == 1000 + 2000 + 2000
        assert by_switch(rig, "unconfirmed_ticks") == {"east": 0, "west": 1}


@virtual
async def test_a_half_built_circuit_earns_nothing_is_cleared_and_takes_another_route(tmp_path):
    async with wan(tmp_path, "ab", "bc", "ad", "de", "ce", nodes="ac") as rig:

        async def die(*_):
            rig.switches["b"].fail()
            raise UnreachableError("gone")

        rig.tampers["b"] = die
        await rig.submit("x", "a", "c", 2000)
        assert (await rig.completed("x"))["tick"] == 4
        assert routes(rig) == [(["a", "d", "e", "c"], [0, 0, 0])]
        assert rig.switches["a"].circuits == {Circuit("a", 0, "fibre/d", 0)}
        # The dead switch had made its part after all.
        rig.switches["b"].patch(Circuit("fibre/a", 0, "fibre/c", 0))
        rig.switches["b"].recover()
        rig.tampers.clear()
        await rig.until(lambda: not rig.switches["b"].circuits)


@virtual
async def test_a_dead_channel_is_named_and_avoided(tmp_path):
    cabling = {"switches": switch_tables("a", "b"), "fibres": fibres("ab", channels=2)}
    async with Rig(tmp_path, {"a": 1, "b": 1}, **cabling) as rig:
        rig.switches["b"].dead_ports.add(("fibre/a", 0))
        await rig.submit("x", "a", "b", 2000)
        await rig.completed("x")
        assert routes(rig) == [(["a", "b"], [1])]
        assert rig.published("status")[-1]["problems"] == ["channel 0 between a and b is dead"]
        assert state(rig.service).fibres[0].dead == [0]


@virtual
async def test_a_dead_port_has_the_number_that_its_node_gives_it(tmp_path):
    async with parallel(tmp_path) as rig:
        rig.switches["west"].dead_ports.add(("a", 0))
        await rig.submit("x", "a", "b", 5000)
        await rig.completed("x")
        assert rig.published("status")[-1]["dead_ports"] == [["a", 1]]


@virtual
async def test_a_restart_waits_for_a_slow_switch_and_keeps_what_is_lit(tmp_path):
    async with wan(tmp_path, "ab", "bc", network={"reconfig_delay": "6s"}) as rig:
        await rig.submit("x", "a", "c", 20_000)
        await asyncio.sleep(9.5)
        before = await remaining(rig, "x")
        rig.switches["b"].hang()
        rig.loop.call_later(1.5, rig.switches["b"].recover)
        await rig.restart()
        await asyncio.sleep(4.5)
        assert await remaining(rig, "x") <= before - 2000
        assert len(rig.history.of("apply")) == 3


@virtual
async def test_a_reload_adds_a_site_and_a_fibre_without_touching_a_circuit(tmp_path):
    async with wan(tmp_path, "ab", nodes="ab") as rig:
        await rig.submit("steady", "a", "b", 20_000)
        await asyncio.sleep(2.5)
        grown = {
            "nodes": {"a": 2, "b": 1, "c": 1},
            "switches": switch_tables(*"abc"),
            "fibres": fibres("ab", "ac"),
        }
        await rig.reload(**grown)
        await rig.submit("new", "a", "c", 2000)
        assert (await rig.completed("new"))["flow_time"] < 4
        assert (await rig.completed("steady"))["tick"] == 21
        assert not any(entry.details[1] for entry in rig.history.of("apply"))
        await rig.reload(**grown | {"fibres": fibres("ab")})
        await rig.until(lambda: not rig.switches["c"].circuits)
        await rig.reload()
        assert rig.service.health.reload_problem == "a change to switches.c needs a restart"


async def test_a_mock_switch_keeps_its_circuits_when_it_gets_more_ports():
    built = []

    def build(_, settings):
        built.append(MockSwitch(settings))
        return built[-1]

    service = Service(parse_config("nodes = { a = 1, b = 1 }"), World(None, make_adapter=build))
    built[0].patch(Circuit("a", 0, "b", 0))
    grown = parse_config("nodes = { a = 2, b = 1 }")
    service.switches.take_on(grown, service.switches.adapters_for(grown))
    assert built[1].circuits == {Circuit("a", 0, "b", 0)}


def test_a_reload_never_moves_a_cable_to_another_switch_or_port():
    def config(nodes, *pairs, switches="ew"):
        tables = {name: {"adapter": "polatis-scpi"} for name in switches}
        return parse_config(toml({"nodes": nodes, "switches": tables, "fibres": fibres(*pairs)}))

    running = config({"a": 4, "b": 2}, "ew").cables
    kept = cables_after_reload(running, config({"a": 4, "b": 2}, "ew", "en", switches="ewn"))
    assert kept.nodes == running.nodes
    with pytest.raises(InputError, match=r"nodes\.c would get switch ports that are cabled otherwise"):
        cables_after_reload(running, config({"a": 4, "b": 2, "c": 1}, "ew"))
    with pytest.raises(InputError, match=r"nodes\.b would get"):
        cables_after_reload(running, config({"a": 4, "b": {"degree": 2, "switches": ["w"]}}, "ew"))
    added = cables_after_reload(running, config({"a": 4, "b": 2, "c": {"degree": 1, "ports": ["e:9"]}}, "ew"))
    assert added.at("e") == {"a": (1, 2), "b": (3,), "c": (9,), "fibre/w": (4,)}
