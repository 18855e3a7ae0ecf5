"""The embedded broker, and listening on IPv6."""

import asyncio
import json
import socket

import aiomqtt
import pytest

from controller.client import Client
from controller.config.values import Address, address
from controller.errors import InputError, RunError
from controller.service.bus.embedded import embedded_broker
from tests.support.daemon import Daemon
from tests.support.processes import free_port, listening


@pytest.fixture
def ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback address")


def test_the_daemon_serves_on_ipv6_alone(tmp_path, ipv6):
    daemon, port = Daemon(tmp_path), free_port()
    daemon.configure(bus={"listen": f"[::1]:{port}"}, http={"listen": f"[::1]:{daemon.port}"})
    daemon.url = f"http://[::1]:{daemon.port}"
    with daemon, Client(f"mqtt://[::1]:{port}") as client:
        client.submit("a", "b", 1, id="x")
        assert client.wait("x").event == "completed"
        assert (listening(port), listening(daemon.port), daemon.errors()) == (False, False, [])
        assert f"{daemon.url}/" in [json.loads(line).get("page") for line in daemon.log().splitlines()]


async def test_a_taken_ipv6_address_is_named(ipv6):
    with socket.create_server(("::1", 0), family=socket.AF_INET6) as taken:
        listen = Address(*taken.getsockname()[:2])
        with pytest.raises(RunError, match=r"\[::1\]:\d+: Address already in use"):
            async with embedded_broker(listen):
                pass


@pytest.mark.parametrize("spelled", ["::1", "::1:1883", "fd00::1:1883"])
def test_an_ipv6_address_without_brackets_gets_an_example(spelled):
    with pytest.raises(InputError, match=r"\[::1\]:9747"):
        address(spelled)


async def retained_for(client, topic_filter):
    """A message of its own marks the end of what the subscription brings."""
    await client.subscribe([(topic_filter, 1), (f"end/{client.identifier}", 1)])
    await client.publish(f"end/{client.identifier}", qos=1)
    topics = []
    async with asyncio.timeout(10):
        while not (topic := (await anext(client.messages)).topic).matches("end/+"):
            topics.append(topic.value)
    return sorted(topics)


async def test_retained_messages_go_only_to_subscriptions_that_match():
    listen = Address("127.0.0.1", free_port())
    async with embedded_broker(listen), aiomqtt.Client(*listen) as other:
        for topic in ("a", "a/b", "a/b/c", "ab/c"):
            await other.publish(topic, "x", qos=1, retain=True)
        await other.subscribe("#")
        cases = {"z": [], "a/b": ["a/b"], "a/+": ["a/b"], "+/c": ["ab/c"], "a/#": ["a", "a/b", "a/b/c"]}
        for number, (topic_filter, topics) in enumerate(cases.items()):
            async with aiomqtt.Client(*listen, identifier=f"client{number}") as client:
                assert await retained_for(client, topic_filter) == topics
