"""Which circuit sits on which ports, and the smallest change that gives each pair what it claims."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping, Set

from adapters.circuit import Circuit, Port
from controller.core.network import Network


class PortMap:
    """The engine's belief about the switch. Pairs are named by `Network.pair_key`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._names = list(network.node_numbers)
        self._degrees = [network.degrees[name] for name in self._names]
        self._empty = [list(reversed(range(degree))) for degree in self._degrees]
        self._dead: Set[Port] = frozenset()
        self._recent: deque[tuple[int, list[Circuit]]] = deque()
        self.usable = list(self._degrees)
        """Each node's ports that are not dead."""
        self.circuits: set[Circuit] = set()
        self.bundles: dict[int, list[Circuit]] = {}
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

    def ports_used(self, node: str) -> int:
        number = self._network.node_numbers[node]
        return self.usable[number] - len(self._empty[number])

    def ages(self, tick: int) -> dict[Circuit, int]:
        """The age in ticks of each circuit that has carried no bytes before `tick`."""
        while self._recent and tick - self._recent[0][0] > self._network.dark_ticks:
            self._recent.popleft()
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
        number = self._network.node_numbers
        for circuit in lost:
            self._remove(
                self._network.pair_key(circuit.a, circuit.b), number[circuit.a], number[circuit.b], circuit
            )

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
                self.bundles.setdefault(self._network.pair_key(circuit.a, circuit.b), []).append(circuit)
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
        for key, count in claims.items():
            if key in bundles:
                count -= len(bundles[key]) - pinned.get(key, 0)
            wanted += [key] * count
        removed, self.strays = sorted(self.strays), set()
        if not wanted:
            return removed, []
        needed = Counter([key // nodes for key in wanted] + [key % nodes for key in wanted])
        short = [0] * nodes
        for node, count in needed.items():
            short[node] = count - len(empty[node])
        if max(short) > 0:
            for key, a, b, circuit in self._evictions(claims, pinned, short):
                self._remove(key, a, b, circuit)
                removed.append(circuit)
        added = []
        for key in wanted:
            a, b = divmod(key, nodes)
            circuit = Circuit(names[a], empty[a].pop(), names[b], empty[b].pop())
            bundles.setdefault(key, []).append(circuit)
            added.append(circuit)
        self.circuits.update(added)
        self._recent.append((tick, added))
        return removed, added

    def _evictions(
        self, claims: Mapping[int, int], pinned: Mapping[int, int], short: list[int]
    ) -> list[tuple[int, int, int, Circuit]]:
        """Pick idle circuits until no node is `short` of ports. None of them could have stayed."""
        nodes = len(self._names)
        help_both, help_one = [], []
        for key, bundle in self.bundles.items():
            a, b = divmod(key, nodes)
            if short[a] > 0 or short[b] > 0:
                for circuit in bundle[claims.get(key, 0) : len(bundle) - pinned.get(key, 0)]:
                    if short[a] > 0 and short[b] > 0:
                        short[a] -= 1
                        short[b] -= 1
                        help_both.append((key, a, b, circuit))
                    else:
                        help_one.append((key, a, b, circuit))
        evicted = []
        for idle in help_one:
            if short[idle[1]] > 0 or short[idle[2]] > 0:
                short[idle[1]] -= 1
                short[idle[2]] -= 1
                evicted.append(idle)
        # The second round frees ports at far ends too, which can make a pick of the first needless.
        for idle in help_both:
            if short[idle[1]] < 0 and short[idle[2]] < 0:
                short[idle[1]] += 1
                short[idle[2]] += 1
            else:
                evicted.append(idle)
        return evicted

    def _remove(self, key: int, a: int, b: int, circuit: Circuit) -> None:
        self.circuits.remove(circuit)
        bundle = self.bundles[key]
        bundle.remove(circuit)
        if not bundle:
            del self.bundles[key]
        self._empty[a].append(circuit.a_port)
        self._empty[b].append(circuit.b_port)
