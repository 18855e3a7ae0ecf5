"""The pairs of nodes that have work or links."""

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
    roomy,
)
from controller.core.arrays.containers import Index, Rows, hash_code
from controller.core.fabric.network import Network

_COLUMNS = (
    *("a", "b", "_users", "turn", "path_turn", "is_changed", "is_barred", "circuits", "oldest", "youngest"),
    *("claims", "new", "pinned", "still_dark", "blocked", "last_new", "next_lit", "is_known", "is_claimant"),
)


@cython.final
@cython.cclass
class Pairs:
    """There are too many possible pairs to keep them all, so a pair has a row only while it is in `use`."""

    def __init__(self, network: Network) -> None:
        self.nodes: int = len(network.degrees)
        self.capacity: int = 16
        """Every row is below this."""
        self.a: Ints = new_ints(16)
        self.b: Ints = new_ints(16)
        """The numbers of the two nodes, with `a < b`."""
        self.turn: Ints = new_ints(16)
        self.path_turn: Ints = new_ints(16)
        """If it has work, its spots in the `PairOrder` for ports and in those for paths."""
        self.is_barred: Bytes = new_bytes(16)
        """Whether it has work, but no circuit can join its nodes."""
        self.is_changed: Bytes = new_bytes(16)
        """Whether the `Backlog` has yet to move its turn."""
        self.circuits: Ints = new_ints(16)
        self.oldest: Ints = new_ints(16)
        self.youngest: Ints = new_ints(16)
        """These three belong to `Ports`: how many circuits it has, and the ends of their chain."""
        self.claims: Ints = new_ints(16)
        """The circuits that it was given in this tick, lit or new. `Claims` keeps this and the rest."""
        self.new: Ints = new_ints(16)
        """Those of them that must be set up."""
        self.pinned: Ints = new_ints(16)
        """The circuits that it keeps unasked, because they have not carried their first bytes."""
        self.still_dark: Ints = new_ints(16)
        """Those of them that carry nothing in this tick either."""
        self.blocked: Ints = new_ints(16)
        """Its circuits that were found to have lost a port or a channel to earlier claims."""
        self.last_new: Ints = new_ints(16)
        """Its last row in `NewCircuits`."""
        self.next_lit: Ints = new_ints(16)
        """If not 0, it can claim none of its circuits that are older than this one."""
        self.is_known: Bytes = new_bytes(16)
        self.is_claimant: Bytes = new_bytes(16)
        self._users: Ints = new_ints(16)
        self._index: Index = Index()
        self._spare: Rows = Rows()
        self._rows_used: int = 1
        self.fixed_count: int = len(network.fixed_bytes)
        """The pairs that have a fixed link keep the rows from 1 to this one for good."""
        self._fixed_bytes: Longs = new_longs(self.fixed_count + 1)
        for (a, b), size_bytes in sorted(network.fixed_bytes.items()):
            pair = self.find_or_add(network.node_numbers[a], network.node_numbers[b])
            self._fixed_bytes[pair] = min(size_bytes, MOST_BYTES)
            self.use(pair)

    def fixed_bytes(self, pair: int) -> int:
        """What its fixed link carries in a tick, or 0."""
        return self._fixed_bytes[pair] if pair <= self.fixed_count else 0

    def key(self, pair: int) -> int:
        """Puts pairs in the order of their nodes' names."""
        return self.a[pair] * self.nodes + self.b[pair]

    def find(self, one: int, other: int) -> int:
        """The pair of these two nodes, or 0."""
        key: int = min(one, other) * self.nodes + max(one, other)
        pair: int = self._index.first(hash_code(key))
        while pair and self.key(pair) != key:
            pair = self._index.after(pair)
        return pair

    def find_or_add(self, one: int, other: int) -> int:
        """As `find`, but make a row if there is none. The caller must `use` it."""
        pair: int = self.find(one, other)
        if pair:
            return pair
        if self._spare.count:
            pair = self._spare.pop()
        else:
            pair = self._rows_used
            self._rows_used += 1
            if pair == self.capacity:
                self.capacity = roomy(pair)
                grow(self, _COLUMNS, self.capacity)
        self.a[pair] = min(one, other)
        self.b[pair] = max(one, other)
        self.is_barred[pair] = False
        self._index.add(pair, hash_code(self.key(pair)))
        return pair

    def use(self, pair: int) -> None:
        self._users[pair] += 1

    def stop_using(self, pair: int) -> None:
        self._users[pair] -= 1
        if not self._users[pair]:
            self._index.remove(pair)
            self._spare.append(pair)
