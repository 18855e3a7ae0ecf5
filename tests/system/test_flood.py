from controller import mqtt
from controller.client import AsyncClient
from controller.client.connection import resolve_bus
from tests.support.daemon import Daemon
from tests.support.processes import eventually

MEBIBYTE = 2**20


async def test_a_link_that_is_not_read_leaves_the_flood_in_the_broker(mosquitto):
    bus = resolve_bus(mosquitto.url, {})
    async with mqtt.connect(bus, ["flood"]) as reader, mqtt.connect(bus, []) as writer:
        for number in range(60):
            writer.publish("flood", bytes([number]) * MEBIBYTE)
            await writer.drain()
        await eventually(lambda: reader._paused, "the reader to stop reading")
        assert len(reader._inbox) <= 9
        assert [(await reader.receive()).payload[0] for _ in range(60)] == list(range(60))


async def test_a_queue_larger_than_the_inbox_does_not_keep_the_daemon_from_connecting(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url) as daemon:
        daemon.stop()
        async with mqtt.connect(resolve_bus(mosquitto.url, {}), []) as writer:
            for _ in range(30):
                writer.publish("lightloom/v1/request/p", b"x" * MEBIBYTE)
            await writer.drain()
        daemon.start()
        await eventually(lambda: daemon.metric("transfers_total", outcome="rejected") == 30, "the answers")
        assert daemon.errors() == []


async def test_a_flood_of_rubbish_is_answered_while_real_work_goes_on(tmp_path, mosquitto):
    rubbish = [
        b"\xdc\x27\x10" + b"\x01" * 10_000,
        b"x" * (5 * MEBIBYTE),
        b"[" * 1000,
        b"\xdd\xff\xff\xff\xff",
    ]
    with Daemon(tmp_path, mosquitto.url) as daemon:
        async with (
            AsyncClient(mosquitto.url, timeout=120) as client,
            mqtt.connect(client._bus, []) as flooder,
        ):
            await client.submit("a", "b", 20_000, id="before")
            for payload in rubbish * 10:
                flooder.publish("lightloom/v1/request/flooder", payload)
            await flooder.drain()
            await client.submit("c", "d", 1, id="after")
            assert [each.event for each in await client.wait_many(["before", "after"])] == ["completed"] * 2
        assert daemon.metric("transfers_total", outcome="rejected") == 10 * 10_003
        assert daemon.errors() == []
