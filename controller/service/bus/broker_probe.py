"""Finds out by trial what the broker takes. MQTT 3.1.1 cannot say so: a broker hangs up, or drops in silence.

Each trial has a link of its own without a last will, so a refusal disturbs nothing.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, replace
from typing import TypeAlias

from controller.config.schema import PACKET_HEADER_BYTES
from controller.mqtt import BusError, Delivery, Link
from controller.protocol.topics import Topics

Open: TypeAlias = Callable[[], AbstractAsyncContextManager[Link]]

_LARGEST_TRIAL_BYTES = 4 * 2**20
_SMALLEST_TRIAL_BYTES = 256
_ECHO_SECONDS = 1.0
_TRIAL_SECONDS = 30.0
_END = b"\xc0"


@dataclass(frozen=True)
class Findings:
    packet_bytes: int
    """The broker takes packets up to this size."""
    probe_topic: str | None = None
    """One that the daemon may write to."""
    echoes: bool = False
    """Whether it may read that topic too."""
    refused_bytes: int | None = None
    shows_status: bool = True
    takes_retained: bool = True
    keeps_retained: bool = True


async def survey(
    open_link: Open,
    topics: Topics,
    probe_topics: Sequence[str],
    packet_bytes: int,
    note: bytes,
    hear: Callable[[Delivery], None],
) -> Findings:
    """Leaves `note` retained on the probe topic, after passing what was there to `hear`."""
    found = Findings(min(packet_bytes, _LARGEST_TRIAL_BYTES))
    found = replace(found, shows_status=await _passes(open_link, lambda link: _watch(link, topics.status)))
    for topic in probe_topics:
        heard: list[Delivery] = []
        if await _passes(open_link, _echo(topic, [topic], heard)) and (heard or not found.probe_topic):
            found = replace(found, probe_topic=topic, echoes=bool(heard))
        for delivery in heard:
            hear(delivery)
        if found.echoes:
            break
    if (probe := found.probe_topic) is None:
        return found
    takes = keeps = await _passes(open_link, lambda link: _publish(link, probe, note, retain=True))
    if takes and found.echoes:
        heard = []
        keeps = not await _passes(open_link, _echo(probe, [probe], heard)) or len(heard) > 1
    found = replace(found, takes_retained=takes, keeps_retained=keeps)
    return await _measure(open_link, found, probe)


async def splits_at_dots(open_link: Open, topics: Topics) -> bool:
    """RabbitMQ does: it makes a dot of each slash, and so cannot tell the two apart."""
    heard: list[Delivery] = []
    names = [f"{topics.probe}/a.b", f"{topics.probe}/ab"]
    await _passes(open_link, _echo(f"{topics.probe}/+", names, heard))
    return [delivery.topic for delivery in heard] == names[1:]


async def carries(link: Link, found: Findings, payload_bytes: int) -> bool:
    """False if the broker drops so large a payload in silence. If it hangs up, `BusError` is raised."""
    if (topic := found.probe_topic) is None:
        return True
    sizes: asyncio.Queue[int] = asyncio.Queue()
    if found.echoes:
        await link.watch(topic, lambda delivery: sizes.put_nowait(len(delivery.payload)))
    # Binary data in msgpack, for whoever decodes all that is under the prefix.
    filler = b"\xc6" + (payload_bytes - 5).to_bytes(4) + bytes(payload_bytes - 5)
    link.publish(topic, filler, insist=True)
    await _publish(link, topic, _END)
    if not found.echoes:
        return True
    # One topic's messages keep their order, so the filler comes before the end or never.
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_TRIAL_SECONDS / 3):
            while (size := await sizes.get()) != payload_bytes:
                if size == len(_END):
                    return False
            return True
    return False


async def _measure(open_link: Open, found: Findings, topic: str) -> Findings:
    overhead = PACKET_HEADER_BYTES + len(topic.encode())

    async def takes(size: int) -> bool:
        return await _passes(open_link, lambda link: carries(link, found, max(8, size - overhead)))

    if await takes(found.packet_bytes):
        return found
    taken, refused = 0, found.packet_bytes
    while refused - taken > refused // 16:
        if (size := (taken + refused) // 2) < _SMALLEST_TRIAL_BYTES:
            raise BusError(f"the broker does not take a packet of even {refused} bytes")
        taken, refused = (size, refused) if await takes(size) else (taken, size)
    # Some brokers limit the payload alone, and other topics are shorter than this one.
    return replace(found, packet_bytes=taken - len(topic.encode()), refused_bytes=refused)


async def _passes(open_link: Open, trial: Callable[[Link], Awaitable[bool]]) -> bool:
    """A failure counts the second time, since the link may have been lost for another reason."""
    for _ in range(2):
        async with open_link() as link:
            with contextlib.suppress(BusError, TimeoutError):
                async with asyncio.timeout(_TRIAL_SECONDS):
                    if await trial(link):
                        return True
    # A broker that has gone away has refused nothing. This raises then.
    async with open_link():
        return False


async def _watch(link: Link, topic: str) -> bool:
    await link.watch(topic, lambda _: None)
    return True


async def _publish(link: Link, topic: str, payload: bytes, retain: bool = False) -> bool:
    link.publish(topic, payload, retain, insist=True)
    await link.drain()
    return True


def _echo(pattern: str, topics: Sequence[str], heard: list[Delivery]) -> Callable[[Link], Awaitable[bool]]:
    """A trial that publishes on `topics`, and collects what comes on `pattern` up to the last of them."""

    async def trial(link: Link) -> bool:
        back = asyncio.Event()

        def collect(delivery: Delivery) -> None:
            heard.append(delivery)
            if (delivery.topic, delivery.payload) == (topics[-1], _END):
                back.set()

        await link.watch(pattern, collect)
        for topic in topics:
            await _publish(link, topic, _END)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ECHO_SECONDS):
                await back.wait()
        return not link.lost

    return trial
