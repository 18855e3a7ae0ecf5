"""Turns a tick's plan into each node's message of grants."""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap

import numpy as np
from msgspec.structs import replace

from controller.core.link_loads import Path
from controller.core.spare_room import MOST_RUNNING
from controller.core.transfers.batches import Batch, Transfer
from controller.core.transfers.holds import Cause
from controller.protocol.files import FileCopy
from controller.protocol.grants import (
    ENVELOPE_BYTES,
    MAX_PARTS,
    PACING,
    PARTS,
    POOLS,
    Grants,
    Share,
    encode_grants,
    needs_of,
    packed_bytes,
)
from controller.protocol.paths import Pace
from controller.service.bus.bus import Bus
from controller.service.ledger.ledger import Ledger
from controller.service.movers.abilities import Unserved
from controller.service.movers.file_window import FileWindow
from controller.service.movers.grant_budget import Offer, Route, ration
from controller.service.movers.paces import paces_of, paths_of
from controller.service.movers.path_order import PathOrder
from controller.service.movers.placing import Placing
from controller.service.movers.presence import Presences
from controller.service.movers.relay_tickets import RelayTickets, nodes_after
from controller.service.movers.stale_counts import StaleCounts
from controller.service.movers.stalls import Stalls
from controller.service.movers.tracking import Tracker

_BYTES_PER_NODE = 4 * 2**20
"""In one tick, for a mover that takes its grants in parts."""
_SETTLE_TICKS, _SETTLE_SECONDS = 2, 1.0
"""After a file's last bytes were granted, by when a receiver that needs no permit should have reported it."""


