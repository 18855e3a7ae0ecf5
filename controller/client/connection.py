"""A client's link to the broker, which comes back by itself."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from controller import mqtt
from controller.client.errors import NoAnswerError
from controller.config import BusConfig, load_config, section_from_environment
from controller.protocol.topics import Topics

_DOUBT_SECONDS = 1.0

BusSource: TypeAlias = str | os.PathLike[str] | BusConfig | None


def resolve_bus(bus: BusSource, options: dict[str, object]) -> BusConfig:
    """From a URL and keys of `[bus]`, or from a daemon's config file. The environment fills in the rest."""
    if isinstance(bus, BusConfig | os.PathLike):
        if options:
            raise TypeError(f"{', '.join(options)} cannot be given beside a config")
        return bus if isinstance(bus, BusConfig) else load_config(Path(bus)).bus
    table = {key: os.fspath(each) if isinstance(each, os.PathLike) else each for key, each in options.items()}
    resolved: BusConfig = section_from_environment("bus", {**table, "url": bus} if bus else table)
    return resolved


class Connection:
    def __init__(
        self,
        bus: BusConfig,
        subscriptions: Sequence[str],
        on_message: Callable[[mqtt.Delivery], None],
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        """The first of `subscriptions` is the topic on which answers come."""
        self.link: mqtt.Link | None = None
        self.problem = f"no answer from the broker at {bus.broker}"
        """Why there is no link."""
        self._bus, self._subscriptions, self._will = bus, subscriptions, will
        self._on_message, self._on_connect = on_message, on_connect
        self._connected = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._refusal: str | None = None
        self._unanswered: mqtt.Link | None = None
        """The latest link, until an answer comes on it or the ACL has been checked."""

    @property
    def trouble(self) -> str | None:
        """Why no answer can come, if the broker is the cause."""
        return self._refusal or (None if self.link else self.problem)

    async def open(self, timeout: float | None) -> None:
        mqtt.tls_context(self._bus)
        self._task = asyncio.create_task(self._run(), name="lightloom client")
        try:
            async with asyncio.timeout(timeout):
                await self._connected.wait()
        except BaseException as error:
            await self.close()
            if isinstance(error, TimeoutError):
                raise NoAnswerError(self.problem) from None
            raise

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
            self._task = None

    async def _run(self) -> None:
        pauses = mqtt.backoff(0.05, 1)
        while True:
            try:
                async with mqtt.connect(
                    self._bus, self._subscriptions, will=self._will, retain_will=False
                ) as link:
                    self.link = self._unanswered = link
                    if not self._refusal:
                        pauses = mqtt.backoff(0.05, 1)
                    self._connected.set()
                    self._on_connect()
                    # Leaving the link in the ordinary way says goodbye to the broker.
                    with contextlib.suppress(asyncio.CancelledError):
                        await self._receive(link)
                return
            except mqtt.RefusedError as error:
                self.problem = f"{error} (at {self._bus.broker})"
            except mqtt.BusError as error:
                self.problem = f"cannot reach the broker at {self._bus.broker}: {error}"
            finally:
                self.link = None
            # Some brokers hang up on a forbidden message.
            await self._check_acl()
            await asyncio.sleep(next(pauses))

    async def _receive(self, link: mqtt.Link) -> None:
        doubting = asyncio.create_task(self._doubt_silence(link), name="lightloom client's ACL check")
        try:
            while True:
                delivery = await link.receive()
                if delivery.topic in self._subscriptions[:1]:
                    self._refusal = self._unanswered = None
                self._on_message(delivery)
        finally:
            doubting.cancel()

    async def _doubt_silence(self, link: mqtt.Link) -> None:
        """Other brokers drop a forbidden message without a sign."""
        while self._unanswered and (self._bus.login or self._bus.cert_file):
            has_asked = link.last_published is not None
            await asyncio.sleep(_DOUBT_SECONDS)
            if has_asked:
                await self._check_acl()

    async def _check_acl(self) -> None:
        link, self._unanswered = self._unanswered, None
        self._refusal = self._refusal if link else None
        if link and link.last_published:
            topic, payload = link.last_published
            # Reports and questions may be repeated at any time, but a request could overtake a later one.
            if topic.startswith(Topics(self._bus.prefix).request("")):
                payload = mqtt.EMPTY_ARRAY
            self._refusal = await mqtt.refusal_to_write(self._bus, topic, payload)
            self.problem = self._refusal or self.problem
