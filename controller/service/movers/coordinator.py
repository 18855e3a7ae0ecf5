"""Reported progress: tells each site what it may send, and hears what has arrived."""

import contextlib
import math
import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice, starmap
from typing import TypeVar

import structlog
from msgspec.structs import replace

from controller.core.transfers.holds import Cause
from controller.filepaths import shown
from controller.mqtt import BusError, Delivery
from controller.protocol.files import MAX_FAILURE_CHARACTERS, Failure
from controller.protocol.grants import (
    ENVELOPE_BYTES,
    FILES,
    MAX_PARTS,
    PARTS,
    Grant,
    Grants,
    ProgressEntry,
    Report,
    Share,
    encode_grants,
    packed_bytes,
)
from controller.protocol.messages import decode
from controller.protocol.topics import sender
from controller.service.bus.bus import Bus
from controller.service.bus.session import Session
from controller.service.ledger.files import FailedTransfer
from controller.service.ledger.ledger import Ledger
from controller.service.movers.grant_budget import Offer, Route, ration
from controller.service.movers.presence import Presences
from controller.service.movers.relay_tickets import RelayTickets, nodes_after
from controller.service.movers.stale_counts import StaleCounts
from controller.service.movers.stalls import Stalls
from controller.service.status.statuses import Statuses
from controller.service.store.records import Result, split_key, transfer_key

_BYTES_PER_NODE = 4 * 2**20
"""In one tick, for a mover that takes its grants in parts."""
_News = TypeVar("_News")

log = structlog.get_logger()


