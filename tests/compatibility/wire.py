"""The wire as release 0.1.0 reads it. These shapes are frozen, and import nothing of today's code."""

import itertools
import socket
import struct
import threading

import msgspec
from msgspec import Struct
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.processes import wait_for

PREFIX = "lightloom/v1/"


class Event(Struct):
    event: str
    id: str | None
    ref: int | None = None
    duplicate: bool | None = None
    tick: int | None = None
    release: float | None = None
    completion: float | None = None
    flow_time: float | None = None
    state: str | None = None
    remaining: int | None = None
    weight: float | None = None
    reason: str | None = None
    code: str | None = None
    message: str | None = None


class Circuit(Struct):
    a: str
    a_port: int
    b: str
    b_port: int


class Topology(Struct):
    tick: int
    circuits: list[Circuit]
    added: list[Circuit]
    removed: list[Circuit]


class DaemonStatus(Struct):
    state: str
    problems: list[str] = []
    dead_ports: list[tuple[str, int]] = []


class Grant(Struct):
    producer: str
    id: str
    src: str
    dst: str
    size: int
    received: int
    bytes: int
    circuits: int


class Grants(Struct):
    tick: int
    seconds_left: float
    grants: list[Grant]
    incoming: list[Grant]
    finished: list[tuple[str, str]]


class Report(Struct):
    producer: str
    id: str
    received: int


class Header(Struct, array_like=True):
    producer: str
    id: str
    tick: int
    offset: int
    length: int


def is_json(payload):
    return payload[:1] in (b"{", b"[")


def decode(payload, shape):
    return (msgspec.json if is_json(payload) else msgspec.msgpack).decode(payload, type=shape)


def read_frames(stream, size_bytes):
    """Read one transfer from a mover. Return the frames as they came, and the content in them."""
    frames = content = b""
    while len(content) < size_bytes:
        prefix = stream.read(6)
        magic, length = struct.unpack("!4sH", prefix)
        assert magic == b"LLM1"
        header = decode(packed := stream.read(length), Header)
        assert header.offset == len(content)
        body = stream.read(header.length)
        frames, content = frames + prefix + packed + body, content + body
    return frames, content


def accept_frames(listener, size_bytes):
    """A mover dials several times at once, and hangs up on all connections but one."""
    listener.settimeout(60)
    while True:
        connection, _ = listener.accept()
        connection.settimeout(60)
        with connection, connection.makefile("rb") as stream:
            try:
                if connection.recv(1, socket.MSG_PEEK):
                    return read_frames(stream, size_bytes)
            except ConnectionResetError:
                continue


class Tap:
    """Hears every topic of a real broker, and publishes bytes as they are."""

    def __init__(self, broker):
        self.heard, self._port = [], broker.port
        self._refs = itertools.count(10**6)
        self._client = Client(CallbackAPIVersion.VERSION2)

    def __enter__(self):
        subscribed = threading.Event()
        self._client.on_message = lambda _, __, message: self.heard.append((message.topic, message.payload))
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.connect("127.0.0.1", self._port)
        self._client.subscribe(f"{PREFIX}#", qos=1)
        self._client.loop_start()
        assert subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload):
        self._client.publish(PREFIX + topic, payload, qos=1)

    def payloads(self, topic):
        return [payload for name, payload in list(self.heard) if name == PREFIX + topic]

    def messages(self, topic, shape):
        return [decode(payload, shape) for payload in self.payloads(topic)]

    def values(self, topic):
        """As plain lists and dicts."""
        return self.messages(topic, object)

    def events(self, producer):
        return [event for batch in self.messages(f"event/{producer}", list[Event]) for event in batch]

    def ask(self, producer, request):
        """In JSON if the producer is called so. Return the first answer."""
        return self.ask_each([(producer, request)])[0]

    def ask_each(self, requests):
        """Each producer and request in a message of its own, without waiting in between."""
        asked = [(producer, next(self._refs), request) for producer, request in requests]
        for producer, ref, request in asked:
            encoding = msgspec.json if producer == "json" else msgspec.msgpack
            self.publish(f"request/{producer}", encoding.encode({**request, "ref": ref}))

        def answer(producer, ref):
            return wait_for(lambda: [each for each in self.events(producer) if each.ref == ref], "an answer")[
                0
            ]

        return [answer(producer, ref) for producer, ref, _ in asked]

    def completion(self, producer, id):
        def found():
            return [each for each in self.events(producer) if (each.event, each.id) == ("completed", id)]

        return wait_for(found, f"{id} to complete")[0]
