"""What each fault looks like from outside. The storms mix them; these pin down the details."""

import asyncio

import pytest

from adapters import Circuit
from controller.service.http.overview import backlog
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig


def commands(rig):
    return [entry.details[1:] for entry in rig.history.of("apply")]


@virtual
async def test_ticks_do_not_drift_and_an_overrun_skips_boundaries(tmp_path):
    async with Rig(tmp_path, latency=lambda: 0.05) as rig:
        await rig.submit("early", "a", "b", 1)
        early = await rig.completed("early")
        await asyncio.sleep(500)
        assert rig.service.health.overruns == 0
        rig.disk.extra_seconds = 1.3
        await asyncio.sleep(10)
        rig.disk.extra_seconds = 0
        await rig.submit("late", "a", "b", 1)
        late = await rig.completed("late")
        seconds = late["completion"] - early["completion"]
        assert seconds == pytest.approx(round(seconds), abs=1e-5)
        assert round(seconds) - (late["tick"] - early["tick"]) == rig.service.health.overruns > 0


@virtual
async def test_a_restart_resumes_credits_no_down_time_and_adopts_the_circuit(tmp_path):
    async with Rig(tmp_path, network={"reconfig_delay": "2s"}) as rig:
        await rig.submit("x", "a", "b", 10_000)
        await asyncio.sleep(6.5)
        before = await rig.status("x")
        await rig.restart(down_seconds=100)
        assert await rig.status("x") == {**before, "estimate": pytest.approx(rig.wall() + 7, abs=0.2)}
        assert before["remaining"] == 7000
        assert (await rig.completed("x"))["flow_time"] == pytest.approx(6.5 + 100 + 7, abs=0.2)
        assert commands(rig) == [((), (Circuit("a", 0, "b", 0),))]


@virtual
async def test_completions_stored_while_the_broker_was_away_go_out_after_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 2000)
        rig.broker.stop(forget=True)
        await asyncio.sleep(1000)
        assert rig.service.health.problems() == ["bus: mqtt://127.0.0.1:1883: connection refused"]
        await rig.kill()
        rig.broker.up = True
        rig.start()
        assert (await rig.completed("x"))["flow_time"] < 3


@pytest.mark.parametrize("fault", ["hang", "fail"])
@virtual
async def test_a_silent_switch_earns_no_credit_and_does_not_block_intake(tmp_path, fault):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 5000)
        await asyncio.sleep(2.5)
        getattr(rig.switch, fault)()
        await asyncio.sleep(20)
        asked = rig.loop.time()
        status = await rig.status("x")
        assert rig.loop.time() - asked < 0.1
        assert status["remaining"] == 4000
        assert status["reason"].startswith("the switch does not answer")
        assert rig.service.is_alive()
        assert rig.service.health.switch.errors > 5
        assert rig.published("status")[-1]["problems"][0].startswith("switch: ")
        rig.switch.recover()
        await rig.completed("x")
        assert len(commands(rig)) == 1


@virtual
async def test_a_switch_slower_than_a_tick_still_gets_everything_through(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.switch.switch_seconds = 1.5
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 1000} for dst in "bcd"])
        assert [(await rig.completed(dst))["tick"] for dst in "bcd"] == [2, 3, 4]


@virtual
async def test_a_circuit_lost_in_mid_tick_earns_nothing_and_is_set_up_again(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 3000)
        await asyncio.sleep(2.5)
        rig.switch.reboot()
        assert (await rig.completed("x"))["tick"] == 5
        assert rig.service.health.reconfigurations == {"add": 2, "remove": 1}


@virtual
async def test_the_topology_is_published_when_it_changes(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 2000} for dst in "bc"])
        await asyncio.sleep(20)
        ab, ac = ({"a": "a", "a_port": 0, "b": dst, "b_port": 0} for dst in "bc")
        assert rig.published("topology") == [
            {"tick": 1, "circuits": [], "added": [], "removed": []},
            {"tick": 2, "circuits": [ab], "added": [ab], "removed": []},
            {"tick": 4, "circuits": [ac], "added": [ac], "removed": [ab]},
        ]


@pytest.mark.parametrize("switch_names_the_port", [True, False])
@virtual
async def test_a_dead_port_is_shown_planned_around_and_tried_again(tmp_path, switch_names_the_port):
    async with Rig(tmp_path) as rig:
        if switch_names_the_port:
            rig.switch.dead_ports.add(("b", 0))
        else:
            rig.tamper = lambda remove, add: rig.switch.apply(remove, [each for each in add if each.b != "b"])
        await rig.submit("stuck", "a", "b", 1, weight=1000)
        await rig.submit("other", "a", "c", 10_000)
        assert (await rig.completed("other"))["flow_time"] < 25
        assert rig.published("status")[-1]["dead_ports"] == [["b", 0]]
        reasons = set()
        for _ in range(5):
            reasons.add((await rig.status("stuck"))["reason"])
            await asyncio.sleep(1)
        assert "every port of b is dead" in reasons
        rig.switch.dead_ports.clear()
        rig.tamper = rig.switch.apply
        await rig.completed("stuck")
        await rig.until(lambda: rig.published("status")[-1] == {"state": "online"})


@virtual
async def test_a_circuit_that_cannot_be_removed_does_not_block_the_other_ports(tmp_path):
    async with Rig(tmp_path, nodes={"a": 2, "b": 1, "c": 1, "d": 1}) as rig:
        stuck = Circuit("a", 0, "b", 0)
        rig.switch.patch(stuck)
        rig.tamper = lambda remove, add: rig.switch.apply([each for each in remove if each != stuck], add)
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 5000} for dst in "cd"])
        assert max([(await rig.completed(dst))["flow_time"] for dst in "cd"]) < 15


