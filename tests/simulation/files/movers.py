"""The real movers' decisions, with timers in place of their threads and calls in place of their sockets."""

import asyncio
import contextlib
import os
from collections import deque
from pathlib import Path

from controller.mover.duties import Duties
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.names import ABILITIES
from controller.mover.role import Role
from controller.mover.send.allowance import Allowance, Cut
from controller.mover.send.ways import sort_by_way
from controller.mover.wire.peers import Peers
from controller.mqtt import BusError
from controller.protocol.grants import PARTS, Card, Grants, GrantsAssembler, encode_reports, farewell
from controller.protocol.instances import instance_id
from controller.protocol.messages import decode
from controller.protocol.permits import Orders
from tests.simulation.files.kernel import Killed

_HEARTBEAT_SECONDS = 0.7
_MESSAGE_BYTES = 2**16


class Mover:
    """One run. A thread's job is done in one piece, but the event loop may come between any two calls."""

    def __init__(self, sites, node, disk):
        self.sites, self.node, self.disk, self._rng = sites, node, disk, sites.rng
        self.is_alive, self.is_frozen, self._loop = True, False, sites.rig.loop
        self._card = Card("model", 1, f"{len(sites.runs):016x}" * 4)
        where = os.fsdecode(disk.point)
        pool = where if sites.sizes[node] > 1 else ""
        self.role = Role(instance_id(self._card.fingerprint), node, where, self._loop.time, pool)
        self._peers, self._assembler, self._link = Peers({}, {}), GrantsAssembler(), None
        self._inbox, self._put_off, self._due, self._ways = deque(), [], set(), {}
        self._is_in_job = False
        sites.runs[self._card.fingerprint], sites.kernel.process = self, self
        self.root = Root(node, Path(os.fsdecode(disk.point)))
        self.duties = Duties(self.root, self.role, self._loop.time, self.later, self._report_soon)
        self.task = asyncio.create_task(self._stay_on_bus())
        self.later(self._beat)

    def kill(self, is_noticed=True):
        """The broker does not notice at once that a machine has lost power."""
        if self.is_alive and self._link and not is_noticed:
            self._link.will = None
        self.is_alive = False
        self.task.cancel()

    def thaw(self):
        self.is_frozen, jobs, self._put_off = False, self._put_off, []
        for job in jobs:
            self.later(job)

    def later(self, job, seconds=None):
        self._loop.call_later(self.sites.delay() if seconds is None else seconds, self._do, job)

    def before_call(self, name):
        if self._is_in_job and self.is_alive:
            if self.sites.traps:
                self.sites.spring(self, name)
            if self.is_alive and (self._inbox or self._report in self._due) and self._rng.random() < 0.05:
                self._hear()
                self._report()
        if not self.is_alive:
            raise Killed

    def _do(self, job):
        if self.is_frozen:
            self._put_off.append(job)
        elif self.is_alive:
            self._due.discard(job)
            self.sites.kernel.process, self._is_in_job = self, True
            with contextlib.suppress(Killed):
                job()
            if self.duties.inbound.committer.is_due:
                self._once(self.duties.inbound.committer.do_round)

    def _once(self, job, seconds=None):
        if job not in self._due:
            self._due.add(job)
            self.later(job, seconds)

    async def _stay_on_bus(self):
        will = f"lightloom/v1/progress/{self.node}", farewell(self.role.introduction())
        topic, broker = f"lightloom/v1/grant/{self.node}", self.sites.rig.broker
        while True:
            with contextlib.suppress(BusError):
                async with broker.connect(
                    None, [topic], identifier=self.role.instance, will=will, retain_will=False
                ) as self._link:
                    while True:
                        delivery = await self._link.receive()
                        if not self.sites.loses(self, "orders"):
                            self._inbox.append(delivery.payload)
                            self._once(self._hear, self._rng.random() * 0.03)
            await asyncio.sleep(0.5)

    def _beat(self):
        self.later(self._beat, _HEARTBEAT_SECONDS)
        self._report()

    def _report_soon(self):
        self._once(self._report, 0.01)

    def _report(self):
        reports, abilities = self.duties.take_reports(), (PARTS, *ABILITIES)
        if self._link and not self._link.lost and not self.sites.loses(self, "reports"):
            introduction = self.role.introduction()
            for payload in encode_reports(reports, abilities, _MESSAGE_BYTES, self._card, (), introduction):
                self._link.publish(f"lightloom/v1/progress/{self.node}", payload)

    def _hear(self):
        while self._inbox:
            if orders := decode(payload := self._inbox.popleft(), Orders):
                self.duties.obey(orders)
                if orders.top_up:
                    self._top_up(orders.top_up)
            elif whole := self._assembler.add(decode(payload, Grants)):
                self._begin_tick(whole)

    def _begin_tick(self, whole):
        self._peers.update(whole.peers, whole.pooled)
        own = self.duties.take(whole, self._peers.cards)
        for way in self._ways.values():
            way.close()
        self.duties.departures.expect(own.grants, self._peers.restarted)
        self._hand_out(own.grants, (own.tick, 0))
        self.later(self._end_tick, max(0, whole.seconds_left - 0.3))

    def _top_up(self, more):
        self._peers.add(more.peers, more.pooled)
        if own := self.duties.take_more(more, self._peers.cards):
            self.duties.departures.expect_more(own.grants)
            self._hand_out(own.grants, (own.tick, own.number))

    def _hand_out(self, grants, stamp):
        for way, shares in sort_by_way(grants, (), self._peers).items():
            if way not in self._ways:
                self._ways[way] = _Way(self, self.sites.runs[way.fingerprint])
            self._ways[way].grant(stamp, shares)

    def _end_tick(self):
        """The committer also does a round when it has been idle."""
        self.duties.inbound.sync_soon()
        self._once(self.duties.inbound.committer.do_round)


