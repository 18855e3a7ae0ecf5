"""A store that a release wrote opens whole, and its transfers finish."""

import asyncio
import shutil

import msgspec
import pytest

from tests.compatibility.recordings import every_release, read
from tests.compatibility.stores import command, new_store, released_store
from tests.compatibility.wire import Event, Tap, is_json
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.daemon import Daemon

DRAINED = dict.fromkeys("abcd", 0)
"""Nothing moves, and the node of the parked transfers is missing."""
WORKING = dict.fromkeys([*"abcd", "gone"], 2)
FAST = {"link_rate": "1Tbps"}
YEAR_SECONDS = 365.25 * 86400


def recorded(release, kind):
    """When the store was written, its tick, and its transfers by producer and id."""
    transfers = read(release, kind)
    time, tick = transfers.pop("time"), transfers.pop("tick")
    return time, tick, {tuple(key.split("/", 1)): transfer for key, transfer in transfers.items()}


def check_status(answer, was):
    ended = was["state"] in ("completed", "cancelled")
    for field in ("state", "remaining", "weight", *("tick", "release", "completion", "flow_time") * ended):
        assert getattr(answer, field) == was.get(field), (was, field)


@every_release
@pytest.mark.parametrize(
    ("kind", "restored_to"),
    [
        ("sqlite", None),
        ("postgres", None),
        pytest.param("sqlite", "postgres", marks=pytest.mark.long),
        pytest.param("postgres", "sqlite", marks=pytest.mark.long),
        pytest.param("file", "sqlite", marks=pytest.mark.long),
    ],
)
def test_every_transfer_is_as_it_was_left_and_finishes(
    release, kind, restored_to, tmp_path, mosquitto, request
):
    """A `file` is restored as the release left it, without a backup by today's code."""
    _, last_tick, transfers = recorded(release, "postgres" if kind == "postgres" else "sqlite")
    backup = tmp_path / "backup.db"
    if kind == "file":
        shutil.copyfile(release / "sqlite.db", backup)
    else:
        url = released_store(release / kind, kind, tmp_path / "released", request)
        if restored_to:
            assert f" {len(transfers)} transfers" in command("backup", url, backup)
    if restored_to:
        url = new_store(restored_to, tmp_path / "restored", request)
        assert f" {len(transfers)} transfers" in command("restore", url, backup)
    waiting = {key: each["status"] for key, each in transfers.items() if each["status"]["state"] == "waiting"}
    unannounced = [key for key in transfers if key[1] == "unannounced"]

    with (
        Tap(mosquitto) as tap,
        Daemon(tmp_path, mosquitto.url, DRAINED, network=FAST, store={"url": url}) as daemon,
    ):
        for key in unannounced:
            assert tap.completion(*key).flow_time == transfers[key]["status"]["flow_time"]
        answers = tap.ask_each((producer, {"op": "status", "id": id}) for producer, id in transfers)
        for answer, transfer in zip(answers, transfers.values(), strict=True):
            check_status(answer, transfer["status"])

        assert daemon.reload(nodes=WORKING)
        for key in waiting:
            assert tap.completion(*key).tick >= last_tick
        for producer in ("json", "msgpack"):
            assert {is_json(each) for each in tap.payloads(f"event/{producer}")} == {producer == "json"}
            completed = {each.id for each in tap.events(producer) if each.event == "completed"}
            assert completed == {id for name, id in (*waiting, *unannounced) if name == producer}
        assert daemon.metric("delivered_bytes_total") == sum(each["remaining"] for each in waiting.values())
        assert daemon.metric("scheduled_transfers") == 2

        answers = tap.ask_each((producer, each["request"]) for (producer, _), each in transfers.items())
        assert [answer for answer in answers if not answer.duplicate] == []
        assert tap.ask("json", {"id": "announced", "src": "c", "dst": "d", "size": 1}).code == "conflict"
        assert tap.ask("json", {"id": "new", "src": "c", "dst": "d", "size": 1}).duplicate is False
        tap.completion("json", "new")
        assert daemon.errors() == []


@every_release
@pytest.mark.parametrize("years", [-5, 0, 30, 200])
@virtual
async def test_the_date_of_opening_only_decides_what_is_released(release, years, tmp_path):
    time, _, transfers = recorded(release, "sqlite")
    shutil.copyfile(release / "sqlite.db", tmp_path / "lightloom.db")
    rig = Rig(tmp_path, WORKING, network=FAST)
    rig.sections["nodes"] = DRAINED  # the switch keeps its ports
    rig.wall_offset = time + years * YEAR_SECONDS - rig.loop.time()
    async with rig:
        await asyncio.sleep(5)
        unfinished = []
        for (producer, id), transfer in transfers.items():
            was = transfer["status"]
            if was["state"] == "scheduled" and years == 200:
                was = {**was, "state": "waiting"}
            (answer,) = await rig.ask({"op": "status", "id": id}, producer)
            check_status(msgspec.convert(answer, Event), was)
            unfinished += [id] * (was["state"] == "waiting")
        rig.events.clear()
        await rig.reload(nodes=WORKING)
        await asyncio.sleep(20)
        assert sorted((each["event"], each["id"]) for each in rig.events) == [
            ("completed", id) for id in sorted(unfinished)
        ]
