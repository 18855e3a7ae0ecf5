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
        self.link: mqtt.Link | None = None
        self.problem = f"no answer from the broker at {bus.broker}"
        """Why there is no link."""
        self._bus, self._subscriptions, self._will = bus, subscriptions, will
        self._on_message, self._on_connect = on_message, on_connect
        self._connected = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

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
                    self.link, pauses = link, mqtt.backoff(0.05, 1)
                    self._connected.set()
                    self._on_connect()
                    # Leaving the link in the ordinary way says goodbye to the broker.
                    with contextlib.suppress(asyncio.CancelledError):
                        while True:
                            self._on_message(await link.receive())
                return
            except mqtt.BusError as error:
                self.problem = f"cannot reach the broker at {self._bus.broker}: {error}"
            finally:
                self.link = None
            await asyncio.sleep(next(pauses))
