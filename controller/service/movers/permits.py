"""Lets receivers put verified files in place. A permit is stored first, so no ending can contradict it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from controller.core.transfers.holds import Cause
from controller.protocol.permits import Permit, encode_orders
from controller.service.bus.bus import Bus
from controller.service.ledger.ledger import Ledger
from controller.service.movers.path_order import PathOrder
from controller.service.movers.presence import Presences
from controller.service.movers.tracking import Tracked, Tracker
from controller.service.store.records import Changes

_STEPS_PER_COMMIT = 5000
_REPEATS_PER_TICK = 5000
_REPEAT_SECONDS = 1.0


class Permits:
    def __init__(
        self, ledger: Ledger, bus: Bus, presences: Presences, tracker: Tracker, order: PathOrder
    ) -> None:
        self._ledger, self._bus, self._presences = ledger, bus, presences
        self._tracker, self._order = tracker, order
        self._ready: dict[str, None] = {}
        self._news = asyncio.Event()
        for key, seal in ledger.files.permits.items():
            if transfer := ledger.engine.transfer(key):
                tracked = tracker.of(transfer)
                tracked.seal, tracked.permit_sent, tracked.is_announced = seal, 0.0, True

    def consider(self, key: str, tracked: Tracked) -> None:
        """It needs no ports any more."""
        self._tracker.hold(key, Cause.INSTALLING)
        if tracked.permit_sent is None:
            self._ready[key] = None
            self._news.set()

    def pass_by(self, key: str) -> None:
        """This transfer is in place, or has ended. Those that waited for it may go on."""
        for other in self._order.pass_by(key):
            self._tracker.hold(other, Cause.PATH_IN_USE, False)
            if (tracked := self._tracker.records.get(other)) and tracked.seal:
                self.consider(other, tracked)

    async def run(self) -> None:
        ledger = self._ledger
        while True:
            await self._news.wait()
            async with ledger.lock:
                chosen = self._choose()
                if not self._ready:
                    self._news.clear()
                if chosen:
                    await ledger.commit(Changes(permits=list(chosen.values())))
                self._send(chosen)
            await asyncio.sleep(0)

    def repeat(self) -> None:
        """Once a tick, for those that were lost, whose mover has restarted, or that are tried again."""
        since, records = self._ledger.timeline.now() - _REPEAT_SECONDS, self._tracker.records
        sent = {key: each.permit_sent for key in self._ledger.files.permits if (each := records.get(key))}
        due = sorted((time, key) for key, time in sent.items() if time is not None and time < since)
        self._send(key for _, key in islice(due, _REPEATS_PER_TICK))

    def tell_ended(self, names: Mapping[str, Sequence[tuple[str, str, int]]]) -> None:
        """By node."""
        for node, ended in names.items():
            self._tell(node, [], ended)

    def _choose(self) -> dict[str, tuple[int, bytes, bytes]]:
        files, chosen, steps = self._ledger.files, {}, 0
        while self._ready and steps < _STEPS_PER_COMMIT:
            key, _ = self._ready.popitem()
            tracked, transfer = self._tracker.records.get(key), self._ledger.engine.transfer(key)
            if transfer and tracked and tracked.seal and not tracked.failure and key not in files.permits:
                steps += len(files.writers(transfer.dst, files.unfinished[key].dst_path))
                if self._order.clears_way(key, transfer.dst):
                    files.permits[key] = tracked.seal
                    root = self._presences.root_path(transfer.dst)
                    chosen[key] = transfer.arrival, tracked.seal, root.encode()
        return dict(sorted(chosen.items(), key=lambda item: item[1]))

    def _send(self, keys: Iterable[str]) -> None:
        by_node: defaultdict[str, list[Permit]] = defaultdict(list)
        now = self._ledger.timeline.now()
        for key in keys:
            tracked, transfer = self._tracker.records[key], self._ledger.engine.transfer(key)
            tracked.permit_sent = now
            if (
                not transfer
                or tracked.failure
                or tracked.trouble
                or tracked.received_bytes == transfer.size_bytes
            ):
                continue
            receiver = self._presences.assignee(
                transfer.dst, tracked.assignment.receiver if tracked.assignment else ""
            )
            if receiver and not self._presences.why_unable(transfer.dst):
                sender = tracked.assignment.sender if tracked.assignment else ""
                grant = self._tracker.grant(transfer, 0, self._tracker.assign(transfer, sender, receiver))
                by_node[transfer.dst].append(Permit(grant, self._ledger.files.permits[key]))
        for node, permits in by_node.items():
            self._tell(node, permits, [])

    def _tell(self, node: str, permits: Sequence[Permit], ended: Sequence[tuple[str, str, int]]) -> None:
        topic = self._bus.topics.grant(node)
        for payload in encode_orders(permits, ended, self._ledger.config.bus.room_for_payload(topic)):
            self._bus.tell(topic, payload)
