"""Reported progress: tells each site what it may send, and hears what has arrived."""

import contextlib
from collections import defaultdict

import structlog

from controller.mqtt import BusError, Delivery
from controller.protocol.grants import Grant, Grants, Report
from controller.protocol.messages import decode, encode
from controller.protocol.topics import sender
from controller.service.bus import Bus
from controller.service.ledger import Ledger
from controller.service.store.records import split_key, transfer_key

_FINISHED_PER_TICK = 10_000

log = structlog.get_logger()


class Movers:
    def __init__(self, ledger: Ledger, bus: Bus) -> None:
        self._ledger, self._bus = ledger, bus
        self._received_bytes: dict[str, int] = {}
        self._last_heard: dict[str, float] = {}
        self._finished: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        self._complained: set[str] = set()

    async def run(self) -> None:
        while True:
            session = await self._bus.session()
            with contextlib.suppress(BusError):
                while True:
                    self._hear(await session.main.receive())

    def take_reports(self) -> dict[str, int]:
        reports, self._received_bytes = self._received_bytes, {}
        return reports

    def silent(self) -> dict[str, str]:
        """The nodes that get no circuits, with the reason."""
        config = self._ledger.config
        since = self._ledger.timeline.now() - float(config.scheduler.mover_timeout_seconds)
        return {
            node: f"the mover at {node} is silent"
            for node in config.nodes
            if node not in self._last_heard or self._last_heard[node] < since
        }

    def publish_grants(self, tick: int, seconds_left: float) -> None:
        engine = self._ledger.engine
        grants: dict[str, list[Grant]] = {node: [] for node in engine.network.degrees}
        incoming: dict[str, list[Grant]] = {node: [] for node in grants}
        for transfer in engine.grants():
            grant = Grant(
                *split_key(transfer.key),
                src=transfer.src,
                dst=transfer.dst,
                size=transfer.size_bytes,
                received=transfer.size_bytes - transfer.remaining_bytes,
                bytes=transfer.granted_bytes,
                circuits=len(engine.ports.bundles[engine.network.pair_key(transfer.src, transfer.dst)]),
            )
            grants[transfer.src].append(grant)
            incoming[transfer.dst].append(grant)
        for node, granted in grants.items():
            finished = sorted(self._finished.pop(node, ()))
            message = Grants(tick, max(0.0, seconds_left), granted, incoming[node], finished)
            self._bus.tell(self._bus.topics.grant(node), encode(message))

    def _hear(self, delivery: Delivery) -> None:
        ledger, node = self._ledger, sender(delivery.topic)
        if (
            node not in ledger.node_names
            or delivery.retained
            or delivery.topic != self._bus.topics.progress(node)
        ):
            return
        fits = len(delivery.payload) <= ledger.config.limits.message_bytes
        reports = decode(delivery.payload, list[Report]) if fits else None
        if reports is None:
            self._complain(node, "not an array of {producer, id, received} within the size limit")
            return
        self._last_heard[node] = ledger.timeline.now()
        for report in reports:
            key = transfer_key(report.producer, report.id)
            transfer = ledger.engine.transfers.get(key)
            if transfer is None:
                # While the lock is held, the end of a transfer may not be stored yet.
                if not ledger.lock.locked() and len(self._finished[node]) < _FINISHED_PER_TICK:
                    self._finished[node].add((report.producer, report.id))
            elif transfer.dst != node or report.received > transfer.size_bytes:
                self._complain(node, "only the destination reports on a transfer, and at most its size")
            else:
                self._received_bytes[key] = max(report.received, self._received_bytes.get(key, 0))

    def _complain(self, node: str, cause: str) -> None:
        if node not in self._complained:
            self._complained.add(node)
            log.warning("ignoring a progress report, and any more like it", node=node, cause=cause)
