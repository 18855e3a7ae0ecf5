"""Judges the movers' reports: whose they are, and what they say of which transfer."""

import re
from collections.abc import Mapping

import structlog

from controller.core.transfers.batches import Transfer
from controller.filepaths import shown
from controller.protocol.files import MAX_FAILURE_CHARACTERS, Failure
from controller.protocol.grants import FileReport, ProgressEntry
from controller.protocol.messages import decode
from controller.service.ledger.ledger import Ledger
from controller.service.movers.permits import Permits
from controller.service.movers.presence import Presences
from controller.service.movers.retries import Retries
from controller.service.movers.seat import instance_of
from controller.service.movers.stale_counts import StaleCounts
from controller.service.movers.tracking import Tracked, Tracker
from controller.service.store.records import transfer_key

log = structlog.get_logger()


class Hearing:
    def __init__(
        self,
        ledger: Ledger,
        presences: Presences,
        tracker: Tracker,
        memories: Mapping[str, StaleCounts],
        retries: Retries,
        permits: Permits,
    ) -> None:
        self._ledger, self._presences, self._tracker, self._memories = ledger, presences, tracker, memories
        self._retries, self._permits = retries, permits
        self._last_restored = ledger.marks.last_arrival
        self._complained: set[str] = set()

    def hear(self, node: str, payload: bytes) -> None:
        fits = len(payload) <= self._ledger.config.limits.message_bytes
        entries = decode(payload, list[ProgressEntry]) if fits else None
        if entries is None:
            self._complain(node, "not an array of {producer, id, received} within the size limit")
            return
        first = entries[0] if entries else ProgressEntry("", "", 0)
        if first.gone:
            self._presences.lose(node, first)
            return
        is_serving = self._presences.hear(node, first)
        for relay in first.unreachable:
            self._presences.avoid(relay, node)
        self._memories[node].hear(self._ledger.marks.tick)
        ended, instance = [], instance_of(first)
        for entry in entries:
            if not entry.producer:
                continue
            transfer = self._ledger.engine.transfer(transfer_key(entry.producer, entry.id))
            if entry.attempt is None:
                self._count(node, entry, transfer, is_serving)
            elif transfer and entry.serial == self._ledger.serials.of(transfer.arrival):
                self._follow_attempt(node, instance, entry, transfer)
            # While the lock is held, the end of a transfer may not be stored yet.
            elif not self._ledger.lock.locked():
                ended.append((entry.producer, entry.id, entry.serial))
        self._permits.tell_ended({node: ended})

    def _follow_attempt(self, node: str, instance: str, report: FileReport, transfer: Transfer) -> None:
        key, tracked = transfer.key, self._tracker.records.get(transfer.key)
        assignment = tracked.assignment if tracked else None
        if not tracked or not assignment or assignment.attempt != report.attempt or tracked.failure:
            return
        is_receiver = (node, instance) == (transfer.dst, assignment.receiver)
        is_permitted = tracked.permit_sent is not None
        if report.failure:
            # Once the file is sealed, the source no longer matters.
            is_sender = (node, instance) == (transfer.src, assignment.sender) and not tracked.seal
            if is_sender or (is_receiver and (is_permitted or not tracked.seal)):
                self._note_failure(key, tracked, report.failure, report.passes, is_receiver)
        elif not is_receiver or report.received > transfer.size_bytes - (not is_permitted):
            self._complain(node, "only the receiver reports on a file, and its last byte only with a permit")
        else:
            self._note_total(transfer, tracked, report.received)
            if report.seal and not tracked.seal:
                tracked.seal = report.seal
                self._permits.consider(key, tracked)

    def _count(self, node: str, report: FileReport, transfer: Transfer | None, is_serving: bool) -> None:
        """For a transfer without files, or from a mover that knows no assignments."""
        key, memory = transfer_key(report.producer, report.id), self._memories[node]
        if transfer is None:
            if not report.serial:
                memory.suspect(key)
            if not self._ledger.lock.locked():
                memory.finish(key)
            return
        serial, is_file = self._ledger.serials.of(transfer.arrival), key in self._ledger.files.unfinished
        tracked = self._tracker.records.get(key)
        if is_file and report.serial in (0, serial):
            is_outdated = self._presences.assignee(node) or (tracked and tracked.seal)
            if is_outdated or not is_serving:
                return
        if report.failure and report.serial == serial:
            if node in (transfer.src, transfer.dst) and is_file:
                self._note_failure(
                    key, self._tracker.of(transfer), report.failure, False, node == transfer.dst
                )
            else:
                self._complain(node, "only a transfer that names a file can fail, and only at its own ends")
            return
        counted = transfer.size_bytes - transfer.remaining_bytes
        known = (
            (tracked and tracked.is_announced)
            or counted
            or (report.serial and transfer.arrival <= self._last_restored)
        )
        if report.serial not in (0, serial):
            if transfer.dst != node or not known:
                memory.finish(key)
        elif not known or (transfer.dst != node and key in memory.old_counts):
            memory.suspect(key)
            memory.finish(key)
        elif transfer.dst != node or report.received > transfer.size_bytes:
            self._complain(node, "only the destination reports on a transfer, and at most its size")
        else:
            tracked = self._tracker.of(transfer)
            tracked.is_announced = True
            tracked.reports_serial |= bool(report.serial)
            self._note_total(transfer, tracked, report.received)

    def _note_total(self, transfer: Transfer, tracked: Tracked, received_bytes: int) -> None:
        known_bytes = max(tracked.received_bytes, transfer.size_bytes - transfer.remaining_bytes)
        if received_bytes > known_bytes:
            self._ledger.meter.note_arrival(
                transfer, received_bytes - known_bytes, received_bytes == transfer.size_bytes
            )
            self._tracker.note_progress(transfer.key, tracked, received_bytes)
            if received_bytes == transfer.size_bytes:
                self._permits.pass_by(transfer.key)
                self._tracker.note_arrival(transfer.key)

    def _note_failure(
        self, key: str, tracked: Tracked, given: Failure, passes: bool, is_receiver: bool
    ) -> None:
        code = given.code if re.fullmatch(r"[a-z][a-z0-9_]{0,39}", given.code) else "other"
        failure = Failure(code, shown(given.message.encode())[:MAX_FAILURE_CHARACTERS])
        if passes:
            limit_seconds = float(self._ledger.config.scheduler.retry_seconds)
            self._retries.note(key, tracked, failure, self._ledger.timeline.now(), limit_seconds)
        else:
            self._tracker.note_failure(key, tracked, failure)
            if is_receiver:
                self._ledger.files.unsettled.pop(key, None)

    def _complain(self, node: str, cause: str) -> None:
        if node not in self._complained:
            self._complained.add(node)
            log.warning("ignoring a progress report, and any more like it", node=node, cause=cause)
