"""Which circuit sits on which ports, and the smallest change that gives each pair what it claims."""

from collections import deque
from collections.abc import Iterable, Mapping, Set
from itertools import compress

from adapters.circuit import Circuit, Port
from controller.core.network import Network


class PortMap:
    """The engine's belief about the switch. Pairs are named by `Network.pair_key`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._names, self._number = list(network.node_numbers), network.node_numbers
        self._degrees = [network.degrees[name] for name in self._names]
        self._empty = [list(reversed(range(degree))) for degree in self._degrees]
        self._dead: Set[Port] = frozenset()
        self._recent: deque[tuple[int, list[Circuit]]] = deque()
        self.usable = list(self._degrees)
        """Each node's ports that are not dead."""
        self.circuits: set[Circuit] = set()
        self.bundles: dict[int, tuple[Circuit, ...]] = {}
        """Each pair's circuits, oldest first."""
        self.strays: set[Circuit] = set()
        """Circuits on the switch that this network does not allow. The next change removes them."""

    def moved_to(self, network: Network, tick: int) -> "PortMap":
        """The same circuits, at the same ages, on another network."""
        moved, ages = PortMap(network), self.ages(tick)
        moved._dead = self._dead
        moved.adopt(self.circuits - ages.keys(), None)
        for age in sorted(set(ages.values()), reverse=True):
            moved.adopt({circuit for circuit in ages if ages[circuit] == age}, tick - age)
        moved.strays = (self.circuits | self.strays) - moved.circuits
        moved.set_dead(self._dead)
        return moved

    def ages(self, tick: int) -> dict[Circuit, int]:
        """The age in ticks of each circuit that has carried no bytes before `tick`."""
        self._forget_ages(tick)
        return {new: tick - born for born, batch in self._recent for new in batch if new in self.circuits}

    def set_dead(self, ports: Set[Port]) -> None:
        """Keep new circuits off these ports. One that carries a circuit is evidently alive."""
        self._dead = frozenset(ports)
        taken = {port for circuit in self.circuits for port in circuit.ports}
        for number, name in enumerate(self._names):
            untaken = [port for port in reversed(range(self._degrees[number])) if (name, port) not in taken]
            self._empty[number] = [port for port in untaken if (name, port) not in ports]
            self.usable[number] = self._degrees[number] - len(untaken) + len(self._empty[number])

    def forget(self, lost: Iterable[Circuit]) -> None:
        circuits, bundles, empty, number = self.circuits, self.bundles, self._empty, self._number
        nodes = len(number)
        for circuit in lost:
            a, b = number[circuit.a], number[circuit.b]
            circuits.remove(circuit)
            bundle = bundles[key := a * nodes + b]
            if len(bundle) == 1:
                del bundles[key]
            else:
                bundles[key] = tuple(other for other in bundle if other != circuit)
            empty[a].append(circuit.a_port)
            empty[b].append(circuit.b_port)

    def adopt(self, found: Set[Circuit], born: int | None) -> None:
        """Take on circuits that were not planned: as new in tick `born`, or else as long lit."""
        self.strays = set()
        taken = {port for circuit in self.circuits for port in circuit.ports} if found else set()
        adopted = []
        for circuit in sorted(found):
            if self._network.can_join(circuit.a, circuit.b) and all(
                0 <= port < self._network.degrees[node] and (node, port) not in taken
                for node, port in circuit.ports
            ):
                taken.update(circuit.ports)
                adopted.append(circuit)
                key = self._network.pair_key(circuit.a, circuit.b)
                self.bundles[key] = (*self.bundles.get(key, ()), circuit)
            else:
                self.strays.add(circuit)
        if adopted:
            self.circuits.update(adopted)
            self.set_dead(self._dead)
            if born is not None:
                self._recent.append((born, adopted))

    def rearrange(
        self, claims: Mapping[int, int], pinned: Mapping[int, int], tick: int
    ) -> tuple[list[Circuit], list[Circuit]]:
        """Give each pair its `claims` besides its `pinned` youngest circuits. Return (remove, add)."""
        nodes, bundles, empty, names = len(self._names), self.bundles, self._empty, self._names
        wanted: list[int] = []
        short = [0] * nodes
        for key, count in claims.items():
            if key in bundles:
                count -= len(bundles[key]) - pinned.get(key, 0)
            if count > 0:
                wanted += (key,) * count
                short[key // nodes] += count
                short[key % nodes] += count
        removed = []
        if self.strays:
            removed, self.strays = sorted(self.strays), set()
        if not wanted:
            return removed, []
        for node in compress(range(nodes), short):
            short[node] -= len(empty[node])
        if max(short) > 0:
            evicted = self._evictions(claims, pinned, short)
            self.forget(evicted)
            removed += evicted
        added, circuits = [], self.circuits
        for key in wanted:
            a, b = key // nodes, key % nodes
            circuit = Circuit(names[a], empty[a].pop(), names[b], empty[b].pop())
            bundles[key] = (*bundles[key], circuit) if key in bundles else (circuit,)
            circuits.add(circuit)
            added.append(circuit)
        self._forget_ages(tick)
        self._recent.append((tick, added))
        return removed, added

    def _evictions(
        self, claims: Mapping[int, int], pinned: Mapping[int, int], short: list[int]
    ) -> list[Circuit]:
        """Pick idle circuits until no node is `short` of ports. None of them could have stayed."""
        nodes, number = len(self._names), self._number
        help_both, help_one = [], []
        for key, bundle in self.bundles.items():
            a, b = key // nodes, key % nodes
            if short[a] > 0 or short[b] > 0:
                if key in claims or key in pinned:
                    bundle = bundle[claims.get(key, 0) : len(bundle) - pinned.get(key, 0)]
                for circuit in bundle:
                    if short[a] > 0 and short[b] > 0:
                        short[a] -= 1
                        short[b] -= 1
                        help_both.append(circuit)
                    else:
                        help_one.append(circuit)
        evicted = []
        for circuit in help_one:
            a, b = number[circuit.a], number[circuit.b]
            if short[a] > 0 or short[b] > 0:
                short[a] -= 1
                short[b] -= 1
                evicted.append(circuit)
        # The second round frees ports at far ends too, which can make a pick of the first needless.
        for circuit in help_both:
            if short[a := number[circuit.a]] < 0 and short[b := number[circuit.b]] < 0:
                short[a] += 1
                short[b] += 1
            else:
                evicted.append(circuit)
        return evicted

    def _forget_ages(self, tick: int) -> None:
        while self._recent and tick - self._recent[0][0] > self._network.dark_ticks:
            self._recent.popleft()
