import asyncio

import msgpack
import pytest

from controller.errors import InputError
from controller.mqtt.outgoing import Outgoing
from controller.protocol.messages import DaemonStatus, Event, decode, encode_in_parts
from controller.service.bus.broker_warnings import status_within
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

BUS = {"url": "mqtt://127.0.0.1", "max_message_size": 1024}


@pytest.mark.parametrize("as_json", [False, True])
def test_parts_fit_and_keep_the_order(as_json):
    events = [Event("accepted", "é" * (number * 37 % 120) + str(number)) for number in range(3000)]
    parts = list(encode_in_parts(events, 1000, as_json))
    assert max(map(len, parts)) <= 1000
    assert [event for part in parts for event in decode(part, list[Event])] == events


def test_a_status_lists_as_many_dead_ports_as_fit_and_counts_them_all():
    payload = status_within(
        4000, DaemonStatus("online", ["switch: slow"], [("node", port) for port in range(50_000)])
    )
    status = msgpack.unpackb(payload)
    assert 3000 < len(payload) <= 4000
    assert status["problems"][0] == "switch: slow"
    assert status["problems"][1].startswith("switch: 50,000 ports are dead")
    assert (
        len(
            status_within(
                900,
                DaemonStatus("online", ["store: " + "é" * 5000], [], ["a"] * 900, ["b"] * 900, "é" * 5000),
            )
        )
        <= 900
    )


def test_a_later_edition_replaces_a_waiting_one_but_no_part_of_its_own():
    sent = []
    outgoing = Outgoing(lambda *message: sent.append(message[:2]) or len(sent), print, lambda: 0)
    for edition in (1, 2):
        for node in range(3000):
            for part in "ab":
                outgoing.tell(str(node), f"{edition}{part}".encode(), edition)
    assert len(sent) == 1000
    for packet_id, _ in enumerate(sent, 1):
        outgoing.confirm(packet_id)
    assert [payload for topic, payload in sent if topic == "0"] == [b"1a", b"1b", b"2a", b"2b"]
    assert [payload for topic, payload in sent if topic == "2999"] == [b"2a", b"2b"]


@pytest.mark.parametrize("fate", ["acknowledgement lost", "message lost"])
@virtual
async def test_completions_go_on_after_a_loss_without_a_reconnection(tmp_path, fate):
    async with Rig(tmp_path) as rig:
        await rig.submit("x", "a", "b", 3000)
        await asyncio.sleep(2)
        fates = iter([fate])
        rig.broker.fate = lambda: next(fates, None)
        await rig.completed("x")
        await rig.submit("y", "a", "b", 1)
        await rig.completed("y")
        assert rig.published("status") == [{"state": "online"}]


@virtual
async def test_a_refused_topology_is_tried_ever_more_rarely_until_the_broker_takes_it(tmp_path):
    async with Rig(tmp_path, {"a": 40, "b": 40}, bus=BUS) as rig:
        rig.broker.packet_limit = 1024
        rig.send([{"id": str(n), "src": "a", "dst": "b", "size": 10**9} for n in range(40)])
        await asyncio.sleep(120)
        assert 3 < sum(entry.details[1] > 1024 for entry in rig.history.of("packet")) < 10
        assert "lightloom/v1/topology" not in rig.broker.retained
        rig.broker.packet_limit = 2**20
        await rig.until(lambda: rig.published("status")[-1] == {"state": "online"})
        assert len(rig.published("topology")[-1]["added"]) == 40


@pytest.mark.parametrize("splits", [False, True])
@virtual
async def test_a_node_with_a_dot_is_named_where_the_broker_splits_it(tmp_path, splits):
    rig = Rig(tmp_path, {"st.louis": 1, "b": 1}, bus=BUS, scheduler={"progress": "reported"})
    rig.broker.splits_at_dots = splits
    async with rig:
        await asyncio.sleep(1)
        assert ("st.louis" in str(rig.published("status")[-1].get("problems"))) == splits


@virtual
async def test_a_message_size_that_no_event_fits_is_refused(tmp_path):
    with pytest.raises(InputError, match="max_message_size must be from 1,024"):
        Rig(tmp_path, bus={"max_message_size": 1023})