class _Way:
    """A connection with one frame on its way. That may still arrive after the sender has given it up."""

    def __init__(self, sender, receiver):
        self._sender, self._receiver, self._sites = sender, receiver, sender.sites
        self._departures = sender.duties.departures
        self._allowance, self._stamp, self._unanswered = Allowance(self._departures), None, None

    def grant(self, stamp, shares):
        """`stamp` is the tick, and the number of the top-up."""
        self._stamp = stamp
        self._allowance.add(shares)
        self._sender.later(self._send)

    def close(self):
        self._allowance.refund(self._unanswered or [])
        self._allowance.renew([])
        self._unanswered = None

    def _send(self):
        if self._unanswered or not self._receiver.is_alive:
            return
        self._allowance.revive()
        cuts, frame, sent = self._allowance.cut(self._sites.rng.choice([150, 400, 2000])), [], []
        with Visit(self._sender.root) as visit:
            for departure, start, end in cuts:
                data = memoryview(bytearray(end - start))
                if piece := self._departures.read(visit, departure, start, data):
                    frame.append((piece, data[: piece.length]))
                    sent.append(Cut(departure, start, start + piece.length))
        if frame:
            self._unanswered, stamp = sent, self._stamp
            self._receiver.later(lambda: self._receive(stamp, frame, sent))
        elif cuts:
            self._sender.later(self._send)

    def _receive(self, stamp, frame, sent):
        inbound, refused = self._receiver.duties.inbound, []
        # The real connection would wait for these grants.
        is_broken = (inbound.tick, inbound.top_up) < stamp
        with Visit(self._receiver.root) as visit:
            for (piece, data), cut in zip(frame, sent, strict=True):
                if is_broken:
                    break
                is_broken = self._sites.loses(self._receiver, "frames")
                if arrival := inbound.find(self._sender.node, -1, piece):
                    inbound.take(visit, arrival, piece, piece.offset, data[: len(data) // (1 + is_broken)])
                else:
                    refused.append(cut)
        self._sender.later(lambda: self._hear(sent, refused, is_broken), 0.1 if is_broken else 0.005)

    def _hear(self, sent, refused, is_broken):
        if sent is self._unanswered:
            self._unanswered = None
            if is_broken:
                self._allowance.refund(sent)
            else:
                for cut in refused:
                    cut.put_back()
            self._send()


class Sites:
    """Every node's disk, and every mover that was ever started."""

    def __init__(self, rig, rng, kernel, disks, sizes=()):
        """`sizes` has the number of movers of each node that is a pool."""
        self.sizes = dict.fromkeys(disks, 1) | dict(sizes)
        self.rig, self.rng, self.kernel, self.disks = rig, rng, kernel, disks
        self.runs, self.traps, self.losses = {}, [], {}
        self._slowest_seconds = rng.choice([0.02, 0.1, 0.5])

    async def __aenter__(self):
        for node in self.disks:
            self.fill_up(node)
        return self

    async def __aexit__(self, *_):
        for mover in self.runs.values():
            mover.kill()
        await asyncio.wait([mover.task for mover in self.runs.values()])

    def start(self, node, disk=None):
        return Mover(self, node, disk or self.disks[node])

    def fill_up(self, node):
        for _ in range(self.sizes[node] - len(self.alive(self.disks[node]))):
            self.start(node)

    def alive(self, disk=None):
        return [each for each in self.runs.values() if each.is_alive and disk in (None, each.disk)]

    def delay(self):
        return self._slowest_seconds * self.rng.random() ** 3

    def loses(self, mover, what):
        return (mover.node, what) in self.losses and self.rng.random() < self.losses[mover.node, what]

    def spring(self, mover, call):
        for trap in list(self.traps):
            trap(mover, call)
