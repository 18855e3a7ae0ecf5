"""Which circuit sits on which ports, and the smallest change that gives each pair what it claims."""

from collections.abc import Iterable, Mapping, Set

import cython
import numpy as np

from adapters.circuit import Circuit, Port
from controller.core.arrays.columns import MOST_BYTES, Ints, Longs, as_ints, new_ints, new_longs
from controller.core.arrays.containers import Rows
from controller.core.fabric.cabling import OutOfUse, Route
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs

LONG_AGO = -(2**61)
"""The tick in which a circuit was set up that is simply taken as lit."""


@cython.final
@cython.cclass
class Ports:
    """The engine's belief about the switch. Circuits are rows, and each pair's form a chain, oldest first."""

    def __init__(self, network: Network, pairs: Pairs) -> None:
        self.slot_bytes: int = min(network.slot_bytes, MOST_BYTES)
        self.first_bytes: int = min(network.first_bytes, MOST_BYTES)
        self.dark_ticks: int = min(network.dark_ticks, MOST_BYTES // 2)
        self._network = network
        self.names: list[str] = list(network.node_numbers)
        self._pairs: Pairs = pairs
        self._dead: Set[Port] = frozenset()
        self.out_of_use = OutOfUse()
        self._routes: dict[Circuit, Route] = {}
        self.strays: set[Circuit] = set()
        """Circuits on the switch that this network does not allow. The next change removes them."""

        degrees = np.array([network.degrees[name] for name in self.names], np.int32)
        self.usable: Ints = as_ints(degrees.copy())
        """By node: its ports that are not dead."""
        self.empty: Ints = new_ints(len(degrees))
        """By node: its usable ports that have no circuit."""
        self._first_port: Ints = as_ints(np.cumsum([0, *degrees]))
        self._empty_ports: Ints = new_ints(self._first_port[len(degrees)])
        """From each node's `_first_port` on, a stack of its empty ports."""
        self._short: Ints = new_ints(len(degrees))

        rows: int = len(self._empty_ports) // 2 + 1
        self.pair: Ints = new_ints(rows)
        self.set_up_in: Longs = new_longs(rows)
        self.younger: Ints = new_ints(rows)
        self._a_port: Ints = new_ints(rows)
        self._b_port: Ints = new_ints(rows)
        self._circuits: list[Circuit | None] = [None] * rows
        self._spare: Rows = Rows()
        for row in range(rows - 1, 0, -1):
            self._spare.append(row)
        self.young: Rows = Rows()
        """In the order of their setting up, the circuits that may not have carried bytes yet."""

        self.joined: Rows = Rows()
        """The pairs that have circuits, in the order in which they got them."""
        self.set_dead(frozenset())

    def capacity_bytes(self, circuit: int, tick: int) -> int:
        age: int = tick - self.set_up_in[circuit]
        if age > self.dark_ticks:
            return self.slot_bytes
        return self.first_bytes if age == self.dark_ticks else 0

    def is_young(self, circuit: int, tick: int) -> bool:
        """Whether it has carried no bytes before `tick`."""
        return tick - self.set_up_in[circuit] <= self.dark_ticks

    def pair_bytes(self, pair: int, tick: int) -> int:
        """What all circuits of a pair carry in `tick`."""
        total: int = 0
        circuit: int = self._pairs.oldest[pair]
        while circuit:
            total = min(total + self.capacity_bytes(circuit, tick), MOST_BYTES)
            circuit = self.younger[circuit]
        return total

    def rows_of(self, circuits: Set[Circuit]) -> list[int]:
        return [row for row, circuit in enumerate(self._circuits) if circuit in circuits]

    def circuits(self) -> set[Circuit]:
        return {circuit for circuit in self._circuits if circuit is not None}

    def routes(self) -> dict[Circuit, Route]:
        return {circuit: self._routes[circuit] for circuit in self.circuits() & self._routes.keys()}

    def set_out_of_use(self, parts: OutOfUse) -> None:
        self.out_of_use = parts

    def vacate(self, tick: int) -> dict[int, set[Circuit]]:
        """Forget every circuit, and return them by the tick of their setting up."""
        self.forget_ages(tick)
        young = set(self.young.copy().tolist())
        by_tick: dict[int, set[Circuit]] = {}
        for row in range(len(self._circuits)):
            if self.pair[row]:
                set_up_in = self.set_up_in[row] if row in young else LONG_AGO
                by_tick.setdefault(set_up_in, set()).add(self._remove(row))
        self._tidy()
        return by_tick

    def take_over(self, old: "Ports", by_tick: dict[int, set[Circuit]]) -> None:
        """Keep the circuits that `old` has vacated, at their ages, as far as this network allows."""
        self._dead = old._dead
        for tick in sorted(by_tick):
            self.adopt(by_tick[tick], old._routes, tick)
        self.strays = old.strays.union(*by_tick.values()) - self.circuits()
        self.set_dead(self._dead)

    def set_dead(self, ports: Set[Port]) -> None:
        """Keep new circuits off these ports. One that carries a circuit is evidently alive."""
        self._dead = frozenset(ports)
        taken = self._taken_ports()
        for node in range(len(self.names)):
            name = self.names[node]
            self.empty[node] = self.usable[node] = 0
            for port in range(self._first_port[node + 1] - self._first_port[node] - 1, -1, -1):
                if (name, port) in taken:
                    self.usable[node] += 1
                elif (name, port) not in ports:
                    self.usable[node] += 1
                    self._free_port(node, port)

    def forget(self, lost: Iterable[Circuit]) -> None:
        rows = {circuit: row for row, circuit in enumerate(self._circuits)}
        for circuit in lost:
            self._remove(rows[circuit])
        self._tidy()

    def adopt(self, found: Set[Circuit], routes: Mapping[Circuit, Route], tick: int) -> None:
        """Take on circuits that were not planned, as if they had been set up in `tick`."""
        self.strays = set()
        if not found:
            return
        self._routes.update(routes)
        network, taken = self._network, self._taken_ports()
        before: int = self._spare.count
        for circuit in sorted(found):
            fits = network.can_join(circuit.a, circuit.b)
            for node, port in circuit.ports:
                fits = fits and 0 <= port < network.degrees[node] and (node, port) not in taken
            if fits:
                taken.update(circuit.ports)
                pair = self._pairs.find_or_add(
                    network.node_numbers[circuit.a], network.node_numbers[circuit.b]
                )
                self._add(pair, circuit, tick)
            else:
                self.strays.add(circuit)
        if self._spare.count < before:
            self.set_dead(self._dead)

    def forget_ages(self, tick: int) -> None:
        """Leave in `young` only the circuits that have carried no bytes before `tick`."""
        kept: int = 0
        for index in range(self.young.count):
            circuit: int = self.young.items[index]
            if self.pair[circuit] and self.is_young(circuit, tick):
                self.young.items[kept] = circuit
                kept += 1
        self.young.count = kept

    def rearrange(self, claimants: Rows, tick: int) -> tuple[list[Circuit], list[Circuit]]:
        """Give each pair its `claims` besides its `pinned` young circuits. Return (remove, add)."""
        pairs: Pairs = self._pairs
        removed, added = sorted(self.strays), []
        if removed:
            self.strays = set()
        is_short: bool = False
        for index in range(claimants.count):
            pair: int = claimants.items[index]
            more: int = max(0, pairs.claims[pair] + pairs.pinned[pair] - pairs.circuits[pair])
            is_short |= self._need_ports(pairs.a[pair], more) | self._need_ports(pairs.b[pair], more)
        if is_short:
            self._evict(removed, tick)
        for index in range(claimants.count):
            pair = claimants.items[index]
            a, b = pairs.a[pair], pairs.b[pair]
            self._short[a] = self._short[b] = 0
            for _ in range(pairs.claims[pair] + pairs.pinned[pair] - pairs.circuits[pair]):
                circuit = Circuit(self.names[a], self._take_port(a), self.names[b], self._take_port(b))
                self._add(pair, circuit, tick)
                added.append(circuit)
        return removed, added

    def _need_ports(self, node: int, more: int) -> bool:
        self._short[node] += more
        return self._short[node] > self.empty[node]

    def _evict(self, removed: list[Circuit], tick: int) -> None:
        """Remove idle circuits until no node is short of ports. None of them could have stayed."""
        pairs: Pairs = self._pairs
        for node in range(len(self._short)):
            if self._short[node]:
                self._short[node] -= self.empty[node]
        help_both: Rows = Rows()
        help_one: Rows = Rows()
        for index in range(self.joined.count):
            pair: int = self.joined.items[index]
            a, b = pairs.a[pair], pairs.b[pair]
            if self._short[a] > 0 or self._short[b] > 0:
                circuit: int = self._pairs.oldest[pair]
                pinned: int = pairs.pinned[pair]
                claims: int = pairs.claims[pair]
                while circuit:
                    if pinned and self.is_young(circuit, tick):
                        pinned -= 1
                    elif claims:
                        claims -= 1
                    elif self._short[a] > 0 and self._short[b] > 0:
                        self._relieve(circuit, 1)
                        help_both.append(circuit)
                    else:
                        help_one.append(circuit)
                    circuit = self.younger[circuit]
        for index in range(help_one.count):
            circuit = help_one.items[index]
            if self._short[pairs.a[self.pair[circuit]]] > 0 or self._short[pairs.b[self.pair[circuit]]] > 0:
                self._relieve(circuit, 1)
                removed.append(self._remove(circuit))
        # The second round frees ports at far ends too, which can make a pick of the first needless.
        for index in range(help_both.count):
            circuit = help_both.items[index]
            if self._short[pairs.a[self.pair[circuit]]] < 0 and self._short[pairs.b[self.pair[circuit]]] < 0:
                self._relieve(circuit, -1)
            else:
                removed.append(self._remove(circuit))
        for node in range(len(self._short)):
            self._short[node] = 0
        self._tidy()

    def _relieve(self, circuit: int, ports: int) -> None:
        self._short[self._pairs.a[self.pair[circuit]]] -= ports
        self._short[self._pairs.b[self.pair[circuit]]] -= ports

    def _add(self, pair: int, circuit: Circuit, tick: int) -> None:
        row: int = self._spare.pop()
        self._circuits[row] = circuit
        self.pair[row], self.set_up_in[row], self.younger[row] = pair, tick, 0
        self._a_port[row], self._b_port[row] = circuit.a_port, circuit.b_port
        if self._pairs.circuits[pair]:
            self.younger[self._pairs.youngest[pair]] = row
        else:
            self._pairs.oldest[pair] = row
            self.joined.append(pair)
            self._pairs.use(pair)
        self._pairs.youngest[pair] = row
        self._pairs.circuits[pair] += 1
        self.young.append(row)

    def _remove(self, row: int) -> Circuit:
        """Call `_tidy` before adding any."""
        pair: int = self.pair[row]
        self._pairs.circuits[pair] -= 1
        self._free_port(self._pairs.a[pair], self._a_port[row])
        self._free_port(self._pairs.b[pair], self._b_port[row])
        self.pair[row] = 0
        self._spare.append(row)
        circuit, self._circuits[row] = self._circuits[row], None
        assert circuit is not None
        return circuit

    def _tidy(self) -> None:
        """Take removed circuits out of the chains and lists."""
        kept: int = 0
        for index in range(self.joined.count):
            pair: int = self.joined.items[index]
            if self._pairs.circuits[pair]:
                self._mend_chain(pair)
                self.joined.items[kept] = pair
                kept += 1
            else:
                self._pairs.oldest[pair] = 0
                self._pairs.stop_using(pair)
        self.joined.count = kept
        self.forget_ages(LONG_AGO)

    def _mend_chain(self, pair: int) -> None:
        last: int = 0
        circuit: int = self._pairs.oldest[pair]
        while circuit:
            if self.pair[circuit]:
                self.younger[last] = circuit
                last = circuit
            circuit = self.younger[circuit]
        self.younger[last] = 0
        self._pairs.oldest[pair], self._pairs.youngest[pair] = self.younger[0], last

    def _taken_ports(self) -> set[Port]:
        return {port for circuit in self.circuits() for port in circuit.ports}

    def _free_port(self, node: int, port: int) -> None:
        self._empty_ports[self._first_port[node] + self.empty[node]] = port
        self.empty[node] += 1

    def _take_port(self, node: int) -> int:
        self.empty[node] -= 1
        return self._empty_ports[self._first_port[node] + self.empty[node]]