class Granting:
    def __init__(
        self,
        ledger: Ledger,
        bus: Bus,
        presences: Presences,
        tracker: Tracker,
        memories: Mapping[str, StaleCounts],
        stalls: Stalls,
        unserved: Unserved,
        order: PathOrder,
    ) -> None:
        self._ledger, self._bus, self._presences, self._tracker = ledger, bus, presences, tracker
        self._memories, self._stalls, self._unserved, self._order = memories, stalls, unserved, order
        self.withheld: set[str] = set()
        """Those that the plan granted, and that the movers were not told of."""
        self.window = FileWindow(ledger.engine.network.tick_seconds)
        self._placing = Placing(presences)
        self._ticket_secret = secrets.token_bytes(16)

    def publish(self, tick: int, seconds_left: float) -> dict[Route, list[str]]:
        """Return the transfers that were granted."""
        outgoing: defaultdict[str, list[Offer]] = defaultdict(list)
        incoming: defaultdict[str, list[Offer]] = defaultdict(list)
        granted = self._grant_what_fits()
        for (src, dst), offers in granted.items():
            outgoing[src] += offers
            incoming[dst] += offers
            self.note_announced(offers)
        grants = [offer.grant for offers in granted.values() for offer in offers]
        relays, paces = RelayTickets(grants, self._ticket_secret), paces_of(grants, self._ledger)
        for node in self._presences.addressees():
            message = self._message(
                node, tick, max(0.0, seconds_left), outgoing[node], incoming[node], relays, paces
            )
            for payload in encode_grants(message, self._room_in_message(node) + ENVELOPE_BYTES):
                self._bus.tell(self._bus.topics.grant(node), payload)
        return {route: [offer.key for offer in offers] for route, offers in granted.items()}

    def offers(
        self, transfers: Iterable[Transfer], paths: Mapping[str, list[Path]]
    ) -> dict[Route, list[Offer]]:
        """For their `granted_bytes`. Those that their movers must not be told of are `withheld`."""
        engine, tracker, presences = self._ledger.engine, self._tracker, self._presences
        offers: defaultdict[Route, list[Offer]] = defaultdict(list)
        limits: dict[Route, tuple[int, int, tuple[str, str], str | None, bool]] = {}
        files, full = self._ledger.files.unfinished, set[Route]()
        for transfer in transfers:
            if (route := (transfer.src, transfer.dst)) in full and transfer.key in files:
                self.withheld.add(transfer.key)
                continue
            if route not in limits:
                limits[route] = (
                    engine.circuits_between(*route),
                    min(map(self._room_in_message, route)),
                    (presences.assignee(route[0]), presences.assignee(route[1])),
                    self._unserved.reason(route, ()),
                    any(len(presences.assignees(node)) > 1 for node in route),
                )
            circuits, largest, assignees, unable, has_pool = limits[route]
            file, assignment = files.get(transfer.key), None
            if file and self.window.room(route) <= 0:
                full.add(route)
                self.withheld.add(transfer.key)
                continue
            tracked = tracker.of(transfer)
            if file and not self._may_grant(transfer, file, assignees[1], unable):
                self.withheld.add(transfer.key)
                continue
            if file and has_pool:
                relays = {node for nodes, _ in paths.get(transfer.key, ()) for node in nodes[1:-1]}
                assignees = self._placing.ends(transfer, tracked.assignment, relays)
            if file and any(assignees):
                assignment = tracker.assign(transfer, *assignees)
            grant = tracker.grant(transfer, circuits, assignment)
            if transfer.key in paths:
                grant = replace(grant, paths=tuple(starmap(Share, paths[transfer.key])))
            if (size := packed_bytes(grant)) <= largest:
                offers[route].append(Offer(transfer.key, grant, size))
                if file:
                    self.window.note_grant(route)
            else:
                self.withheld.add(transfer.key)
                self._stalls.set_aside(transfer.key, route, "its grant is larger than bus.max_message_size")
        return offers

    def _grant_what_fits(self) -> dict[Route, Sequence[Offer]]:
        engine, self.withheld = self._ledger.engine, set()
        self._placing.begin_tick()
        self.window.begin_tick()
        paths = engine.paths()
        offers = self.offers(self._first_of_each_route(engine.grants(), paths), paths)
        nodes = {node for route in offers for node in route}
        granted = ration(offers, {node: self._room_for_grants(node) for node in nodes})
        for route, wanted in offers.items():
            self.withheld.update(offer.key for offer in wanted[len(granted.get(route, ())) :])
        engine.revoke_grants(self.withheld)
        return granted

    def _first_of_each_route(self, planned: Batch, paths: Mapping[str, list[Path]]) -> Batch:
        """Top-ups start the others as these complete. Otherwise each would be told again in many ticks."""
        if len(planned) <= MOST_RUNNING or not self._ledger.engine.policy.packing:
            return planned
        names, is_told = planned.node_names, np.ones(len(planned), bool)
        routes = planned.src.astype(np.int64) * len(names) + planned.dst
        numbers, counts = np.unique(routes, return_counts=True)
        for number in numbers[counts > MOST_RUNNING].tolist():
            later = np.flatnonzero(routes == number)[MOST_RUNNING:]
            route, keys = [names[node] for node in divmod(number, len(names))], planned[later].keys
            if self._presences.take_top_ups(route) and paths.keys().isdisjoint(keys):
                is_told[later] = False
                self.withheld.update(keys)
        return planned[is_told]

    def _may_grant(self, transfer: Transfer, file: FileCopy, receiver: str, unable: str | None) -> bool:
        key, tracked, needs = transfer.key, self._tracker.of(transfer), needs_of(file)
        if tracked.seal or tracked.failure or tracked.trouble:
            return False
        if unable or (needs and self._unserved.reason(tracked.route, needs)):
            self._unserved.hold(key, tracked.route, needs)
            return False
        if not receiver and not self._order.is_first(key, transfer.dst):
            self._tracker.hold(key, Cause.PATH_IN_USE)
            return False
        return True

    def note_announced(self, offers: Sequence[Offer]) -> None:
        ledger = self._ledger
        settled = ledger.timeline.now() + _SETTLE_TICKS * ledger.engine.network.tick_seconds + _SETTLE_SECONDS
        for key, grant, _ in offers:
            tracked = self._tracker.records[key]
            tracked.is_announced = True
            if grant.file and not (grant.assignment and grant.assignment.receiver):
                tracked.granted_bytes = max(tracked.granted_bytes, grant.received) + grant.bytes
                if tracked.granted_bytes >= grant.size:
                    ledger.files.unsettled[key] = settled

    def _message(
        self,
        node: str,
        tick: int,
        seconds_left: float,
        outgoing: list[Offer],
        incoming: list[Offer],
        relays: RelayTickets,
        paces: Mapping[tuple[str, ...], Pace],
    ) -> Grants:
        lists = [[offer.grant for offer in offers] for offers in (outgoing, incoming)]
        sizes = {offer.key: offer.packed_bytes for offer in incoming}
        standings = self._presences.standings(node)
        finished, room = [], self._room_in_tick(node)
        own_relays, own_paces, others = relays.at(node, room // 6), [], set()
        if self._presences.card(node):
            others = {grant.dst for grant in lists[0]} | {grant.src for grant in lists[1]}
            others |= nodes_after(node, own_relays)
        if self._presences.can(node, PACING):
            own_paths = sorted(
                {nodes for grants in lists for grant in grants for nodes, _ in paths_of(grant)}
            )
            own_paces = [
                paces[nodes] for nodes in dict.fromkeys([*own_paths, *(each.nodes for each in own_relays)])
            ]
            # It may have to connect to the node before it.
            others.update(each for nodes in own_paths if nodes[-1] == node for each in nodes[:-1])
        peers, pooled = self._presences.cards(sorted(others))
        room -= sum(map(packed_bytes, [*own_relays, *peers, *standings, *own_paces, *pooled]))
        if memory := self._memories.get(node):
            if not self._presences.can(node, PARTS):
                lists = [[replace(grant, serial=0) for grant in grants] for grants in lists]
                memory.keep(sizes, room * 2 // 3)
            used = sum(sizes.values()) + sum(offer.packed_bytes for offer in outgoing)
            finished = memory.take_finished(room - used, sizes)
        return Grants(
            tick,
            seconds_left,
            lists[0],
            lists[1],
            finished,
            relays=own_relays,
            peers=peers,
            standings=standings,
            paces=own_paces,
            pooled=pooled if self._presences.can(node, POOLS) else [],
        )

    def _room_in_message(self, node: str) -> int:
        return self._ledger.config.bus.room_for_payload(self._bus.topics.grant(node)) - ENVELOPE_BYTES

    def _room_in_tick(self, node: str) -> int:
        room = self._room_in_message(node)
        # At worst, parts are half empty.
        return min(_BYTES_PER_NODE, room * (MAX_PARTS // 2 - 1)) if self._presences.can(node, PARTS) else room

    def _room_for_grants(self, node: str) -> int:
        """Grants give way to `finished`, so that a mover forgets as fast as it learns. Neither can starve."""
        room = self._room_in_tick(node)
        return max(room // 3, min(room * 2 // 3, room - self._memories[node].finished_bytes))
