"""One node's mover: hears grants, hands them to its parts, and reports what has arrived."""

import asyncio
import contextlib
import functools
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import structlog
from msgspec.structs import replace

from controller.client import Grants
from controller.mover.duties import Duties
from controller.mover.files.root import Root
from controller.mover.plain.receiver import Receiver as PlainReceiver
from controller.mover.receive.call_backs import CallBacks
from controller.mover.receive.connection import Receiver
from controller.mover.relay import Relays
from controller.mover.role import Role
from controller.mover.send.dispatch import Dispatch
from controller.mover.send.sender import Means
from controller.mover.site import MoverSite
from controller.mover.wire.dialler import Dialler
from controller.mover.wire.frames import Hello
from controller.mover.wire.listener import Listener, Serve
from controller.mover.wire.peers import Peers
from controller.mover.wire.threads import in_thread
from controller.mover.wire.tls import Identity, fingerprint
from controller.mover.wire.windows import host_window
from controller.protocol.paths import SEND_SETTING
from controller.protocol.permits import Orders, TopUp

_READERS = 4
_MOST_TOP_UPS = 4096
_HEARTBEAT_SECONDS = 0.2
_LEAD_SECONDS = (0.06, 0.02)
"""How long before a tick ends its last reports leave. On a busy machine the very last may come too late."""
_SYNC_LEAD_SECONDS = 0.1
_GATHER_SECONDS = 0.002
"""Transfers that complete within this time share a report."""
_GRACE_SECONDS = 2.0
"""How late the next grants may be, before the last ones lapse."""

log = structlog.get_logger()


