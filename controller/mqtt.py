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
from controller.errors import InputError, RunError

_TIMEOUT_SECONDS = 5
_KEEPALIVE_SECONDS = 15
_INBOX_BYTES = 8 * 2**20
_MESSAGES_PER_TURN = 200
_BYTES_PER_MESSAGE = 500
"""What Python needs to hold even an empty message."""


class BusError(RunError):
    """The broker is out of reach, refused us, or hung up."""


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


def tls_context(bus: BusConfig) -> ssl.SSLContext | None:
    """Always verifies the broker's certificate and name."""
    if not bus.broker.tls:
        return None
    place = f"bus.ca_file: {bus.ca_file}"
    try:
        context = ssl.create_default_context(cafile=bus.ca_file)
        if bus.cert_file:
            place = f"bus.cert_file: {bus.cert_file} with the key in {bus.key_file or bus.cert_file}"
            context.load_cert_chain(bus.cert_file, bus.key_file, password="")
    except OSError as error:
        raise InputError(f"{place} cannot be used: {error.strerror or error}") from None
    return context


class Link:
    """Lives as long as one connection, so a packet id is never acknowledged on a later one."""

    def __init__(self, client: aiomqtt.Client, durable: bool) -> None:
        self._loop = asyncio.get_running_loop()
        self._paho = client._client
        self._inbox: deque[Delivery] = deque()
        self._inbox_bytes = 0
        self._paused = False
        self._unconfirmed: dict[int, int] = {}
        self.unconfirmed_bytes = 0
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

    async def wait_for_message(self) -> None:
        await self._until(lambda: self._inbox)

    def take(self) -> Delivery | None:
        """The next message, if one is here."""
        if not self._inbox:
            return None
        delivery = self._inbox.popleft()
        self._inbox_bytes -= len(delivery.payload) + _BYTES_PER_MESSAGE
        if self._paused and self._inbox_bytes < _INBOX_BYTES // 2:
            self._resume()
        return delivery

    async def receive(self) -> Delivery:
        while (delivery := self.take()) is None:
            await self.wait_for_message()
        return delivery

    def acknowledge(self, deliveries: Sequence[Delivery]) -> None:
        for delivery in deliveries:
            if delivery.packet_id and self._problem is None:
                self._paho.ack(delivery.packet_id, 1)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Queue a message at QoS 1. `drain` tells whether the broker got it."""
        if self._problem is not None:
            return
        info = self._paho.publish(topic, payload, 1, retain)
        if info.rc != paho.MQTT_ERR_SUCCESS:
            self.abort(f"cannot publish: {paho.error_string(info.rc)}")
            return
        self._unconfirmed[info.mid] = len(payload) + _BYTES_PER_MESSAGE
        self.unconfirmed_bytes += self._unconfirmed[info.mid]

    async def drain(self) -> None:
        """Wait until the broker has confirmed all that was published before this call."""
        earlier = set(self._unconfirmed)
        await self._until(lambda: next(iter(self._unconfirmed), None) not in earlier)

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
            raise BusError(self._problem)

    def _wake(self) -> None:
        for condition, future in self._waiters:
            if not future.done() and (self._problem is not None or condition()):
                future.set_result(None)

    def _on_message(self, _client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        topic = message._topic.decode(errors="replace")
        self._inbox.append(
            Delivery(topic, bytes(message.payload), message.retain, message.mid if message.qos else 0)
        )
        self._inbox_bytes += len(message.payload) + _BYTES_PER_MESSAGE
        if self._inbox_bytes > _INBOX_BYTES and (connection := self._paho.socket()):
            self._paused = True
            self._loop.remove_reader(connection.fileno())
        self._wake()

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
        if any(code.is_failure for code in codes):
            topic = self._subscribing.get(packet_id)
            self._soon(lambda: self.abort(f"the broker refused the subscription to {topic}"))
        else:
            self._subscribing.pop(packet_id, None)
            self._wake()

    def _on_publish(self, _client: paho.Client, _data: object, packet_id: int, *_: Any) -> None:
        self.unconfirmed_bytes -= self._unconfirmed.pop(packet_id, 0)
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
        will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
        tls_context=tls_context(bus),
        timeout=_TIMEOUT_SECONDS,
        keepalive=_KEEPALIVE_SECONDS,
        max_inflight_messages=0,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    link = Link(client, durable)
    opening = asyncio.create_task(_open(client), name="connect")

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
        opening.result()
        await link._subscribe(subscriptions)
        yield link
        if not link.lost and client._client.disconnect() == paho.MQTT_ERR_SUCCESS:
            client._client.loop_write()
    finally:
        if opening.done():
            hang_up()
        else:
            opening.add_done_callback(hang_up)


async def _open(client: aiomqtt.Client) -> None:
    try:
        await client.__aenter__()
    except (aiomqtt.MqttError, OSError) as error:
        raise BusError(str(error)) from None
