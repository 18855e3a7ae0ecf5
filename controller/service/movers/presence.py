"""Which nodes have a live mover, and what it can do. The work grows with the movers, not the nodes."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import structlog

from controller.filepaths import shown
from controller.protocol.grants import FILES, PACING, PARTS, PERMITS, RELAY, Card, ProgressEntry
from controller.protocol.instances import Standing
from controller.protocol.paths import PeerNote
from controller.service.ledger.ledger import Ledger
from controller.service.movers.seat import Instance, Seat

_CALLS_PER_TICK = 256
_RELAY_SECONDS = 1.0
"""A relay reports more often than this, since the transfers of others stop with it."""
_AVOID_SECONDS, _AVOID_TICKS = 60.0, 30

log = structlog.get_logger()


@dataclass(slots=True)
class Presence:
    first_tick: int
    """In which this daemon first heard it."""
    seat: Seat
    heard: float = -math.inf
    heard_without_abilities: float = -math.inf
    avoided_until: float = -math.inf


class _Rota:
    """Goes round a collection that may be replaced, or grow."""

    def __init__(self) -> None:
        self._left: list[str] = []

    def next_of(self, nodes: Collection[str]) -> Collection[str]:
        if len(nodes) <= _CALLS_PER_TICK:
            return nodes
        self._left = self._left or list(nodes)
        turn = self._left[-_CALLS_PER_TICK:]
        del self._left[-_CALLS_PER_TICK:]
        return turn


class Presences:
    def __init__(self, ledger: Ledger, has_begun_files: Callable[[str], bool]) -> None:
        self._ledger, self._has_begun_files, self._began = ledger, has_begun_files, ledger.timeline.now()
        self._ticks_to_listen = 2 if ledger.marks.last_position else 0
        """A mover may still count for transfers that ended before this daemon led. It shows that in its
        answer to a message, so its first is one without grants."""
        self.live: dict[str, Presence] = {}
        self._known: dict[str, Presence] = {}
        self._names: Collection[str] = {}
        self._silent: dict[str, str] = {}
        self._in_use, self._all = _Rota(), _Rota()

    def hear(self, node: str, first: ProgressEntry) -> bool:
        """Take in the first entry of a message. Return whether it is from a program that serves the node."""
        now = self._ledger.timeline.now()
        if (presence := self._known.get(node)) is None:
            seat = Seat(node, self._began, functools.partial(self._has_begun_files, node))
            seat.last_path = self._ledger.files.permitted_roots.get(node) or None
            presence = self._known[node] = Presence(self._ledger.marks.tick, seat)
        if first.can:
            instance = presence.seat.hear(first, now)
            presence.seat.decide(now, self._timeout_seconds())
            if instance is not presence.seat.holder:
                if presence.seat.holder is None and node not in self.live:
                    self._silent[node] = self._silence(node)
                return False
        else:
            presence.heard_without_abilities = now
        self.live[node], presence.heard = presence, now
        return True

    def lose(self, node: str, farewell: ProgressEntry) -> None:
        """A mover has left the broker. If it served the node, that is silent from now on."""
        if presence := self._known.get(node):
            was_pool = len(presence.seat.members) > 1
            presence.seat.lose(farewell)
            if was_pool:
                presence.seat.decide(self._ledger.timeline.now(), self._timeout_seconds())
            if presence.seat.holder is None and node in self.live:
                del self.live[node]
                self._silent[node] = self._silence(node)

    def holder(self, node: str) -> Instance | None:
        presence = self.live.get(node)
        return presence.seat.holder if presence else None

    def assignee(self, node: str, preferred: str = "") -> str:
        """The instance that file transfers are assigned to. Empty for a mover that knows no assignments."""
        members = self.assignees(node)
        return preferred if preferred in members else members[0] if members else ""

    def assignees(self, node: str) -> list[str]:
        """The same for all of a pool that are in service, beginning with its first."""
        holder = self.holder(node)
        if not (holder and holder.introduction and PERMITS in holder.abilities):
            return []
        return [holder.id, *(each.id for each in self.live[node].seat.members[1:] if not each.problem)]

    def root_path(self, node: str) -> str:
        """Of the mover that serves the node, or did last. It stays the same while files are under way."""
        return (self._known[node].seat.last_path if node in self._known else None) or ""

    def serving_instance(self, node: str) -> str:
        holder = self.holder(node)
        return holder.id if holder else ""

    def answers_for(self, node: str, instance: str) -> bool:
        """Whether an answer about files counts. Released movers sign none, so two of them get no hearing."""
        if (holder := self.holder(node)) is None or instance or holder.introduction:
            return holder is not None and instance == holder.id
        others = self.live[node].seat.instances.values()
        return not any(each.moves_files and not each.introduction for each in others if each is not holder)

    def standings(self, node: str) -> list[Standing]:
        return self._known[node].seat.standings() if node in self._known else []

    def notes(self, src: str, dst: str) -> list[PeerNote]:
        """What the movers that serve `src` last said about sending to `dst`."""
        members = self.live[src].seat.members if src in self.live else []
        return [note for each in members for note in each.notes if note.node == dst]

    def why_unconnected(self, src: str, dst: str) -> str | None:
        if problem := next((note.problem for note in self.notes(src, dst) if note.problem), None):
            return f"the mover at {src} {shown(problem.encode())}"
        return None

    def short_buffers(self) -> Counter[str]:
        """By setting: how many pairs of movers it keeps from their rate."""
        members = (each for presence in self.live.values() for each in presence.seat.members)
        return Counter(note.short_buffer for each in members for note in each.notes if note.short_buffer)

    def why_unable(self, node: str, needs: Collection[str] = ()) -> str | None:
        """To copy a file."""
        if not self.can(node, FILES) or not (holder := self.holder(node)):
            return f"the mover at {node} moves no files; run lightloom mover there with --root"
        if holder.introduction and (problem := holder.introduction.problem):
            return f"the mover at {node} is out of service: {shown(problem.encode())}"
        if lacking := [need for need in needs if need not in holder.abilities]:
            return f"the mover at {node} lacks the ability {lacking[0]}; upgrade it"
        return None

    def avoid(self, relay: str, witness: str) -> None:
        """It reaches the broker, but another mover cannot reach it."""
        now = self._ledger.timeline.now()
        if (presence := self.live.get(relay)) and presence.avoided_until < now:
            presence.avoided_until = now + max(
                _AVOID_SECONDS, _AVOID_TICKS * float(self._ledger.config.network.tick_seconds)
            )
            log.warning("routing round a relay that cannot be connected to", relay=relay, tried_by=witness)

    def card(self, node: str) -> Card | None:
        holder = self.holder(node)
        return holder.card if holder and self.can(node, PARTS) else None

    def cards(self, nodes: Iterable[str]) -> tuple[list[tuple[str, Card]], list[tuple[str, Card]]]:
        """Those of their first movers, and those of the others in their pools."""
        first = [(node, card) for node in nodes if (card := self.card(node))]
        others = ((node, each.card) for node, _ in first for each in self.live[node].seat.members[1:])
        return first, [(node, card) for node, card in others if card]

    def take_top_ups(self, nodes: Iterable[str]) -> bool:
        return all(self.can(node, PACING) and self.card(node) for node in nodes)

    def unable_to_relay(self) -> set[str]:
        """Among the nodes that are not silent."""
        now = self._ledger.timeline.now()
        return {
            node
            for node, each in self.live.items()
            if each.heard < now - _RELAY_SECONDS or each.avoided_until > now or not self.can(node, RELAY)
        }

    def can(self, node: str, ability: str) -> bool:
        """A node may run several programs. What one of them cannot do, the node cannot."""
        presence = self.live.get(node)
        if presence is None or presence.seat.holder is None or ability not in presence.seat.holder.abilities:
            return False
        return presence.heard_without_abilities < presence.heard - self._timeout_seconds()

    def silent(self) -> Mapping[str, str]:
        """The nodes that get no circuits, with the reason."""
        if self._names is not self._ledger.config.nodes:
            self._names = self._ledger.config.nodes
            self._silent = {node: self._silence(node) for node in self._names}
            self.live = {node: each for node, each in self.live.items() if node in self._names}
        since = self._ledger.timeline.now() - self._timeout_seconds()
        for node, presence in list(self.live.items()):
            if presence.heard < since:
                del self.live[node]
                self._silent[node] = self._silence(node)
            elif self._ledger.marks.tick >= presence.first_tick + self._ticks_to_listen:
                self._silent.pop(node, None)
        return self._silent

    def addressees(self) -> Iterator[str]:
        """Who gets a message now. Some movers speak only when spoken to, so the silent take turns."""
        names = self._ledger.config.nodes
        called = [*self._in_use.next_of(self._ledger.engine.node_names), *self._all.next_of(names)]
        return (node for node in dict.fromkeys([*self.live, *called]) if node in names)

    def _timeout_seconds(self) -> float:
        return float(self._ledger.config.scheduler.mover_timeout_seconds)

    def _silence(self, node: str) -> str:
        cause = self._known[node].seat.why_empty if node in self._known else ""
        return f"no mover serves {node}: {cause}" if cause else f"the mover at {node} is silent"