class Mover:
    def __init__(
        self,
        site: MoverSite,
        identity: Identity,
        peers: Peers,
        root: Root | None,
        role: Role,
        streams: int | None = None,
    ) -> None:
        """`streams` fixes their number on each path."""
        self._site, self._peers, self._loop = site, peers, asyncio.get_running_loop()
        self._report_due, self._announced = asyncio.Event(), asyncio.Event()
        self._readers = ThreadPoolExecutor(_READERS, "checksum")
        self._duties = duties = Duties(root, role, time.monotonic, self._read_later, self._report_soon)
        self.totals, self._inbound, self._departures = duties.totals, duties.inbound, duties.departures
        site.on_orders = self._obey
        self._receiver = Receiver(identity, self._inbound)
        self._plain = PlainReceiver(self.totals, on_complete=self._report_due.set)
        self._dialler = Dialler(site.card.ticket if site.card else "")
        means = Means(
            identity, self._dialler, self._departures, self.totals, host_window(SEND_SETTING), streams
        )
        self._outbound = Dispatch(peers, means)
        self._relays = Relays(self._dialler, self.totals)
        self._listener = Listener(self._admit, self._plain.serve, self._dialler.keep_offer)
        self._call_backs = CallBacks(
            identity.certificate, peers, self._receiver.is_connected, self._listener.await_greeting
        )
        self._top_ups: asyncio.Queue[TopUp] = asyncio.Queue(_MOST_TOP_UPS)
        self._timers: list[asyncio.TimerHandle] = []
        self._waiting = False

    async def run(self, server: socket.socket) -> None:
        """Until cancelled."""
        self._set_timers(0)
        try:
            async with self._site, asyncio.TaskGroup() as group:
                group.create_task(self._keep_reporting(), name="reports")
                group.create_task(self._listener.run(server), name="listener")
                group.create_task(self._take_top_ups(group), name="top-ups")
                group.create_task(self._work_on_disk(), name="disk")
                async for message in self._site.grants():
                    self._take(message, group)
        finally:
            self._cancel_timers()
            self._relays.stop()
            self._dialler.close()
            self._departures.close()
            self._readers.shutdown(wait=False, cancel_futures=True)

    async def _work_on_disk(self) -> None:
        if committer := self._inbound.committer:
            with contextlib.closing(committer):
                await in_thread(committer.run)

    def _read_later(self, job: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # the mover is stopping
            self._readers.submit(job)

    def _take(self, message: Grants, group: asyncio.TaskGroup) -> None:
        self._set_timers(message.seconds_left)
        if self._waiting:
            log.info("grants are coming", tick=message.tick)
        self._waiting = False
        self._site.unreachable = self._dialler.end_tick()
        self._peers.update(message.peers, message.pooled)
        cards = self._peers.cards
        message = self._duties.take(message, cards)
        plain = [grant for grant in message.incoming if grant.src not in cards and not grant.file]
        self._plain.expect(replace(message, incoming=plain))
        self._receiver.drop_idle()
        self._relays.expect([relay for relay in message.relays if self._site.node in relay.nodes[1:-1]])
        self._dial_ahead(message, group)
        self._outbound.hand_out(message, group)
        self._call_backs.expect(message.incoming, message.paces, group)
        self._announced.set()
        self._announced.clear()

    def _dial_ahead(self, message: Grants, group: asyncio.TaskGroup) -> None:
        node = self._site.node
        for pace in message.paces:
            if (
                node in pace.nodes[1:-1]
                and pace.nodes[-1] in self._peers.cards
                and self._duties.role.is_first
            ):
                next_hop = self._peers.next_hop(pace.nodes[pace.nodes.index(node) + 1 :])
                self._relays.dial_ahead(pace, next_hop, group)

    def _obey(self, orders: Orders) -> None:
        self._duties.obey(orders)
        if orders.top_up and not self._top_ups.full():
            self._top_ups.put_nowait(orders.top_up)

    async def _take_top_ups(self, group: asyncio.TaskGroup) -> None:
        while True:
            more = await self._top_ups.get()
            # The message of its tick may have come just before it.
            await asyncio.sleep(0)
            self._peers.add(more.peers, more.pooled)
            if own := self._duties.take_more(more, self._peers.cards):
                self._outbound.top_up(own, group)
                self._call_backs.expect_more(own.incoming, own.paces, group)
                self._announced.set()
                self._announced.clear()

    async def _admit(self, connection: socket.socket, hello: Hello) -> Serve:
        """The source may have heard of its grant before us, so a stranger gets until the next tick."""
        node, nodes, tick = self._site.node, hello.nodes, self._inbound.tick
        while True:
            if nodes[-1] == node and self._peers.has_key(nodes[0], fingerprint(hello.certificate)):
                return functools.partial(self._receiver.serve, connection, hello)
            if self._relays.admits(hello):
                next_hop = self._peers.next_hop(nodes[nodes.index(node) + 1 :], hello.receiver)
                return functools.partial(self._relays.serve, connection, hello, next_hop)
            if self._inbound.tick != tick:
                raise EOFError  # as is usual for one that was dialled at the very end of its tick
            await self._announced.wait()

    async def _keep_reporting(self) -> None:
        while True:
            self._report_due.clear()
            self._site.notes = self._outbound.notes()
            self._site.report([*self._duties.take_reports(), *self._plain.take_reports()])
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT_SECONDS):
                    await self._report_due.wait()
                    await asyncio.sleep(_GATHER_SECONDS)

    def _report_soon(self) -> None:
        """From any thread."""
        if not self._report_due.is_set():
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._report_due.set)

    def _lapse(self) -> None:
        self._outbound.stop()
        self._relays.stop()
        self._call_backs.stop()
        self._waiting = True
        silence = f'no daemon with progress = "reported" and a node {self._site.node!r} has spoken'
        log.warning("waiting for grants", cause=self._site.problem or silence)

    def _set_timers(self, seconds_left: float) -> None:
        self._cancel_timers()
        later = self._loop.call_later
        self._timers = [later(seconds_left - lead, self._report_due.set) for lead in _LEAD_SECONDS]
        self._timers.append(later(seconds_left - _SYNC_LEAD_SECONDS, self._inbound.sync_soon))
        self._timers.append(later(seconds_left + _GRACE_SECONDS, self._lapse))

    def _cancel_timers(self) -> None:
        for timer in self._timers:
            timer.cancel()
