"""Hands grants to one sender for each way, and keeps the senders that may soon be needed again."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import structlog

from controller.mover.plain.sender import Sender as PlainSender
from controller.mover.send.connection import LEAST_FRAME_BYTES
from controller.mover.send.sender import Means, Sender
from controller.mover.send.ways import Way, sort_by_way
from controller.mover.wire.frames import MAX_FRAME_BYTES, WARM_SECONDS
from controller.mover.wire.peers import Peers
from controller.protocol.grants import Grant, Grants
from controller.protocol.paths import Pace, PeerNote
from controller.protocol.permits import TopUp

_ALL_FRAMES_BYTES = 2**24
_MOST_WARM_STREAMS = 256

log = structlog.get_logger()


class Dispatch:
    def __init__(self, peers: Peers, means: Means) -> None:
        self._peers, self._means = peers, means
        self._senders: dict[Way, tuple[Sender, asyncio.Task[None]]] = {}
        self._plain: dict[str, tuple[PlainSender, asyncio.Task[None]]] = {}
        self._unknown_peers: set[str] = set()
        self._tick_ends = 0.0

    def hand_out(self, message: Grants, group: asyncio.TaskGroup) -> None:
        self._tick_ends = time.monotonic() + message.seconds_left
        ways = sort_by_way(message.grants, message.relays, self._peers)
        with self._means.departures.lock:
            for sender, _ in self._senders.values():
                sender.begin_tick(message.tick, message.seconds_left)
            self._retire(ways)
            self._means.departures.expect(message.grants, self._peers.restarted)
            self._grant(message.tick, 0, ways, message.paces, group)
        plain: defaultdict[str, list[Grant]] = defaultdict(list)
        for grant in message.grants:
            if not grant.file and grant.dst not in self._peers.cards:
                plain[grant.dst].append(grant)
        self._hand_out_plain(message.tick, plain, group)

    def top_up(self, more: TopUp, group: asyncio.TaskGroup) -> None:
        ways = sort_by_way(more.grants, (), self._peers)
        with self._means.departures.lock:
            self._means.departures.expect_more(more.grants)
            self._grant(more.tick, more.number, ways, more.paces, group)

    def notes(self) -> list[PeerNote]:
        """One for each peer, from the ways that were last used for it. Troubles come first."""
        senders = sorted((sender for sender, _ in self._senders.values()), key=lambda each: each.granted_at)
        found = [(sender.note(), sender.granted_in_tick) for sender in senders]
        last_ticks = {note.node: tick for note, tick in found}
        current = [
            note for note, tick in found if tick == last_ticks[note.node] and note != PeerNote(note.node)
        ]
        notes: dict[str, PeerNote] = {}
        for note in sorted(current, key=lambda each: (not each.problem, not each.short_buffer)):
            notes.setdefault(note.node, note)
        return list(notes.values())

    def stop(self) -> None:
        for way in list(self._senders):
            self._stop(way)
        while self._plain:
            self._plain.popitem()[1][1].cancel()

    def _grant(
        self,
        tick: int,
        top_up: int,
        ways: Mapping[Way, Sequence[tuple[Grant, int]]],
        paces: Iterable[Pace],
        group: asyncio.TaskGroup,
    ) -> None:
        by_path = {pace.nodes: pace for pace in paces}
        for way, shares in ways.items():
            if way not in self._senders:
                sender = Sender(way, self._means)
                sender.begin_tick(tick, max(0.0, self._tick_ends - time.monotonic()))
                self._senders[way] = sender, group.create_task(sender.run(), name=f"way {way.nodes}")
            self._senders[way][0].grant(top_up, shares, by_path.get(way.nodes))
        busy = [sender for sender, _ in self._senders.values() if sender.is_granted]
        streams = sum(max(sender.streams_wanted, sender.stream_count) for sender in busy)
        for sender in busy:
            sender.limit_frames(max(LEAST_FRAME_BYTES, min(_ALL_FRAMES_BYTES // streams, MAX_FRAME_BYTES)))

    def _retire(self, granted: Mapping[Way, object]) -> None:
        """A released mover closes a connection that has no grant, so only the others stay warm."""
        since, room = time.monotonic() - WARM_SECONDS, _MOST_WARM_STREAMS
        idle = [(way, sender) for way, (sender, _) in self._senders.items() if way not in granted]
        for way, sender in sorted(idle, key=lambda each: -each[1].granted_at):
            room -= max(1, sender.stream_count)
            if not way.takes_streams or sender.granted_at < since or room < 0:
                self._stop(way)

    def _stop(self, way: Way) -> None:
        sender, task = self._senders.pop(way)
        sender.close()
        task.cancel()

    def _hand_out_plain(
        self, tick: int, by_peer: Mapping[str, list[Grant]], group: asyncio.TaskGroup
    ) -> None:
        for peer in self._plain.keys() - by_peer.keys():
            self._plain.pop(peer)[1].cancel()
        for peer, grants in by_peer.items():
            if address := self._peers.address(peer):
                if peer not in self._plain:
                    sender = PlainSender(peer, address, self._means.totals)
                    self._plain[peer] = sender, group.create_task(sender.run(), name=f"to {peer}")
                self._plain[peer][0].grant(tick, grants)
            elif peer not in self._unknown_peers:
                self._unknown_peers.add(peer)
                log.error("cannot send to a node whose address is not known: give it with --peer", peer=peer)
