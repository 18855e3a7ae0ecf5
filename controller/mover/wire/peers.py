"""Where the other movers are, and which keys are theirs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.config.values import Address
from controller.mover.wire.frames import FrameError
from controller.protocol.grants import Card
from controller.protocol.instances import instance_id


class Hop(NamedTuple):
    node: str
    address: Address
    is_relay: bool
    instance: str = ""


class Peers:
    """An address that was `given` wins over one that is published, and that over one of the `defaults`.

    The movers of a pool are found only at the addresses that they publish.
    """

    def __init__(self, given: Mapping[str, Address], defaults: Mapping[str, Address]) -> None:
        self.cards: dict[str, Card] = {}
        """Of the nodes that this tick's grants concern. For a pool, that of its first mover."""
        self.restarted: set[str] = set()
        """Those whose key is new in this tick."""
        self._given, self._defaults = given, defaults
        self._pooled: dict[str, dict[str, Card]] = {}
        self._fingerprints: dict[str, str] = {}

    def update(self, cards: Iterable[tuple[str, Card]], pooled: Iterable[tuple[str, Card]] = ()) -> None:
        self.cards, self._pooled = {}, {}
        self.add(cards, pooled)
        now = {node: card.fingerprint for node, card in self.cards.items()}
        self.restarted = {node for node, key in now.items() if self._fingerprints.get(node, key) != key}
        self._fingerprints |= now

    def add(self, cards: Iterable[tuple[str, Card]], pooled: Iterable[tuple[str, Card]]) -> None:
        self.cards.update(cards)
        for node, card in pooled:
            self._pooled.setdefault(node, {})[instance_id(card.fingerprint)] = card

    def card(self, node: str, instance: str = "") -> Card | None:
        """That of the node's first mover, unless `instance` names another."""
        pool = self._pooled.get(node)
        return (pool and pool.get(instance)) or self.cards.get(node)

    def has_key(self, node: str, fingerprint: str) -> bool:
        card = self.card(node, instance_id(fingerprint))
        return card is not None and card.fingerprint == fingerprint

    def address(self, node: str, instance: str = "") -> Address | None:
        given, card = None if node in self._pooled else self._given.get(node), self.card(node, instance)
        return given or (Address(card.host, card.port) if card else self._defaults.get(node))

    def next_hop(self, nodes: Sequence[str], last_instance: str = "") -> Hop:
        """The first that runs this mover. Any before it must forward packets by their own means."""
        for node in nodes:
            instance = last_instance if node == nodes[-1] else ""
            if (card := self.card(node, instance)) and (address := self.address(node, instance)):
                return Hop(node, address, node != nodes[-1], instance_id(card.fingerprint))
        raise FrameError("no later node of its path has published an address")
