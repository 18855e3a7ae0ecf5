"""One node's mover: hears grants, hands them to senders, and reports what the receiver has."""

import asyncio
import contextlib
import os
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping

import structlog

from controller.client import Grant, Grants, Site
from controller.config.values import Address
from controller.errors import RunError
from controller.mover.receiver import Receiver
from controller.mover.sender import Sender
from controller.mover.totals import Totals

_HEARTBEAT_SECONDS = 0.2
_LEAD_SECONDS = (0.06, 0.02)
"""How long before a tick ends its last reports leave. On a busy machine the very last may come too late."""
_GATHER_SECONDS = 0.002
"""Transfers that complete within this time share a report."""
_GRACE_SECONDS = 2.0
"""How late the next grants may be, before the last ones lapse."""

log = structlog.get_logger()


class Mover:
    def __init__(self, site: Site, peers: Mapping[str, Address]) -> None:
        self.totals = Totals()
        self._site, self._peers = site, peers
        self._report_due = asyncio.Event()
        self._receiver = Receiver(self.totals, on_complete=self._report_due.set)
        self._senders: dict[str, tuple[Sender, asyncio.Task[None]]] = {}
        self._unknown_peers: set[str] = set()
        self._timers: list[asyncio.TimerHandle] = []
        self._waiting = False

    @contextlib.asynccontextmanager
    async def listening(self, listen: Address) -> AsyncIterator[Address]:
        """Yields the address, with the port that it got."""
        try:
            server = await asyncio.start_server(self._receiver.serve, *listen)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise RunError(f"cannot listen on {listen}: {cause}; choose another with --listen") from None
        try:
            yield Address(listen.host, server.sockets[0].getsockname()[1])
        finally:
            server.close()
            self._receiver.close()

    async def run(self) -> None:
        """Until cancelled."""
        self._set_timers(0)
        try:
            async with self._site, asyncio.TaskGroup() as group:
                group.create_task(self._keep_reporting(), name="reports")
                async for message in self._site.grants():
                    self._set_timers(message.seconds_left)
                    if self._waiting:
                        log.info("grants are coming", tick=message.tick)
                    self._waiting = False
                    self._receiver.expect(message)
                    self._hand_out(message, group)
        finally:
            self._cancel_timers()

    async def _keep_reporting(self) -> None:
        while True:
            self._report_due.clear()
            self._site.report(self._receiver.take_reports())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT_SECONDS):
                    await self._report_due.wait()
                    await asyncio.sleep(_GATHER_SECONDS)

    def _hand_out(self, message: Grants, group: asyncio.TaskGroup) -> None:
        by_peer: defaultdict[str, list[Grant]] = defaultdict(list)
        for grant in message.grants:
            by_peer[grant.dst].append(grant)
        # Its circuit may go dark now, and a connection that sat out the dark would be slow to wake.
        for peer in self._senders.keys() - by_peer.keys():
            self._senders.pop(peer)[1].cancel()
        for peer, grants in by_peer.items():
            if peer in self._peers:
                if peer not in self._senders:
                    sender = Sender(peer, self._peers[peer], self.totals)
                    self._senders[peer] = sender, group.create_task(sender.run(), name=f"sender to {peer}")
                self._senders[peer][0].grant(message.tick, grants)
            elif peer not in self._unknown_peers:
                self._unknown_peers.add(peer)
                log.error("cannot send to a node whose address is not known: give it with --peer", peer=peer)

    def _lapse(self) -> None:
        while self._senders:
            self._senders.popitem()[1][1].cancel()
        self._waiting = True
        silence = f'no daemon with progress = "reported" and a node {self._site.node!r} has spoken'
        log.warning("waiting for grants", cause=self._site.problem or silence)

    def _set_timers(self, seconds_left: float) -> None:
        self._cancel_timers()
        later = asyncio.get_running_loop().call_later
        self._timers = [later(seconds_left - lead, self._report_due.set) for lead in _LEAD_SECONDS]
        self._timers.append(later(seconds_left + _GRACE_SECONDS, self._lapse))

    def _cancel_timers(self) -> None:
        for timer in self._timers:
            timer.cancel()
