"""Which nodes have a live mover, and what it can do. The work grows with the movers, not the nodes."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import structlog

from controller.protocol.grants import PARTS, RELAY, Card
from controller.service.ledger.ledger import Ledger

_CALLS_PER_TICK = 256
_RELAY_SECONDS = 1.0
"""A relay reports more often than this, since the transfers of others stop with it."""
_AVOID_SECONDS, _AVOID_TICKS = 60.0, 30

log = structlog.get_logger()


@dataclass(slots=True)
class Presence:
    first_tick: int
    """In which this daemon first heard it."""
    heard: float = -math.inf
    heard_without_abilities: float = -math.inf
    abilities: tuple[str, ...] = ()
    card: Card | None = None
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
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._ticks_to_listen = 2 if ledger.marks.last_position else 0
        """A mover may still count for transfers that ended before this daemon led. It shows that in its
        answer to a message, so its first is one without grants."""
        self.live: dict[str, Presence] = {}
        self._known: dict[str, Presence] = {}
        self._names: Collection[str] = {}
        self._silent: dict[str, str] = {}
        self._in_use, self._all = _Rota(), _Rota()

    def hear(self, node: str, abilities: tuple[str, ...], card: Card | None) -> None:
        tick = self._ledger.marks.tick
        presence = self.live[node] = self._known.setdefault(node, Presence(tick))
        presence.heard = self._ledger.timeline.now()
        if abilities:
            presence.abilities, presence.card = abilities, card
        else:
            presence.heard_without_abilities = presence.heard

    def lose(self, node: str) -> None:
        """Its mover has left the broker. It is silent from now, not from the timeout."""
        if self.live.pop(node, None):
            self._silent[node] = _silence(node)

    def avoid(self, relay: str, witness: str) -> None:
        """It reaches the broker, but another mover cannot reach it."""
        now = self._ledger.timeline.now()
        if (presence := self.live.get(relay)) and presence.avoided_until < now:
            presence.avoided_until = now + max(
                _AVOID_SECONDS, _AVOID_TICKS * float(self._ledger.config.network.tick_seconds)
            )
            log.warning("routing round a relay that cannot be connected to", relay=relay, tried_by=witness)

    def card(self, node: str) -> Card | None:
        return self.live[node].card if self.can(node, PARTS) else None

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
        if presence is None or ability not in presence.abilities:
            return False
        return presence.heard_without_abilities < presence.heard - self._timeout_seconds()

    def silent(self) -> Mapping[str, str]:
        """The nodes that get no circuits, with the reason."""
        if self._names is not self._ledger.config.nodes:
            self._names = self._ledger.config.nodes
            self._silent = {node: _silence(node) for node in self._names}
            self.live = {node: each for node, each in self.live.items() if node in self._names}
        since = self._ledger.timeline.now() - self._timeout_seconds()
        for node, presence in list(self.live.items()):
            if presence.heard < since:
                del self.live[node]
                self._silent[node] = _silence(node)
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


def _silence(node: str) -> str:
    return f"the mover at {node} is silent"
