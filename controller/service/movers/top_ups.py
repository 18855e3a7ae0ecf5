"""Gives the room that a lit link has left to the transfers that wait for it, without waiting for the tick."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from controller.protocol.grants import packed_bytes
from controller.protocol.messages import encode
from controller.protocol.permits import Orders, TopUp
from controller.service.bus.bus import Bus
from controller.service.ledger.ledger import Ledger
from controller.service.movers.grant_budget import Offer, Route
from controller.service.movers.granting import Granting
from controller.service.movers.paces import paces_of
from controller.service.movers.presence import Presences
from controller.service.movers.stale_counts import StaleCounts

_ENVELOPE_BYTES = 600
"""With one pace, whose two names may be long."""


class TopUps:
    def __init__(
        self,
        ledger: Ledger,
        bus: Bus,
        presences: Presences,
        memories: Mapping[str, StaleCounts],
        granting: Granting,
    ) -> None:
        self._ledger, self._bus, self._presences = ledger, bus, presences
        self._memories, self._granting = memories, granting
        self.begin_tick(0, 0.0)

    def begin_tick(self, tick: int, seconds_left: float) -> None:
        self._tick, self._numbers, self._began = tick, itertools.count(1), self._ledger.timeline.now()
        self._ends = self._began + seconds_left

    def publish(self) -> dict[Route, list[str]]:
        """Return the transfers that were granted."""
        engine, now, granted = self._ledger.engine, self._ledger.timeline.now(), {}
        wanted = engine.spare_grants((self._ends - now) / engine.network.tick_seconds)
        routes = {
            route
            for route in {(each.src, each.dst) for each in wanted}
            if self._presences.take_top_ups(route)
        }
        offers = self._granting.offers(
            (
                each
                for each in wanted
                if (each.src, each.dst) in routes and each.key not in self._memories[each.dst].old_counts
            ),
            {},
        )
        for route, wanting in offers.items():
            granted[route] = [offer.key for offer in self._tell(route, wanting, now - self._began)]
        return granted

    def _tell(self, route: Route, offers: Sequence[Offer], elapsed_seconds: float) -> list[Offer]:
        presences, topics, told = self._presences, [self._bus.topics.grant(node) for node in route], []
        cards = [presences.cards([node]) for node in route]
        room = min(map(self._ledger.config.bus.room_for_payload, topics)) - _ENVELOPE_BYTES
        for part in _parts(offers, room - max(map(packed_bytes, cards))):
            grants = [offer.grant for offer in part]
            paces = list(paces_of(grants, self._ledger, elapsed_seconds).values())
            more = TopUp(self._tick, next(self._numbers), paces=paces)
            for offer in part:
                self._ledger.engine.grant_more(offer.key, offer.grant.bytes)
            self._granting.note_announced(part)
            self._granting.withheld.difference_update(offer.key for offer in part)
            to_receiver = replace(more, incoming=grants, peers=cards[0][0], pooled=cards[0][1])
            to_sender = replace(more, grants=grants, peers=cards[1][0], pooled=cards[1][1])
            self._bus.tell(topics[1], encode(Orders(top_up=to_receiver)))
            self._bus.tell(topics[0], encode(Orders(top_up=to_sender)))
            told += part
        return told


def _parts(offers: Sequence[Offer], max_bytes: int) -> Iterator[list[Offer]]:
    """One that fits no message waits for the tick."""
    part: list[Offer] = []
    room = max_bytes
    for offer in offers:
        if offer.packed_bytes > room and part:
            yield part
            part, room = [], max_bytes
        if offer.packed_bytes <= room:
            part.append(offer)
            room -= offer.packed_bytes
    if part:
        yield part
