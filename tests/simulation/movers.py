"""Movers for the rig: of today's kind or the first release's. They can stall, lose messages, and restart."""

import asyncio
import contextlib
import itertools

import msgpack

from controller.mqtt import BusError
from controller.protocol.grants import PARTS, Grants, GrantsAssembler, Report, encode_reports
from controller.protocol.messages import decode

_numbers = itertools.count()


class SimulatedMover:
    """One node's. Bytes arrive at once, if both ends were told of the same grant in the same tick.

    The release's kind knows neither parts nor serials, and puts all its reports in one message.
    """

    def __init__(self, fleet, node, release):
        self.fleet, self.node, self.release = fleet, node, release
        self.heartbeat = True
        """Without it, the mover speaks only when spoken to."""
        self.loses_report = self.loses_grants = lambda: False
        self.most_remembered = self.most_granted = self.largest_message = 0
        self.counts, self.latest, self._task, self._link = {}, None, None, None

    def start(self):
        self._task = asyncio.create_task(self._run())

    async def stop(self, forget=True):
        """Without `forget`, it has only lost the broker."""
        self._task.cancel()
        await asyncio.wait([self._task])
        self.latest = None
        if forget:
            self.counts = {}

    async def restart(self):
        await self.stop()
        self.start()

    def report(self, everything=True):
        if self._link is None or self.loses_report():
            return
        counts = self.counts.items() if everything else ()
        if self.release:
            reports = [{"producer": key[0], "id": key[1], "received": count} for key, (_, count) in counts]
            payloads = [msgpack.packb(reports)]
        else:
            reports = [Report(*key, count, serial) for key, (serial, count) in counts]
            payloads = encode_reports(
                reports, self.fleet.abilities, self.fleet.bus.room_for_payload(self._topic("progress"))
            )
        for payload in payloads:
            self._measure("progress", payload)
            self._link.publish(self._topic("progress"), payload)

    def _topic(self, kind):
        return f"lightloom/v1/{kind}/{self.node}"

    def _measure(self, kind, payload):
        self.largest_message = max(self.largest_message, 9 + len(self._topic(kind)) + len(payload))

    async def _run(self):
        name = f"mover{next(_numbers)}"
        while True:
            with contextlib.suppress(BusError):
                connecting = self.fleet.rig.broker.connect(
                    self.fleet.bus, [self._topic("grant")], identifier=name
                )
                async with connecting as self._link:
                    await self._listen()
            await asyncio.sleep(0.3)

    async def _listen(self):
        assembler = GrantsAssembler()
        while True:
            if self.heartbeat:
                self.report(everything=False)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.4):
                    while True:
                        delivery = await self._link.receive()
                        if delivery.topic != self._topic("grant") or self.loses_grants():
                            continue
                        self._measure("grant", delivery.payload)
                        message = decode(delivery.payload, Grants)
                        if whole := message if self.release else assembler.add(message):
                            self._take(whole)

    def _take(self, message):
        self.latest = message
        for key in message.finished:
            self.counts.pop(key, None)
        for grant in message.incoming:
            key, serial = (grant.producer, grant.id), 0 if self.release else grant.serial
            known, count = self.counts.get(key, (serial, 0))
            self.counts[key] = serial, max(grant.received, count if known == serial else 0)
        self.most_remembered = max(self.most_remembered, len(self.counts))
        self.most_granted = max(self.most_granted, len(message.incoming))
        # By then the other ends have heard of this tick too.
        asyncio.get_running_loop().call_later(0.1, self._pull, message)

    def _pull(self, message):
        if message is not self.latest:
            return
        fleet, blocked = self.fleet, set()
        sending = {
            (grant.producer, grant.id, grant.bytes)
            for src in {grant.src for grant in message.incoming}
            if src in fleet and fleet[src].latest and fleet[src].latest.tick == message.tick
            for grant in fleet[src].latest.grants
        }
        for grant in message.incoming:
            key = grant.producer, grant.id
            if fleet.stalls(grant):
                blocked |= {grant.src} if fleet.in_order else set()
            elif (*key, grant.bytes) in sending and grant.src not in blocked:
                serial, count = self.counts[key]
                lost_bytes = sum(path.bytes for path in grant.paths if not fleet.forwards(path, message.tick))
                new_bytes = min(grant.bytes - lost_bytes, grant.size - count)
                self.counts[key] = serial, count + new_bytes
                fleet.moved_bytes[key] = fleet.moved_bytes.get(key, 0) + new_bytes
                fleet.rig.history.add("arrived", "/".join(key), new_bytes)
        self.report()


class Fleet(dict):
    """A mover for each of `nodes`, by name. Those in `release` are of the release's kind."""

    def __init__(self, rig, nodes, release=(), abilities=(PARTS,)):
        super().__init__({node: SimulatedMover(self, node, node in release) for node in nodes})
        self.rig, self.bus, self.abilities = rig, rig.config().bus, abilities
        self.stalls = lambda grant: False
        self.in_order = False
        """Whether a transfer that stalls blocks those behind it on the same connection."""
        self.moved_bytes = {}
        """What really arrived, by (producer, id)."""

    def forwards(self, path, tick):
        """Whether each relay on the path was told of it in this tick."""
        told = [self[node].latest for node in path.nodes[1:-1]]
        return all(
            each and each.tick == tick and path.nodes in [r.nodes for r in each.relays] for each in told
        )

    async def __aenter__(self):
        for mover in self.values():
            mover.start()
        return self

    async def __aexit__(self, *_):
        for mover in self.values():
            await mover.stop()
