"""A node's side of reported progress, for whoever writes a mover."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Self

from controller.client.connection import BusSource, Connection, resolve_bus
from controller.mqtt import Delivery
from controller.names import check_name
from controller.protocol.grants import Grants, Report
from controller.protocol.messages import decode, encode
from controller.protocol.topics import Topics

_REPORTS_PER_MESSAGE = 2000


class Site:
    """Use it with `async with`. `bus`, `timeout` and `options` are as for `AsyncClient`."""

    def __init__(
        self, node: str, bus: BusSource = None, *, timeout: float | None = 30, **options: object
    ) -> None:
        self.node = check_name(node)
        config = resolve_bus(bus, options)
        self._timeout, self._topics = timeout, Topics(config.prefix)
        self._connection = Connection(config, [self._topics.grant(node)], self._on_message)
        self._latest: asyncio.Queue[Grants] = asyncio.Queue(1)

    async def __aenter__(self) -> Self:
        await self._connection.open(self._timeout)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    @property
    def problem(self) -> str | None:
        """Why there is no link to the broker. The link comes back by itself."""
        return None if self._connection.link else self._connection.problem

    async def grants(self) -> AsyncIterator[Grants]:
        """One for each tick, with or without work. A reader that falls behind gets only the latest."""
        while True:
            yield await self._latest.get()

    def report(self, reports: Iterable[Report] = ()) -> None:
        """Say how much has arrived here. With nothing to say it still shows that the mover lives.

        A report can be lost. Repeat a transfer's until `Grants.finished` names it.
        """
        reports = list(reports)
        if link := self._connection.link:
            for start in range(0, len(reports) or 1, _REPORTS_PER_MESSAGE):
                link.publish(
                    self._topics.progress(self.node), encode(reports[start : start + _REPORTS_PER_MESSAGE])
                )

    def _on_message(self, delivery: Delivery) -> None:
        if delivery.topic == self._topics.grant(self.node) and (grants := decode(delivery.payload, Grants)):
            if self._latest.full():
                self._latest.get_nowait()
            self._latest.put_nowait(grants)
