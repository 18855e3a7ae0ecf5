"""One connection to the broker. This is the only module that reaches under aiomqtt's public surface.

It has to, for three things that losing nothing depends on: acknowledging after the commit, leaving a flood in
the broker instead of in our memory, and publishing without a task for each message.
"""

import asyncio
import contextlib
import random
import secrets
import socket
import ssl
import struct
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt import client as paho

from controller.config import BusConfig
from controller.errors import RunError
from controller.mqtt.outgoing import BYTES_PER_MESSAGE, Outgoing
from controller.mqtt.refusals import accepts_login, is_refusal, refused_login, refused_topic
from controller.mqtt.tls import tls_context, with_advice

_TIMEOUT_SECONDS = 5
_KEEPALIVE_SECONDS = 15
_INBOX_BYTES = 8 * 2**20
_MESSAGES_PER_TURN = 200


class BusError(RunError):
    """The broker is out of reach, refused us, or hung up."""


class RefusedError(BusError):
    """The broker was reached, and refused the login or a topic."""


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    packet_id: int = 0
    """0 if there is nothing to acknowledge."""


def backoff(first_seconds: float, last_seconds: float) -> Iterator[float]:
    """Pauses that double up to a cap, with jitter so that clients do not return all at once."""
    while True:
        yield first_seconds * random.uniform(0.5, 1)
        first_seconds = min(2 * first_seconds, last_seconds)


