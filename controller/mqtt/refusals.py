"""Finds out whether the broker refuses a login or a topic, and says which.

Under MQTT 3.1.1, a broker drops a forbidden message or hangs up, and gives no reason. Under MQTT 5, it does.
"""

import asyncio
import contextlib
import secrets
import time
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from controller.config import BusConfig
from controller.mqtt.tls import tls_context

EMPTY_ARRAY = b"\x90"
"""In msgpack. It is neither a request nor an event, so it is safe for a trial."""
_BAD_PASSWORD, _NOT_AUTHORIZED = 0x86, 0x87
_TRIAL_SECONDS = 3.0


def is_refusal(code: object) -> bool:
    return isinstance(code, ReasonCode) and code.value in (_BAD_PASSWORD, _NOT_AUTHORIZED)


def refused_login(bus: BusConfig, code: object) -> str:
    if bus.login:
        return f"the broker refused the login {bus.login!r} ({code}): check its name and password"
    if bus.cert_file:
        return f"the broker refused the login by the certificate {bus.cert_file} ({code})"
    return f"the broker needs a login ({code}): set LIGHTLOOM_BUS__USERNAME and LIGHTLOOM_BUS__PASSWORD_FILE"


def refused_topic(bus: BusConfig, action: str, topic: str) -> str:
    who = f"the login {bus.login!r}" if bus.login else "this client"
    return f"the broker's ACL does not let {who} {action} {topic}"


async def accepts_login(bus: BusConfig) -> bool:
    codes = await asyncio.to_thread(_trial, bus, paho.MQTTv311, None)
    return bool(codes) and not codes[0].is_failure


async def refusal_to_write(bus: BusConfig, topic: str, payload: bytes) -> str | None:
    """None if the broker takes the message, or cannot say. The payload must be safe to deliver."""
    codes = await asyncio.to_thread(_trial, bus, paho.MQTTv5, (topic, payload))
    return refused_topic(bus, "write to", topic) if any(map(is_refusal, codes[1:])) else None


def _trial(
    bus: BusConfig, version: MQTTProtocolVersion, message: tuple[str, bytes] | None
) -> list[ReasonCode]:
    """The broker's answers to the connection and to the message, as far as they come."""
    codes: list[ReasonCode] = []

    def note(_client: paho.Client, _data: object, _subject: object, code: ReasonCode, *_: Any) -> None:
        codes.append(code)
        if message and len(codes) == 1 and not code.is_failure:
            client.publish(*message, qos=1)

    name = f"lightloom-{secrets.token_hex(6)}"
    client = paho.Client(CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False)
    client.on_connect = client.on_publish = client.on_disconnect = note
    client.connect_timeout = _TRIAL_SECONDS
    client.username_pw_set(bus.login, bus.password or bus.broker.password)
    if context := tls_context(bus):
        client.tls_set_context(context)
    deadline, expected = time.monotonic() + _TRIAL_SECONDS, 2 if message else 1
    with contextlib.suppress(OSError, ValueError):
        # paho waits for TLS as long as the keep-alive.
        client.connect(*bus.broker.address, keepalive=int(_TRIAL_SECONDS))
        while len(codes) < expected and time.monotonic() < deadline and not client.loop(0.1):
            pass
        client.disconnect()
    return codes[:expected]
