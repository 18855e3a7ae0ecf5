"""Real Mosquitto with limits and habits other than the shipped ones."""

import asyncio
import contextlib
import time

import msgpack
import pytest

from controller import mqtt
from controller.client import AsyncClient, Submission
from controller.client.connection import resolve_bus
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.processes import eventually, lightloom
from tests.support.relay import relay

STATUS, TOPOLOGY = "lightloom/v1/status", "lightloom/v1/topology"
HANGS_UP = "max_packet_size 4096"
# With the shipped `max_queued_messages 0`, Mosquitto 2.0 would hang up here too.
DROPS = "message_size_limit 4096\nmax_queued_messages 1000"
WIDE = {"a": 100, "b": 100, "c": 1, "d": 1}


def broker_with(tmp_path, settings):
    return Mosquitto(tmp_path / "mosquitto", f"allow_anonymous true\n{settings}")


@contextlib.asynccontextmanager
async def listening(url, *topics):
    """Yields a function that gives the messages of a topic so far."""
    heard = []

    def messages(topic):
        heard.extend(iter(link.take, None))
        return [each.payload and msgpack.unpackb(each.payload) for each in heard if each.topic == topic]

    async with mqtt.connect(resolve_bus(url, {}), topics) as link:
        yield messages


@pytest.mark.parametrize(
    ("settings", "configured"),
    [(HANGS_UP, "4KiB"), (HANGS_UP, "128KiB"), (DROPS, "128KiB")],
    ids=["as configured", "lower", "lower and silent"],
)
async def test_a_tick_of_many_completions_gets_through_a_packet_limit(tmp_path, settings, configured):
    bus, events = {"max_message_size": configured}, "lightloom/v1/event/python"
    with broker_with(tmp_path, settings) as broker, Daemon(tmp_path, broker.url, bus=bus) as daemon:
        async with (
            listening(broker.url, events) as messages,
            AsyncClient(broker.url, timeout=10, **bus) as client,
        ):
            release = time.time() + 0.5
            await client.submit_many(Submission("a", "b", 1, str(n), release=release) for n in range(150))

            def completed():
                return {
                    each["id"] for part in messages(events) for each in part if each["event"] == "completed"
                }

            await eventually(lambda: len(completed()) == 150, "the completions", 10)
            problems = (await client.wait_until_online()).problems
        lower = configured != "4KiB"
        assert ["bus.max_message_size" in each for each in problems] == [True] * lower
        assert daemon.metric("bus_problem", cause="packet_limit") == lower
        assert daemon.errors() == []


@pytest.mark.parametrize("settings", ["", HANGS_UP, DROPS], ids=["taken", "hangs up", "drops"])
async def test_a_large_topology_goes_out_whole_or_is_withdrawn(tmp_path, settings):
    bus = {"max_message_size": 4000}
    with broker_with(tmp_path, settings) as broker, Daemon(tmp_path, broker.url, WIDE, bus=bus) as daemon:
        async with listening(broker.url, STATUS, TOPOLOGY) as messages, AsyncClient(broker.url) as client:
            await client.wait((await client.submit("c", "d", 1)).id)
            await client.submit_many(Submission("a", "b", 10**9) for _ in range(100))
            if settings:
                await eventually(lambda: "topology is not" in str(messages(STATUS)[-1]), "the cause", 10)
                assert messages(TOPOLOGY)[-1] == b""
                assert "topology is not published" in daemon.log()
            else:
                await eventually(lambda: len(messages(TOPOLOGY)[-1]["circuits"]) == 101, "the topology", 10)
            assert (await client.wait((await client.submit("c", "d", 1)).id)).event == "completed"
            assert {status["state"] for status in messages(STATUS)} == {"online"}
        assert daemon.errors() == []


async def test_everything_works_on_a_broker_without_retained_messages(tmp_path):
    with broker_with(tmp_path, "retain_available false") as broker:
        daemon = Daemon(tmp_path, broker.url).start(wait=False)
        try:
            await eventually(daemon.ready, "the daemon", 15)
            assert "keeps no retained messages" in lightloom("status", "--bus", broker.url).stdout
            async with AsyncClient(broker.url) as client:
                assert (await client.wait((await client.submit("a", "b", 1)).id)).event == "completed"
        finally:
            daemon.stop()


async def test_a_late_will_is_overwritten(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url):
        async with listening(mosquitto.url, STATUS) as messages:
            async with mqtt.connect(resolve_bus(mosquitto.url, {}), []) as link:
                link.publish(STATUS, msgpack.packb({"state": "offline"}), retain=True)
                await link.drain()
            expected = [{"state": "offline"}, {"state": "online"}]
            await eventually(lambda: messages(STATUS)[-2:] == expected, "the correction", 5)


@pytest.mark.parametrize("bus", [{}, {"client_id": "other"}], ids=["one client id", "two"])
async def test_two_daemons_with_separate_stores_name_each_other(tmp_path, mosquitto, bus):
    with (
        Daemon(tmp_path / "1", mosquitto.url) as first,
        Daemon(tmp_path / "2", mosquitto.url, bus=bus) as second,
    ):
        async with listening(mosquitto.url, STATUS) as messages:
            await eventually(lambda: "another store" in str(messages(STATUS)), "the status", 15)
        for daemon in (first, second):
            await eventually(
                lambda each=daemon: each.metric("bus_problem", cause="second_daemon"), "the metric"
            )
            assert "another store" in daemon.log()


async def test_a_lost_acknowledgement_neither_blocks_a_link_nor_leaks_room(mosquitto):
    lost = []

    def lose_the_first(packet):
        if packet[0] == 0x40 and not lost:
            lost.append(packet)
            return b""
        return packet

    async with relay(mosquitto, lose_the_first) as url, mqtt.connect(resolve_bus(url, {}), ["t"]) as link:
        link.publish("t", b"first", retain=True)
        link.publish("t", b"second")
        await asyncio.wait_for(link.drain(), 5)
        assert link.unconfirmed_bytes == 0
        assert [(await link.receive()).payload for _ in range(3)] == [b"first", b"second", b"first"]


async def test_a_link_takes_more_messages_at_once_than_there_are_packet_ids(mosquitto):
    async with mqtt.connect(resolve_bus(mosquitto.url, {}), ["last"]) as link:
        for _ in range(66_000):
            link.publish("t", b"")
        link.publish("last", b"here")
        assert (await link.receive()).payload == b"here"


async def test_a_prefix_with_a_dot_survives_a_broker_that_delivers_it_as_a_slash(mosquitto):
    topic = "example.org/v1/status"
    async with (
        relay(mosquitto, lambda packet: packet.replace(b"example.org", b"example/org")) as url,
        mqtt.connect(resolve_bus(url, {"prefix": "example.org"}), [topic]) as link,
    ):
        link.publish(topic, b"x")
        assert (await link.receive()).topic == topic