class Link:
    """Lives as long as one connection, so a packet id is never acknowledged on a later one."""

    def __init__(self, client: aiomqtt.Client, durable: bool, bus: BusConfig) -> None:
        self.last_published: tuple[str, bytes] | None = None
        self._bus = bus
        self._error = BusError
        self._loop = asyncio.get_running_loop()
        self._paho = client._client
        self._inbox: deque[Delivery] = deque()
        self._inbox_bytes = 0
        self._paused = False
        self._outgoing = Outgoing(
            self._send, lambda packet_id: self._paho._out_messages.pop(packet_id, None), self._loop.time
        )
        self._watchers: dict[str, Callable[[Delivery], None]] = {}
        self._watching: set[int | None] = set()
        self._root = f"{bus.prefix}/v1/"
        self._root_without_dots = self._root.replace(".", "/")
        self._problem: str | None = None
        self._waiters: list[tuple[Callable[[], object], asyncio.Future[None]]] = []
        self._subscribing: dict[int | None, str] = {}
        self._durable = durable
        self._paho.manual_ack_set(durable)
        self._paho.on_subscribe = self._on_subscribe
        self._paho.on_message = self._on_message
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_publish = self._on_publish
        # aiomqtt would watch a socket that has been closed meanwhile. These two may come from its thread.
        self._paho.on_socket_open = lambda *_: self._soon(self._start)
        self._paho.on_socket_register_write = lambda *_: self._soon(self._write)
        self._paho.disable_logger()
        self._paho.connect_timeout = _TIMEOUT_SECONDS

    @property
    def lost(self) -> bool:
        return self._problem is not None

    @property
    def unconfirmed_bytes(self) -> int:
        return self._outgoing.owed_bytes

    async def watch(self, topic: str, hear: Callable[[Delivery], None]) -> None:
        """Subscribe if the broker allows it. These messages go to `hear` instead of the inbox."""
        self._watchers[topic] = hear
        self._watching.add(self._paho.subscribe(topic, qos=1)[1])
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                await self._until(lambda: not self._watching or self._paused)

    async def wait_for_message(self) -> None:
        await self._until(lambda: self._inbox)

    def take(self) -> Delivery | None:
        """The next message, if one is here."""
        if not self._inbox:
            return None
        delivery = self._inbox.popleft()
        self._inbox_bytes -= len(delivery.payload) + BYTES_PER_MESSAGE
        if self._paused and self._inbox_bytes < _INBOX_BYTES // 2:
            self._resume()
        return delivery

    async def receive(self) -> Delivery:
        while (delivery := self.take()) is None:
            await self.wait_for_message()
        return delivery

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        for packet_id in packet_ids:
            if packet_id and self._problem is None:
                self._paho.ack(packet_id, 1)

    def publish(self, topic: str, payload: bytes, retain: bool = False, insist: bool = False) -> None:
        """Queue a message at QoS 1.

        If its acknowledgement is lost, it is sent again with `insist`, or if it is its topic's last retained
        message. Any other is given up.
        """
        if self._problem is None:
            self.last_published = topic, payload
            self._outgoing.publish(topic, payload, retain, insist)

    def tell(self, topic: str, payload: bytes, edition: int) -> None:
        """Queue one part of an edition. It replaces the topic's other edition, if that is still waiting."""
        if self._problem is None:
            self._outgoing.tell(topic, payload, edition)

    async def drain(self) -> None:
        """Wait until all that was published before this call is confirmed, or given up."""
        earlier = self._outgoing.published
        await self._until(lambda: self._outgoing.settled(earlier))

    async def drain_told(self) -> None:
        """The same for what was told."""
        await self._until(self._outgoing.all_told)

    async def wait_for_room(self, limit_bytes: int) -> None:
        await self._until(lambda: self.unconfirmed_bytes <= limit_bytes)

    async def wait_until_lost(self) -> None:
        await self._until(lambda: False)

    def abort(self, problem: str) -> None:
        """Hang up without a goodbye, which makes the broker publish the last will."""
        self._problem = self._problem or problem
        self._paho._sock_close()
        self._inbox.clear()
        self._wake()

    async def _subscribe(self, topics: Sequence[str]) -> None:
        for topic in topics:
            self._subscribing[self._paho.subscribe(topic, qos=1)[1]] = topic
        # The broker's answer waits behind what it queued for us, which may be more than the inbox holds.
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                await self._until(lambda: not self._subscribing or (self._durable and self._inbox))
        except TimeoutError:
            raise BusError("the broker does not answer a subscription") from None

    async def _until(self, condition: Callable[[], object]) -> None:
        while self._problem is None and not condition():
            waiter = (condition, self._loop.create_future())
            self._waiters.append(waiter)
            try:
                await waiter[1]
            finally:
                self._waiters.remove(waiter)
        if self._problem is not None:
            raise self._error(self._problem)

    def _wake(self) -> None:
        for condition, future in self._waiters:
            if not future.done() and (self._problem is not None or condition()):
                future.set_result(None)

    def _on_message(self, _client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        topic = message._topic.decode(errors="replace")
        if topic.startswith(self._root_without_dots):
            # RabbitMQ delivers each dot as a slash.
            topic = self._root + topic[len(self._root) :]
        delivery = Delivery(topic, bytes(message.payload), message.retain, message.mid if message.qos else 0)
        for pattern, hear in self._watchers.items():
            if topic == pattern or f"{topic.rpartition('/')[0]}/+" == pattern:
                hear(delivery)
                return
        self._inbox.append(delivery)
        self._inbox_bytes += len(message.payload) + BYTES_PER_MESSAGE
        if self._inbox_bytes > _INBOX_BYTES and (connection := self._paho.socket()):
            self._paused = True
            self._loop.remove_reader(connection.fileno())
        self._wake()

    def _send(self, topic: str, payload: bytes, retain: bool) -> int:
        info = self._paho.publish(topic, payload, 1, retain)
        if info.rc != paho.MQTT_ERR_SUCCESS:
            self._soon(lambda: self.abort(f"cannot publish: {paho.error_string(info.rc)}"))
        return info.mid

    def _soon(self, step: Callable[[], None]) -> None:
        self._loop.call_soon_threadsafe(step)

    def _start(self) -> None:
        self._resume()
        self._keep_alive()

    def _resume(self) -> None:
        self._paused = False
        if connection := self._paho.socket():
            self._loop.add_reader(connection.fileno(), self._read)

    def _keep_alive(self) -> None:
        if self._paho.loop_misc() == paho.MQTT_ERR_SUCCESS:
            self._loop.call_later(1, self._keep_alive)
            # While we do not read, no acknowledgement can come.
            if not self._paused and (problem := self._outgoing.review()):
                self.abort(problem)
            self._wake()

    def _read(self) -> None:
        """Reads on while messages come, since a turn of the event loop costs more than a small message."""
        try:
            for _ in range(_MESSAGES_PER_TURN):
                before = len(self._inbox)
                self._paho.loop_read()
                # TLS may hold decrypted bytes that the selector does not know of.
                while isinstance(connection := self._paho.socket(), ssl.SSLSocket) and connection.pending():
                    self._paho.loop_read()
                if self._paused or len(self._inbox) <= before:
                    break
        except (OSError, ValueError, struct.error) as error:
            self.abort(str(error))

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except OSError as error:
            self.abort(str(error))
        if self._paho.want_write() and (connection := self._paho.socket()):
            self._loop.add_writer(connection.fileno(), self._write)

    def _on_subscribe(
        self, _client: paho.Client, _data: object, packet_id: int, codes: list[Any], *_: Any
    ) -> None:
        if packet_id in self._watching:
            self._watching.remove(packet_id)
            self._wake()
        elif any(code.is_failure for code in codes):
            self._error, topic = RefusedError, self._subscribing.get(packet_id, "a topic")
            self._soon(lambda: self.abort(refused_topic(self._bus, "read", topic)))
        else:
            self._subscribing.pop(packet_id, None)
            self._wake()

    def _on_publish(self, _client: paho.Client, _data: object, packet_id: int, *_: Any) -> None:
        self._outgoing.confirm(packet_id)
        self._wake()

    def _on_disconnect(self, *_: Any) -> None:
        self._soon(lambda: self.abort("the broker hung up"))


@contextlib.asynccontextmanager
async def connect(
    bus: BusConfig,
    subscriptions: Sequence[str],
    *,
    identifier: str | None = None,
    durable: bool = False,
    will: tuple[str, bytes] | None = None,
    retain_will: bool = True,
) -> AsyncIterator[Link]:
    """A `durable` link's messages wait in the broker until acknowledged, also while it is away."""
    broker = bus.broker
    client = aiomqtt.Client(
        *broker.address,
        username=bus.login,
        password=bus.password or broker.password,
        identifier=identifier or f"lightloom-{secrets.token_hex(6)}",
        # The embedded broker redelivers nothing, and marks what it queued as retained.
        clean_session=not (durable and bus.url),
        will=aiomqtt.Will(*will, qos=1, retain=retain_will) if will else None,
        tls_context=tls_context(bus),
        timeout=_TIMEOUT_SECONDS,
        keepalive=_KEEPALIVE_SECONDS,
        max_inflight_messages=0,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    link = Link(client, durable, bus)
    opening = asyncio.create_task(_open(client, bus), name="connect")

    def hang_up(_: object = None) -> None:
        if not opening.cancelled():
            opening.exception()
        link.abort("the link was closed")

    try:
        # A thread makes the connection, and cannot be cancelled. It is hung up as soon as it is through.
        opening.add_done_callback(lambda _: link._wake())
        with contextlib.suppress(BusError):
            await link._until(opening.done)
        if not opening.done():
            # A refusal with its reason comes a moment after the hang-up that goes with it.
            await asyncio.wait([opening], timeout=0.1)
        if not opening.done():
            raise BusError(
                "the broker hung up before it answered; does it want TLS, or a client certificate?"
            )
        try:
            opening.result()
        except RefusedError:
            # A broker may hold the will against its ACL, and then answers as it does to a wrong password.
            if will and await accepts_login(bus):
                raise RefusedError(refused_topic(bus, "write to", will[0])) from None
            raise
        await link._subscribe(subscriptions)
        yield link
        if not link.lost and client._client.disconnect() == paho.MQTT_ERR_SUCCESS:
            client._client.loop_write()
    finally:
        if opening.done():
            hang_up()
        else:
            opening.add_done_callback(hang_up)


async def _open(client: aiomqtt.Client, bus: BusConfig) -> None:
    try:
        await client.__aenter__()
    except (aiomqtt.MqttError, OSError) as error:
        if isinstance(error, aiomqtt.MqttCodeError) and is_refusal(error.rc):
            raise RefusedError(refused_login(bus, error.rc)) from None
        raise BusError(with_advice(str(error))) from None
