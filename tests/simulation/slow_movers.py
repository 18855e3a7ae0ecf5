"""Movers for the rig that are slower than their grants, and say what they wait for."""

import math
from collections import Counter, deque

from controller.protocol.grants import Report, encode_reports
from controller.protocol.paths import DESTINATION_DISK, NETWORK, SOURCE_DISK, PeerNote
from tests.simulation.movers import Fleet, SimulatedMover


class _SlowMover(SimulatedMover):
    def __init__(self, fleet, node):
        super().__init__(fleet, node, release=False)
        self._told, self._counted = [], deque()

    def report(self, everything=True):
        if self._link is not None:
            notes = [
                PeerNote(dst, cause) for (src, dst), cause in self.fleet.causes.items() if src == self.node
            ]
            reports = self._told if everything else []
            for payload in encode_reports(
                reports, self.fleet.abilities, 100_000, notes=notes * self.fleet.tells
            ):
                self._link.publish(self._topic("progress"), payload)

    def _pull(self, message):
        if message is not self.latest:
            return
        for grant in message.incoming:
            serial, count = self.counts[key := (grant.producer, grant.id)]
            size_bytes = self.fleet.carry(message.tick, grant, min(grant.bytes, grant.size - count))
            self.counts[key] = serial, count + size_bytes
        self._counted.append([Report(*key, count, serial) for key, (serial, count) in self.counts.items()])
        self._told = []
        if len(self._counted) > self.fleet.lag_ticks and not message.tick % self.fleet.report_ticks:
            while len(self._counted) > self.fleet.lag_ticks:
                self._told = self._counted.popleft()
        self.report()


class SlowFleet(Fleet):
    """`limits` has the bytes a tick of a path, of a source's disk as `(src, None)`, or a destination's."""

    def __init__(self, rig, nodes, limits=()):
        super().__init__(rig, nodes)
        self.update({node: _SlowMover(self, node) for node in nodes})
        self.limits, self.causes, self.tells = dict(limits), {}, True
        self.lag_ticks, self.report_ticks, self.files_a_tick = 0, 1, math.inf
        self.carried = Counter()
        """By tick and limit."""

    def carry(self, tick, grant, size_bytes):
        src, dst = path = grant.src, grant.dst
        scopes = {path: NETWORK, (src, None): SOURCE_DISK, (None, dst): DESTINATION_DISK}
        rooms = {scope: self.limits.get(scope, math.inf) - self.carried[tick, scope] for scope in scopes}
        tightest = min(rooms, key=rooms.get)
        self.causes[path] = scopes[tightest]
        self.carried[tick, "files"] += bool(size_bytes)
        size_bytes = (
            min(size_bytes, rooms[tightest]) if self.carried[tick, "files"] <= self.files_a_tick else 0
        )
        self.carried.update({(tick, scope): size_bytes for scope in scopes})
        return size_bytes
