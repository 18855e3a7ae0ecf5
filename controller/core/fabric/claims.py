"""The circuits that one tick has given out on one switch, and the smallest change that sets them up."""

import cython

from adapters.circuit import Circuit
from controller.core.arrays.columns import Ints, new_ints
from controller.core.arrays.containers import Rows
from controller.core.fabric.cabling import Route
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports

Change = tuple[list[Circuit], list[Circuit], list[Route]]
"""The circuits to remove, those to add, and on a fabric the routes of the added ones."""


@cython.cclass
class Claims:
    """On one switch a circuit fits if both its nodes have a free port, and it does not matter which."""

    def __init__(self, pairs: Pairs, ports: Ports) -> None:
        self.pairs: Pairs = pairs
        self.ports: Ports = ports
        self.tick: int = 0
        """On the clock by which `Ports` knows the ages of circuits."""
        self.free: Ints = new_ints(pairs.nodes)
        """By node: the ports that it has left."""
        self.claimants: Rows = Rows()
        """The pairs that have made a claim, though they may have released it."""
        self._known: Rows = Rows()
        """The pairs that this tick has touched."""
        self._short: Ints = new_ints(pairs.nodes)

    def begin(self, tick: int) -> None:
        self.tick = tick
        self.free[:] = self.ports.usable

    def know(self, pair: int) -> None:
        """Keep the pair's row until the tick ends."""
        if not self.pairs.is_known[pair]:
            self.pairs.is_known[pair] = True
            self._known.append(pair)
            self.pairs.use(pair)

    def end(self) -> None:
        pairs: Pairs = self.pairs
        while self._known.count:
            pair: int = self._known.pop()
            pairs.claims[pair] = pairs.new[pair] = pairs.pinned[pair] = pairs.still_dark[pair] = 0
            pairs.blocked[pair] = pairs.last_new[pair] = pairs.next_lit[pair] = 0
            pairs.is_known[pair] = pairs.is_claimant[pair] = False
            pairs.stop_using(pair)
        self.claimants.clear()

    def has_ports(self, pair: int) -> bool:
        """Whether both its nodes have a free port, and a circuit may join them."""
        pairs: Pairs = self.pairs
        return self.free[pairs.a[pair]] > 0 and self.free[pairs.b[pair]] > 0 and not pairs.is_barred[pair]

    def fits(self, pair: int) -> bool:
        """Whether `try_claim` would succeed."""
        return self.has_ports(pair)

    def lit_left(self, pair: int) -> int:
        """How many of its circuits the pair has not claimed, leaving out those known to be blocked."""
        pairs: Pairs = self.pairs
        taken: int = pairs.pinned[pair] + pairs.claims[pair] - pairs.new[pair]
        return pairs.circuits[pair] - pairs.blocked[pair] - taken

    def drop_blocked(self, pair: int) -> bool:
        """Make sure that the next claim is lit if `lit_left` says so. Return whether that has lowered it."""
        return False

    def try_claim(self, pair: int) -> bool:
        """Give the pair one more circuit if it fits: one of its lit ones if it can, and else a new one."""
        if not self.has_ports(pair):
            return False
        self.count_claim(pair, self.lit_left(pair) <= 0)
        return True

    def try_keep(self, pair: int) -> bool:
        """As `try_claim`, but never a new circuit."""
        self.drop_blocked(pair)
        return self.lit_left(pair) > 0 and self.try_claim(pair)

    def try_pin(self, circuit: int) -> bool:
        """Keep a circuit that has not carried its first bytes. That does not count as a claim."""
        pair: int = self.ports.pair[circuit]
        if not self.has_ports(pair):
            return False
        self.take_ports(pair, 1)
        self.pairs.pinned[pair] += 1
        self.pairs.still_dark[pair] += not self.ports.capacity_bytes(circuit, self.tick)
        return True

    def release(self, pair: int) -> None:
        """Take back one of the pair's claims: a new circuit if it has one."""
        self.pairs.claims[pair] -= 1
        self.pairs.new[pair] = max(0, self.pairs.new[pair] - 1)
        self.take_ports(pair, -1)

    def count_claim(self, pair: int, is_new: bool) -> None:
        self.take_ports(pair, 1)
        if not self.pairs.is_claimant[pair]:
            self.pairs.is_claimant[pair] = True
            self.claimants.append(pair)
        self.pairs.claims[pair] += 1
        self.pairs.new[pair] += is_new

    def take_ports(self, pair: int, count: int) -> None:
        self.free[self.pairs.a[pair]] -= count
        self.free[self.pairs.b[pair]] -= count
        self.know(pair)

    def rearrange(self) -> Change:
        """Give each pair its `claims` besides its `pinned` young circuits."""
        pairs: Pairs = self.pairs
        ports: Ports = self.ports
        removed, added, routes = ports.take_strays(), [], []
        is_short: bool = False
        for index in range(self.claimants.count):
            pair: int = self.claimants.items[index]
            more: int = pairs.new[pair]
            is_short |= self._need_ports(pairs.a[pair], more) | self._need_ports(pairs.b[pair], more)
        if is_short:
            self._evict(removed)
        for index in range(self.claimants.count):
            pair = self.claimants.items[index]
            self._short[pairs.a[pair]] = self._short[pairs.b[pair]] = 0
            for _ in range(pairs.new[pair]):
                added.append(ports.set_up(pair, 0, self.tick))
                if ports.has_fabric:
                    routes.append(ports.last_route())
        return removed, added, routes

    def _need_ports(self, node: int, more: int) -> bool:
        self._short[node] += more
        return self._short[node] > self.ports.empty[node]

    def _evict(self, removed: list[Circuit]) -> None:
        """Remove idle circuits until no node is short of ports. None of them could have stayed."""
        pairs: Pairs = self.pairs
        ports: Ports = self.ports
        for node in range(len(self._short)):
            if self._short[node]:
                self._short[node] -= ports.empty[node]
        help_both: Rows = Rows()
        help_one: Rows = Rows()
        for index in range(ports.joined.count):
            pair: int = ports.joined.items[index]
            a, b = pairs.a[pair], pairs.b[pair]
            if self._short[a] > 0 or self._short[b] > 0:
                circuit: int = pairs.oldest[pair]
                pinned: int = pairs.pinned[pair]
                claims: int = pairs.claims[pair]
                while circuit:
                    if pinned and ports.is_young(circuit, self.tick):
                        pinned -= 1
                    elif claims:
                        claims -= 1
                    elif self._short[a] > 0 and self._short[b] > 0:
                        self._relieve(circuit, 1)
                        help_both.append(circuit)
                    else:
                        help_one.append(circuit)
                    circuit = ports.younger[circuit]
        for index in range(help_one.count):
            circuit = help_one.items[index]
            if self._shortest_end(circuit) > 0:
                self._relieve(circuit, 1)
                removed.append(ports.remove(circuit))
        # The second round frees ports at far ends too, which can make a pick of the first needless.
        for index in range(help_both.count):
            circuit = help_both.items[index]
            if self._shortest_end(circuit) < 0:
                self._relieve(circuit, -1)
            else:
                removed.append(ports.remove(circuit))
        for node in range(len(self._short)):
            self._short[node] = 0
        ports.tidy()

    def _shortest_end(self, circuit: int) -> int:
        pair: int = self.ports.pair[circuit]
        return max(self._short[self.pairs.a[pair]], self._short[self.pairs.b[pair]])

    def _relieve(self, circuit: int, ports: int) -> None:
        self._short[self.pairs.a[self.ports.pair[circuit]]] -= ports
        self._short[self.pairs.b[self.ports.pair[circuit]]] -= ports
