"""The graph of one tick: circuits and fixed links, and the room that is left on them."""

import cython

from controller.core.arrays.columns import (
    MOST_BYTES,
    Bytes,
    Ints,
    Longs,
    grow,
    new_bytes,
    new_ints,
    new_longs,
)
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports


@cython.final
@cython.cclass
class Links:
    """All that joins two nodes counts as one link. Links are numbered from 1.

    Room belongs to arcs. Link `n` has the arc `2 * n`, and if it is duplex, `2 * n + 1` for the way from its
    pair's node `b` to `a`. So `arc ^ flip` is the way back.
    """

    def __init__(self, network: Network, pairs: Pairs, ports: Ports) -> None:
        nodes: int = pairs.nodes
        most: int = len(ports.pair) + pairs.fixed_count
        self.flip: int = network.duplex
        self.count: int = 0
        self.pair: Ints = new_ints(most)
        self.capacity_bytes: Longs = new_longs(most)
        """These two are by link."""
        self.room_bytes: Longs = new_longs(2 * most)
        self.first: Ints = new_ints(nodes + 1)
        """By node: where its links begin in the next two columns. They end where the next node's begin."""
        self.peer: Ints = new_ints(2 * most)
        self.arc: Ints = new_ints(2 * most)
        self.open_arcs: Ints = new_ints(nodes)
        """By node: how many of its arcs have room."""
        self.is_closed: Bytes = new_bytes(nodes)
        """By node: whether nothing may move to it, from it or through it."""
        self._link: Ints = new_ints(0)
        """By pair."""
        self._pairs: Pairs = pairs
        self._ports: Ports = ports

    def of(self, pair: int) -> int:
        """The pair's link, or 0."""
        return self._link[pair] if pair < len(self._link) else 0

    def between(self, node: int, peer: int) -> int:
        """The arc from `node` to `peer`, or 0."""
        link: int = self.of(self._pairs.find(node, peer))
        return 2 * link + (self.flip if node > peer else 0) if link else 0

    def survey(self, tick: int) -> None:
        """Take the links as they are now, empty. Those that carry nothing in `tick` are left out."""
        pairs: Pairs = self._pairs
        if len(self._link) < pairs.capacity:
            grow(self, ["_link"], pairs.capacity)
        for link in range(1, self.count + 1):
            self._link[self.pair[link]] = 0
        self.count = 0
        for node in range(pairs.nodes):
            self.open_arcs[node] = 0
        for pair in range(1, pairs.fixed_count + 1):
            self._add(pair, tick)
        for index in range(self._ports.joined.count):
            if self._ports.joined.items[index] > pairs.fixed_count:
                self._add(self._ports.joined.items[index], tick)
        end: int = 0
        for node in range(pairs.nodes):
            end += self.open_arcs[node] >> self.flip
            self.first[node] = end
        self.first[pairs.nodes] = end
        for link in range(1, self.count + 1):
            self._list(pairs.a[self.pair[link]], pairs.b[self.pair[link]], 2 * link)
            self._list(pairs.b[self.pair[link]], pairs.a[self.pair[link]], 2 * link + self.flip)

    def widen(self, ticks: float) -> None:
        """Give the empty links the room of so many ticks."""
        for link in range(1, self.count + 1):
            room_bytes: int = int(min(self.capacity_bytes[link] * ticks, float(MOST_BYTES)))
            self.room_bytes[2 * link] = self.room_bytes[2 * link + self.flip] = room_bytes

    def use(self, arc: int, size_bytes: int) -> None:
        self.room_bytes[arc] -= size_bytes
        if size_bytes and not self.room_bytes[arc]:
            self.open_arcs[self._pairs.a[self.pair[arc >> 1]]] -= 1
            self.open_arcs[self._pairs.b[self.pair[arc >> 1]]] -= 1

    def used_bytes(self, link: int) -> int:
        """In the direction that carries more."""
        return self.capacity_bytes[link] - min(
            self.room_bytes[2 * link], self.room_bytes[2 * link + self.flip]
        )

    def _add(self, pair: int, tick: int) -> None:
        a, b = self._pairs.a[pair], self._pairs.b[pair]
        size_bytes: int = min(self._pairs.fixed_bytes(pair) + self._ports.pair_bytes(pair, tick), MOST_BYTES)
        if size_bytes and not self.is_closed[a] and not self.is_closed[b]:
            self.count += 1
            link: int = self.count
            self._link[pair], self.pair[link], self.capacity_bytes[link] = link, pair, size_bytes
            self.room_bytes[2 * link] = self.room_bytes[2 * link + self.flip] = size_bytes
            self.open_arcs[a] += 1 + self.flip
            self.open_arcs[b] += 1 + self.flip

    def _list(self, node: int, peer: int, arc: int) -> None:
        self.first[node] -= 1
        self.peer[self.first[node]] = peer
        self.arc[self.first[node]] = arc