@virtual
async def test_a_circuit_patched_onto_a_resting_port_keeps_its_other_port_too(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.switch.dead_ports.add(("b", 0))
        await rig.submit("fails", "a", "b", 1)
        await rig.until(lambda: rig.service.switches.dead()[0])
        rig.switch.dead_ports.clear()
        rig.switch.patch(Circuit("b", 0, "c", 0))
        await rig.submit("x", "c", "d", 2000)
        await asyncio.sleep(2)
        assert commands(rig)[1:] == [((), (Circuit("c", 1, "d", 0),))]


@virtual
async def test_an_adapter_with_a_bug_does_not_take_the_daemon_down(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.tamper = lambda *_: 1 / 0
        await rig.submit("x", "a", "b", 1)
        await asyncio.sleep(3.5)
        assert "ZeroDivisionError" in (await rig.status("x"))["reason"]
        rig.tamper = rig.switch.apply
        await rig.completed("x")


@virtual
async def test_a_full_disk_stops_acceptance_says_why_and_mends_itself(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("before", "a", "b", 3000)
        rig.disk.full = True
        for _ in range(2):
            (answer,) = await rig.ask({"id": "during", "src": "c", "dst": "d", "size": 1})
            assert answer["code"] == "unavailable"
            assert "disk is full" in answer["message"]
            await asyncio.sleep(10)
        assert rig.service.health.problems() == ["store: database or disk is full"]
        rig.disk.full = False
        await rig.completed("before")
        assert (await rig.status("during"))["code"] == "unknown_transfer"
        assert rig.published("status")[-1] == {"state": "online"}


@pytest.mark.parametrize("jump", [-86400, 86400])
@virtual
async def test_a_wall_clock_jump_changes_no_flow_time_even_across_a_later_restart(tmp_path, jump):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 10_000)
        rig.wall_offset += jump
        await asyncio.sleep(5.5)
        await rig.restart(down_seconds=10)
        done = await rig.completed("x")
        assert done["flow_time"] == pytest.approx(21.5, abs=0.2)
        assert done["completion"] == pytest.approx(rig.wall(), abs=0.2)


@pytest.mark.parametrize("fault", ["full", "loses_replies"])
@virtual
async def test_a_wall_clock_jump_while_the_store_fails_changes_no_flow_time(tmp_path, fault):
    async with Rig(tmp_path) as rig:
        sent = rig.loop.time()
        await rig.submit("x", "a", "b", 10_000)
        setattr(rig.disk, fault, True)
        await rig.until(lambda: rig.service.ledger is None)
        rig.wall_offset += 86400
        await asyncio.sleep(5)
        setattr(rig.disk, fault, False)
        done = await rig.completed("x")
        assert done["flow_time"] == pytest.approx(rig.loop.time() - sent, abs=0.2)
        assert done["completion"] == pytest.approx(rig.wall(), abs=0.2)


@virtual
async def test_a_node_missing_from_the_config_keeps_its_transfers(tmp_path, logs):
    async with Rig(tmp_path) as rig:
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 2000} for dst in "dc"])
        await rig.restart(nodes={"a": 1, "b": 1, "c": 1})
        await rig.completed("c")
        assert (await rig.status("d"))["reason"] == "node d is missing from the config"
        assert [(entry["nodes"], entry["transfers"]) for entry in logs if "missing" in entry["event"]] == [
            (["d"], 1)
        ]
        await rig.restart()
        await rig.completed("d")


@virtual
async def test_the_oldest_transfer_is_the_first_released_also_after_a_restart(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.submit("late", "a", "b", 10**6, release=rig.wall() + 30)
        await rig.submit("early", "c", "d", 10**6)
        await rig.restart(down_seconds=50)
        assert backlog(rig.service).oldest_age_seconds == pytest.approx(50, abs=0.2)


@virtual
async def test_a_stuck_disk_makes_the_loop_stale(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.disk.extra_seconds = 60
        await asyncio.sleep(30)
        assert not rig.service.is_alive()
        rig.disk.extra_seconds = 0
        await rig.until(rig.service.is_alive)


@virtual
async def test_a_frozen_leader_wakes_up_writes_nothing_and_leaves_switch_and_bus_alone(tmp_path):
    async with Rig(tmp_path, shared=True) as rig:
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 15_000} for dst in "bc"])
        rig.start()
        await asyncio.sleep(3.4)
        rig.loop.freeze(1)
        await asyncio.sleep(20)
        woke = len(rig.history)
        rig.loop.thaw(1)
        await rig.completed("c")
        assert {entry.details[0] for entry in rig.history[woke:] if entry.kind in ("commit", "apply")} == {2}
        assert "status" not in [entry.details[0] for entry in rig.history[woke:] if entry.kind == "published"]
        assert rig.running[1][0].health.standby


@virtual
async def test_the_lower_bound_follows_one_port_serving_two_transfers(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.ask([{"id": dst, "src": "a", "dst": dst, "size": 2000} for dst in "bc"])
        await asyncio.sleep(0.5)
        seen = []
        for _ in range(5):
            await asyncio.sleep(1)
            seen.append((backlog(rig.service).weight, backlog(rig.service).weight_lower_bound))
        # Node a holds 1/2 of one weight and 2/3 of the other, and serves the denser share first.
        bounds = [2, 7 / 6 - 1 / 3 + 1 / 4, 1 / 2, 1 / 4, 0]
        assert seen == [
            (weight, pytest.approx(bound)) for weight, bound in zip([2, 2, 1, 1, 0], bounds, strict=True)
        ]
