"""A node's side of reported progress, for whoever writes a mover."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Self

from controller.client.connection import BusSource, Connection, resolve_bus
from controller.mqtt import Delivery
from controller.names import check_name
from controller.protocol.grants import (
    MAX_UNREACHABLE,
    PARTS,
    RELAY,
    Card,
    Grants,
    GrantsAssembler,
    Report,
    encode_reports,
    farewell,
)
from controller.protocol.instances import Introduction
from controller.protocol.messages import decode
from controller.protocol.paths import PeerNote
from controller.protocol.topics import Topics

_BACKED_UP_BYTES = 8 * 2**20


class Site:
    """Use it with `async with`. `bus`, `timeout` and `options` are as for `AsyncClient`.

    `can` names what else the mover is able to do: "relay", "files".
    """

    def __init__(
        self,
        node: str,
        bus: BusSource = None,
        *,
        timeout: float | None = 30,
        can: Iterable[str] = (),
        **options: object,
    ) -> None:
        self.node = check_name(node)
        config = resolve_bus(bus, options)
        self._timeout, self._topics = timeout, Topics(config.prefix)
        self._can = (PARTS, *can)
        self.card: Card | None = None
        """For the reference mover: how its peers reach and know it."""
        self.unreachable: tuple[str, ...] = ()
        """Relays that cannot be connected to. The daemon routes round them for a while."""
        self.notes: list[PeerNote] = []
        """For the reference mover: how sending to each peer goes, the most pressing first."""
        # Others depend on a relay, so the daemon must not have to wait out its silence.
        self._will = (
            (self._topics.progress(node), farewell(self._introduction())) if RELAY in self._can else None
        )
        self._connection = Connection(config, [self._topics.grant(node)], self._on_message, will=self._will)
        self._latest: asyncio.Queue[Grants] = asyncio.Queue(1)
        self._assembler = GrantsAssembler()
        self._report_bytes = config.room_for_payload(self._topics.progress(node))

    async def __aenter__(self) -> Self:
        await self._connection.open(self._timeout)
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._will and (link := self._connection.link):
            link.publish(*self._will)
        await self._connection.close()

    @property
    def problem(self) -> str | None:
        """Why there is no link to the broker, or it refuses the reports. The link comes back by itself."""
        return self._connection.trouble

    async def grants(self) -> AsyncIterator[Grants]:
        """One for each tick, with or without work. A reader that falls behind gets only the latest."""
        while True:
            yield await self._latest.get()

    def report(self, reports: Iterable[Report] = ()) -> None:
        """Say how much has arrived here. With nothing to say it still shows that the mover lives.

        A report can be lost. Repeat a transfer's until `Grants.finished` names it.
        """
        reports, link = list(reports), self._connection.link
        if link and link.unconfirmed_bytes < _BACKED_UP_BYTES:
            for payload in encode_reports(
                reports,
                self._can,
                self._report_bytes,
                self.card,
                self.unreachable[:MAX_UNREACHABLE],
                self._introduction(),
                self.notes,
            ):
                link.publish(self._topics.progress(self.node), payload)

    def _introduction(self) -> Introduction | None:
        return None

    def _on_message(self, delivery: Delivery) -> None:
        part = decode(delivery.payload, Grants) if delivery.topic == self._topics.grant(self.node) else None
        if part and (grants := self._assembler.add(part)):
            if ("", "") in grants.finished:
                grants.finished.remove(("", ""))  # an older daemon's answer to our abilities
            if self._latest.full():
                self._latest.get_nowait()
            self._latest.put_nowait(grants)
