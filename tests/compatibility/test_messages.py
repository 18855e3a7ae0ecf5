"""A release's clients and movers are still understood, and still understand what they hear."""

import asyncio
import io
import json
import socket

import msgspec

from tests.compatibility import interface, wire
from tests.compatibility.recordings import every_release, read, releases_with
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, Server, free_port, listening, wait_for

_STABLE_FIELDS = ("event", "id", "ref", "duplicate", "state", "remaining", "weight", "code")


def heard(rig, topic, shape):
    return [msgspec.convert(message, shape) for message in rig.published(topic)]


@every_release
@virtual
async def test_the_clients_requests_get_the_same_answers(release, tmp_path):
    recorded = read(release, "client")
    async with Rig(tmp_path) as rig:
        for payload in recorded["requests"]:
            rig.send(bytes.fromhex(payload))
            await asyncio.sleep(0.1)
        await rig.completed("batch 2000")
    events = [event for batch in heard(rig, "event/p", list[wire.Event]) for event in batch]
    answers = [event for event in events if event.ref is not None]
    in_full = [event for batch in rig.published("event/p") for event in batch if "ref" in event]
    for answer, fields, was in zip(answers, in_full, recorded["answers"], strict=True):
        assert [getattr(answer, field) for field in _STABLE_FIELDS] == [
            was.get(field) for field in _STABLE_FIELDS
        ]
        assert [field for field in was if fields.get(field) is None] == []
    assert [(each.event, each.id) for each in events if each.ref is None] == [
        ("completed", "batch 1"),
        ("completed", "batch 2000"),
    ]
    assert None not in (events[-1].tick, events[-1].release, events[-1].completion, events[-1].flow_time)


@releases_with("movers")
@virtual
async def test_a_movers_reports_complete_a_transfer_whose_grants_it_can_read(release, tmp_path):
    recorded = read(release, "movers")

    async def say(payload):
        for node, said in (("a", recorded["heartbeat"]), ("b", payload)):
            rig.broker.publish(f"lightloom/v1/progress/{node}", bytes.fromhex(said))
        await asyncio.sleep(2)

    async with Rig(tmp_path, scheduler={"progress": "reported"}) as rig:
        await rig.submit(**recorded["there"]["request"])
        await say(recorded["heartbeat"])
        grant = wire.Grant("p", "there", "a", "b", size=2500, received=0, bytes=1000, circuits=1)
        assert heard(rig, "grant/a", wire.Grants)[-1].grants == [grant]
        assert heard(rig, "grant/b", wire.Grants)[-1].incoming == [grant]
        for payload in recorded["there"]["reports"]:
            await say(payload)
        await rig.completed("there")
        await say(recorded["there"]["reports"][-1])
        assert [("p", "there")] in [each.finished for each in heard(rig, "grant/b", wire.Grants)]


@virtual
async def test_the_status_names_dead_ports_and_problems_as_it_did(tmp_path):
    async with Rig(tmp_path, switch={"timeout": "2s", "dead_ports": [["a", 0]]}) as rig:
        await rig.submit("x", "a", "b", 5000)
        await rig.until(lambda: ("a", 0) in heard(rig, "status", wire.DaemonStatus)[-1].dead_ports)
        rig.disk.full = True
        await rig.until(lambda: "disk is full" in str(heard(rig, "status", wire.DaemonStatus)[-1].problems))


@releases_with("movers")
def test_todays_mover_trades_frames_with_a_released_one(release, tmp_path, mosquitto):
    """This test plays the released mover at a, from its recorded bytes. Today's mover is at b."""
    recorded, port = read(release, "movers"), free_port()
    there, back = recorded["there"], recorded["zurück"]
    scheduler = {"progress": "reported", "mover_timeout": "5min"}
    with (
        wire.Tap(mosquitto) as tap,
        socket.create_server(("127.0.0.1", 0)) as listener,
        Daemon(tmp_path, mosquitto.url, scheduler=scheduler) as daemon,
    ):
        flags = ["--node", "b", "--bus", mosquitto.url, "--listen", f"127.0.0.1:{port}", "--json"]
        flags += ["--peer", f"a=127.0.0.1:{listener.getsockname()[1]}"]
        with Server([*LIGHTLOOM, "mover", *flags], tmp_path / "mover.log") as mover:
            tap.publish("progress/a", bytes.fromhex(recorded["heartbeat"]))
            wait_for(lambda: listening(port), "the mover")
            tap.ask("p", there["request"])
            wait_for(
                lambda: sum(bool(each.grants) for each in tap.messages("grant/a", wire.Grants)) > 2, "grants"
            )
            with socket.create_connection(("127.0.0.1", port)) as connection:
                connection.sendall(bytes.fromhex(there["frames"]))
                tap.completion("p", "there")

            tap.ask("p", back["request"])
            _, content = wire.accept_frames(listener, 2500)
            assert content == wire.read_frames(io.BytesIO(bytes.fromhex(back["frames"])), 2500)[1]
            tap.publish("progress/a", bytes.fromhex(back["reports"][-1]))
            tap.completion("p", "zurück")
        assert daemon.errors() == []
        daemon.stop()
        wait_for(lambda: tap.messages("status", wire.DaemonStatus)[-1].state == "offline", "the goodbye")

    assert tap.messages("status", wire.DaemonStatus)[0].state == "online"
    assert [wire.Report("p", "there", 2500)] in tap.messages("progress/b", list[wire.Report])
    lit = [wire.Circuit("a", 0, "b", 0)]
    assert (lit, lit) in [(each.circuits, each.added) for each in tap.messages("topology", wire.Topology)]
    totals = json.loads(mover.log().splitlines()[-1])
    assert (totals["bytes_verified"], totals["corrupt_frames"]) == (2500, 0)
    assert interface.broken(recorded["totals"], dict(interface.fields("$", totals))) == {}