class Coordinator:
    """Each tick: `take_reports`, the credit, `silent`, `hold_and_resume`, the plan, `publish_grants`."""

    def __init__(self, ledger: Ledger, statuses: Statuses, bus: Bus) -> None:
        self._ledger, self._statuses, self._bus = ledger, statuses, bus
        self._roll, self._stalls = Presences(ledger), Stalls(ledger)
        self._memories: defaultdict[str, StaleCounts] = defaultdict(StaleCounts)
        self._last_restored = ledger.marks.last_arrival
        self._announced: dict[str, str] = {}
        """The unfinished transfers that their destination is known to have heard of, with that node."""
        self._reported_with_serial: set[str] = set()
        self._received_bytes: dict[str, int] = {}
        self._moved: dict[str, Route] = {}
        self._granted: dict[Route, list[str]] = {}
        self._granted_at = 0.0
        self._granted_in: Session | None = None
        self._withheld: set[str] = set()
        self._mistakable: set[str] = set()
        """Held, because their destination may still count for an earlier transfer with the same id."""
        self._unservable: dict[Route, set[str]] = {}
        """File transfers that are held until both their movers can copy files."""
        self._newly_unservable: list[str] = []
        self._failures: dict[str, Failure] = {}
        self._complained: set[str] = set()
        self._ticket_secret = secrets.token_bytes(16)
        ledger.result_listeners.append(self._on_ended)
        statuses.mover_reason = self._reason

    async def run(self) -> None:
        while True:
            session = await self._bus.session()
            with contextlib.suppress(BusError):
                while True:
                    self._hear(await session.main.receive())

    def take_reports(self) -> dict[str, int]:
        """At the end of a tick: the new totals of the transfers that have moved."""
        reports = self._one_tick_of(self._received_bytes)
        moved, self._moved = self._moved, {}
        self._statuses.note_reports(reports)
        session, live = self._bus.current, self._roll.live
        undisturbed = session and session is self._granted_in and not self._statuses.halted
        self._stalls.note_progress(moved)
        self._stalls.judge(
            self._still_granted() if undisturbed else {},
            self._granted_at,
            moved,
            lambda node: live[node].heard if node in live else -math.inf,
        )
        return reports

    def end_failed(self, at: float) -> list[Result]:
        """After the credit, so that a file that did arrive counts as completed."""
        ledger, results = self._ledger, []
        for key, failure in self._one_tick_of(self._failures).items():
            if transfer := ledger.engine.transfer(key):
                (result,) = ledger.end(ledger.engine.cancel(key), at, failure)
                results.append(result)
                ledger.files.recent_failures.appendleft(
                    FailedTransfer(
                        *split_key(key), transfer.src, transfer.dst, failure.code, result.completion
                    )
                )
        if results and (last := results[-1]).failure:
            log.warning(
                "transfers failed", count=len(results), id=split_key(last.key)[1], cause=last.failure.message
            )
        return results

    def silent(self) -> Mapping[str, str]:
        """The nodes that get no circuits, with the reason."""
        return self._roll.silent()

    def direct_only(self) -> set[str]:
        """The nodes that get no paths through others, and carry none."""
        return self._roll.unable_to_relay()

    def hold_and_resume(self) -> int:
        """Between ticks, take out of the backlog what must not be granted. Return how many have stalled."""
        engine, mistakable = self._ledger.engine, set()
        for node in self._roll.live:
            memory = self._memories[node]
            memory.clear_suspicions()
            for key in memory.old_counts:
                if (transfer := engine.transfer(key)) and transfer.dst == node:
                    mistakable.add(key)
        for key in mistakable - self._mistakable:
            engine.hold(key, Cause.STALE_COUNT)
        for key in self._mistakable - mistakable:
            engine.release(key, Cause.STALE_COUNT)
        self._mistakable = mistakable
        self._hold_and_resume_files()
        return self._stalls.hold_and_resume()

    def publish_grants(self, tick: int, seconds_left: float) -> None:
        outgoing: defaultdict[str, list[Offer]] = defaultdict(list)
        incoming: defaultdict[str, list[Offer]] = defaultdict(list)
        granted = self._grant_what_fits()
        for (src, dst), offers in granted.items():
            outgoing[src] += offers
            incoming[dst] += offers
        self._granted = {route: [offer.key for offer in offers] for route, offers in granted.items()}
        self._granted_at, self._granted_in = self._ledger.timeline.now(), self._bus.current
        relays = RelayTickets(
            (offer.grant for offers in granted.values() for offer in offers), self._ticket_secret
        )
        for node in self._roll.addressees():
            message = self._message(
                node, tick, max(0.0, seconds_left), outgoing[node], incoming[node], relays
            )
            for payload in encode_grants(message, self._room_in_message(node) + ENVELOPE_BYTES):
                self._bus.tell(self._bus.topics.grant(node), payload)

    def _hold_and_resume_files(self) -> None:
        engine, unable = self._ledger.engine, self._newly_unservable
        self._newly_unservable = []
        for transfer in filter(None, map(engine.transfer, unable)):
            engine.hold(transfer.key, Cause.UNABLE_MOVERS)
            self._unservable.setdefault((transfer.src, transfer.dst), set()).add(transfer.key)
        for route, keys in list(self._unservable.items()):
            if not keys or not self._without_files(route):
                for key in self._unservable.pop(route):
                    engine.release(key, Cause.UNABLE_MOVERS)

    def _without_files(self, route: Route) -> str | None:
        return next((node for node in route if not self._roll.can(node, FILES)), None)

    def _one_tick_of(self, news: dict[str, _News]) -> dict[str, _News]:
        """Take out the oldest. After an outage, the movers may have more to tell than a commit can hold."""
        keys = list(islice(news, self._ledger.config.limits.transfers_per_tick))
        return {key: news.pop(key) for key in keys}

    def _grant_what_fits(self) -> dict[Route, Sequence[Offer]]:
        engine = self._ledger.engine
        offers: defaultdict[Route, list[Offer]] = defaultdict(list)
        limits: dict[Route, tuple[int, int, str | None]] = {}
        files, paths = self._ledger.files.unfinished, engine.paths()
        self._withheld = set()
        for transfer in engine.grants():
            if (route := (transfer.src, transfer.dst)) not in limits:
                limits[route] = (
                    engine.circuits_between(*route),
                    min(map(self._room_in_message, route)),
                    self._without_files(route),
                )
            circuits, largest, unable = limits[route]
            if (file := files.get(transfer.key)) and unable:
                self._withheld.add(transfer.key)
                self._newly_unservable.append(transfer.key)
                continue
            grant = Grant(
                *split_key(transfer.key),
                *route,
                size=transfer.size_bytes,
                received=transfer.size_bytes - transfer.remaining_bytes,
                bytes=transfer.granted_bytes,
                circuits=circuits,
                serial=transfer.arrival,
                file=file,
                paths=tuple(starmap(Share, paths[transfer.key])) if transfer.key in paths else (),
            )
            if (size := packed_bytes(grant)) <= largest:
                offers[route].append(Offer(transfer.key, grant, size))
            else:
                self._withheld.add(transfer.key)
                self._stalls.set_aside(transfer.key, route, "its grant is larger than bus.max_message_size")
        nodes = {node for route in offers for node in route}
        granted = ration(offers, {node: self._room_for_grants(node) for node in nodes})
        for route, wanted in offers.items():
            self._withheld.update(offer.key for offer in wanted[len(granted.get(route, ())) :])
        engine.revoke_grants(self._withheld)
        return granted

    def _message(
        self,
        node: str,
        tick: int,
        seconds_left: float,
        outgoing: list[Offer],
        incoming: list[Offer],
        relays: RelayTickets,
    ) -> Grants:
        lists = [[offer.grant for offer in offers] for offers in (outgoing, incoming)]
        sizes = {offer.key: offer.packed_bytes for offer in incoming}
        self._announced.update(dict.fromkeys(sizes, node))
        finished, room = [], self._room_in_tick(node)
        own_relays, peers = relays.at(node, room // 6), []
        if self._roll.card(node):
            others = {grant.dst for grant in lists[0]} | {grant.src for grant in lists[1]}
            others |= nodes_after(node, own_relays)
            peers = [(each, card) for each in sorted(others) if (card := self._roll.card(each))]
        room -= sum(map(packed_bytes, [*own_relays, *peers]))
        if memory := self._memories.get(node):
            if not self._roll.can(node, PARTS):
                lists = [[replace(grant, serial=0) for grant in grants] for grants in lists]
                memory.keep(sizes, room * 2 // 3)
            used = sum(sizes.values()) + sum(offer.packed_bytes for offer in outgoing)
            finished = memory.take_finished(room - used, sizes)
        return Grants(tick, seconds_left, lists[0], lists[1], finished, relays=own_relays, peers=peers)

    def _room_in_message(self, node: str) -> int:
        return self._ledger.config.bus.room_for_payload(self._bus.topics.grant(node)) - ENVELOPE_BYTES

    def _room_in_tick(self, node: str) -> int:
        room = self._room_in_message(node)
        # At worst, parts are half empty.
        return min(_BYTES_PER_NODE, room * (MAX_PARTS // 2 - 1)) if self._roll.can(node, PARTS) else room

    def _room_for_grants(self, node: str) -> int:
        """Grants give way to `finished`, so that a mover forgets as fast as it learns. Neither can starve."""
        room = self._room_in_tick(node)
        return max(room // 3, min(room * 2 // 3, room - self._memories[node].finished_bytes))

    def _still_granted(self) -> dict[Route, list[str]]:
        """Without those that were cancelled during the tick, or lost their circuit."""
        running = set(self._ledger.engine.grants().keys)
        routes = {route: [key for key in keys if key in running] for route, keys in self._granted.items()}
        return {route: keys for route, keys in routes.items() if keys}

    def _hear(self, delivery: Delivery) -> None:
        ledger, node = self._ledger, sender(delivery.topic)
        if (
            node not in ledger.config.nodes
            or delivery.retained
            or delivery.topic != self._bus.topics.progress(node)
        ):
            return
        fits = len(delivery.payload) <= ledger.config.limits.message_bytes
        entries = decode(delivery.payload, list[ProgressEntry]) if fits else None
        if entries is None:
            self._complain(node, "not an array of {producer, id, received} within the size limit")
            return
        first = entries[0] if entries else ProgressEntry("", "", 0)
        if first.gone:
            self._roll.lose(node)
            return
        self._roll.hear(node, first.can, first.card)
        for relay in first.unreachable:
            self._roll.avoid(relay, node)
        self._memories[node].hear(ledger.marks.tick)
        for entry in entries:
            if entry.producer:
                self._count(node, entry)

    def _count(self, node: str, report: Report) -> None:
        key, memory = transfer_key(report.producer, report.id), self._memories[node]
        transfer = self._ledger.engine.transfer(key)
        if transfer is None:
            if not report.serial:
                memory.suspect(key)
            # While the lock is held, the end of a transfer may not be stored yet.
            if not self._ledger.lock.locked():
                memory.finish(key)
            return
        if report.failure and report.serial == transfer.arrival:
            if node in (transfer.src, transfer.dst) and key in self._ledger.files.unfinished:
                cause = shown(report.failure.message.encode())[:MAX_FAILURE_CHARACTERS]
                self._failures.setdefault(key, Failure(report.failure.code, cause))
            else:
                self._complain(node, "only a transfer that names a file can fail, and only at its own ends")
            return
        counted = transfer.size_bytes - transfer.remaining_bytes
        known = (
            key in self._announced or counted or (report.serial and transfer.arrival <= self._last_restored)
        )
        if report.serial not in (0, transfer.arrival):
            if transfer.dst != node or not known:
                memory.finish(key)
        elif not known or (transfer.dst != node and key in memory.old_counts):
            memory.suspect(key)
            memory.finish(key)
        elif transfer.dst != node or report.received > transfer.size_bytes:
            self._complain(node, "only the destination reports on a transfer, and at most its size")
        else:
            self._announced[key] = transfer.dst
            if report.serial:
                self._reported_with_serial.add(key)
            if report.received > self._received_bytes.get(key, counted):
                self._received_bytes[key], self._moved[key] = report.received, (transfer.src, transfer.dst)

    def _on_ended(self, results: Sequence[Result]) -> None:
        ended = {result.key for result in results} if self._unservable else set()
        for keys in self._unservable.values():
            keys -= keys & ended
        for result in results:
            self._stalls.forget(key := result.key)
            self._mistakable.discard(key)
            self._received_bytes.pop(key, None)
            self._moved.pop(key, None)
            self._failures.pop(key, None)
            if node := self._announced.pop(key, None):
                self._memories[node].finish(key)
                if key not in self._reported_with_serial:
                    self._memories[node].suspect(key)
                self._reported_with_serial.discard(key)

    def _reason(self, key: str, src: str, dst: str) -> str | None:
        if key in self._mistakable:
            return f"the mover at {dst} has yet to forget an earlier count for this id"
        if key in self._unservable.get((src, dst), ()) and (node := self._without_files((src, dst))):
            return f"the mover at {node} moves no files; run lightloom mover there with --root"
        stalled = self._stalls.reason(key, (src, dst))
        return stalled or (
            "its movers have all the grants that fit a tick" if key in self._withheld else None
        )

    def _complain(self, node: str, cause: str) -> None:
        if node not in self._complained:
            self._complained.add(node)
            log.warning("ignoring a progress report, and any more like it", node=node, cause=cause)
