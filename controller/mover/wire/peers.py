"""Where the other movers are, and which keys are theirs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.config.values import Address
from controller.mover.wire.frames import FrameError
from controller.protocol.grants import Card


class Hop(NamedTuple):
    node: str
    address: Address
    is_relay: bool


class Peers:
    """An address that was `given` wins over one that is published, and that over one of the `defaults`."""

    def __init__(self, given: Mapping[str, Address], defaults: Mapping[str, Address]) -> None:
        self.cards: dict[str, Card] = {}
        """Of those that this tick's grants concern."""
        self.restarted: set[str] = set()
        """Those whose key is new in this tick."""
        self._given, self._defaults = given, defaults
        self._fingerprints: dict[str, str] = {}

    def update(self, cards: Iterable[tuple[str, Card]]) -> None:
        self.cards = dict(cards)
        now = {node: card.fingerprint for node, card in self.cards.items()}
        self.restarted = {node for node, key in now.items() if self._fingerprints.get(node, key) != key}
        self._fingerprints |= now

    def address(self, node: str) -> Address | None:
        card = self.cards.get(node)
        return self._given.get(node) or (Address(card.host, card.port) if card else self._defaults.get(node))

    def next_hop(self, nodes: Sequence[str]) -> Hop:
        """The first that runs this mover. Any before it must forward packets by their own means."""
        for node in nodes:
            if node in self.cards and (address := self.address(node)):
                return Hop(node, address, node != nodes[-1])
        raise FrameError("no later node of its path has published an address")
