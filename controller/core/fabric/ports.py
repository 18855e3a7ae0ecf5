"""Which circuit sits on which ports, and on which route."""

from collections.abc import Iterable, Mapping, Set

import cython
import numpy as np

from adapters.circuit import Circuit, Port
from controller.core.arrays.columns import MOST_BYTES, Ints, Longs, as_ints, new_ints, new_longs
from controller.core.arrays.containers import Rows
from controller.core.fabric.cabling import OutOfUse, Route
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.resources import Resources

LONG_AGO = -(2**61)
"""The tick in which a circuit was set up that is simply taken as lit."""

Vacated = tuple[dict[int, set[Circuit]], dict[Circuit, Route]]
"""Circuits by the tick of their setting up, and their routes."""


@cython.final
@cython.cclass
class Ports:
    """The engine's belief about the switches. Circuits are rows, chained by pair, oldest first."""

    def __init__(self, network: Network, pairs: Pairs) -> None:
        self.slot_bytes: int = min(network.slot_bytes, MOST_BYTES)
        self.first_bytes: int = min(network.first_bytes, MOST_BYTES)
        self.dark_ticks: int = min(network.dark_ticks, MOST_BYTES // 2)
        self._network = network
        self.names: list[str] = list(network.node_numbers)
        self._pairs: Pairs = pairs
        self.has_fabric: bool = network.fabric is not None
        self.resources: Resources = Resources(network)
        self._dead: Set[Port] = frozenset()
        self.out_of_use = OutOfUse()
        self.strays: set[Circuit] = set()
        """Circuits on the switches that this network does not allow. The next change removes them."""

        self.usable: Ints = new_ints(len(self.names))
        """By node: its ports that are neither dead nor on a switch that is out of use."""
        self.empty: Ints = new_ints(len(self.names))
        """By node: its usable ports that have no circuit."""
        self._first_port: Ints = as_ints(np.cumsum([0, *[network.degrees[name] for name in self.names]]))
        self._bank: Ints = self.resources.banks_of_ports()
        """By port, from each node's `_first_port` on."""
        sizes = np.bincount(self._bank, minlength=self.resources.banks)
        self._bottom: Ints = as_ints(np.cumsum(sizes) - sizes)
        self._top: Ints = new_ints(self.resources.banks)
        self._empty_ports: Ints = new_ints(len(self._bank))
        """From each bank's `_bottom` to its `_top`, a stack of its empty ports."""

        rows: int = len(self._empty_ports) // 2 + 1
        self.pair: Ints = new_ints(rows)
        self.set_up_in: Longs = new_longs(rows)
        self.younger: Ints = new_ints(rows)
        self.needs: Ints = new_ints(rows)
        """On a fabric, its chain of `Resources`."""
        self._a_port: Ints = new_ints(rows)
        self._b_port: Ints = new_ints(rows)
        self._circuits: list[Circuit | None] = [None] * rows
        self._routes: list[Route | None] = [None] * rows
        self._spare: Rows = Rows()
        for row in range(rows - 1, 0, -1):
            self._spare.append(row)
        self.young: Rows = Rows()
        """In the order of their setting up, the circuits that may not have carried bytes yet."""

        self.joined: Rows = Rows()
        """The pairs that have circuits, in the order in which they got them."""
        self.set_out_of_use(self.out_of_use)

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
        if not self.has_fabric:
            return {}
        both = zip(self._circuits, self._routes, strict=True)
        return {circuit: route for circuit, route in both if circuit is not None and route is not None}

    def ages(self, a: str, b: str, route: Route, tick: int) -> list[int]:
        """Of the circuits between two nodes on a route, oldest first. Strands are all alike."""
        ages: list[int] = []
        numbers = self._network.node_numbers
        circuit: int = self._pairs.oldest[self._pairs.find(numbers[a], numbers[b])]
        while circuit:
            own = self._routes[circuit] or route
            if own == route or (own.via == route.via and not self.resources.wavelengths):
                ages.append(tick - self.set_up_in[circuit])
            circuit = self.younger[circuit]
        return ages

    # What the engine is told

    def vacate(self, tick: int) -> Vacated:
        """Forget every circuit."""
        self.forget_ages(tick)
        young, routes = set(self.young.copy().tolist()), self.routes()
        by_tick: dict[int, set[Circuit]] = {}
        for row in range(len(self._circuits)):
            if self.pair[row]:
                set_up_in = self.set_up_in[row] if row in young else LONG_AGO
                by_tick.setdefault(set_up_in, set()).add(self.remove(row))
        self.tidy()
        return by_tick, routes

    def take_over(self, old: "Ports", vacated: Vacated) -> None:
        """Keep the circuits that `old` has vacated, at their ages, as far as this network allows."""
        by_tick, routes = vacated
        self._dead = old._dead
        self.set_out_of_use(old.out_of_use)
        for tick in sorted(by_tick):
            self.adopt(by_tick[tick], routes, tick)
        self.strays = old.strays.union(*by_tick.values()) - self.circuits()

    def set_out_of_use(self, parts: OutOfUse) -> None:
        """First `forget` the circuits that cross them."""
        self.resources.set_usable_channels(self.out_of_use, parts)
        self.out_of_use = parts
        self.set_dead(self._dead)

    def set_dead(self, ports: Set[Port]) -> None:
        """Keep new circuits off these ports. One that carries a circuit is evidently alive."""
        resources: Resources = self.resources
        self._dead = frozenset(ports)
        taken = self._taken_ports()
        out = self.out_of_use.switches if self.has_fabric else frozenset()
        usable: Ints = new_ints(resources.banks)
        self._top[:] = self._bottom
        for node in range(len(self.names)):
            name = self.names[node]
            self.empty[node] = self.usable[node] = 0
            for port in range(self._first_port[node + 1] - self._first_port[node] - 1, -1, -1):
                bank: int = self._bank[self._first_port[node] + port]
                if (name, port) not in taken:
                    if (name, port) in ports or resources.switch_names[resources.switch[bank]] in out:
                        continue
                    self._free_port(node, port)
                self.usable[node] += 1
                usable[bank] += 1
        for bank in range(resources.banks):
            resources.set_usable(bank, usable[bank])

    def forget(self, lost: Iterable[Circuit]) -> None:
        rows = {circuit: row for row, circuit in enumerate(self._circuits)}
        for circuit in lost:
            self.remove(rows[circuit])
        self.tidy()

    def adopt(self, found: Set[Circuit], routes: Mapping[Circuit, Route], tick: int) -> None:
        """Take on circuits that were not planned, as if they had been set up in `tick`."""
        self.strays = set()
        if not found:
            return
        network, taken = self._network, self._taken_ports()
        before: int = self._spare.count
        for circuit in sorted(found):
            fits = network.can_join(circuit.a, circuit.b)
            for node, port in circuit.ports:
                fits = fits and 0 <= port < network.degrees[node] and (node, port) not in taken
            needs: int = self._needs_of(circuit, routes.get(circuit)) if fits and self.has_fabric else 0
            if fits and (needs or not self.has_fabric):
                taken.update(circuit.ports)
                pair = self._pairs.find_or_add(
                    network.node_numbers[circuit.a], network.node_numbers[circuit.b]
                )
                self._add(pair, circuit, needs, tick)
            else:
                self.strays.add(circuit)
        if self._spare.count < before:
            self.set_dead(self._dead)

    # What it decides

    def forget_ages(self, tick: int) -> None:
        """Leave in `young` only the circuits that have carried no bytes before `tick`."""
        kept: int = 0
        for index in range(self.young.count):
            circuit: int = self.young.items[index]
            if self.pair[circuit] and self.is_young(circuit, tick):
                self.young.items[kept] = circuit
                kept += 1
        self.young.count = kept

    def take_strays(self) -> list[Circuit]:
        strays = sorted(self.strays)
        if strays:
            self.strays = set()
        return strays

    def set_up(self, pair: int, needs: int, tick: int) -> Circuit:
        """All that it `needs` must be empty. On one switch that may be 0."""
        resources: Resources = self.resources
        a, b = self._pairs.a[pair], self._pairs.b[pair]
        at_a: int = resources.resource[needs] if needs else resources.first_bank[a]
        at_b: int = resources.resource[resources.following[needs]] if needs else resources.first_bank[b]
        circuit = Circuit(self.names[a], self._take_port(at_a), self.names[b], self._take_port(at_b))
        if needs:
            resources.choose_strands(needs)
        elif self.has_fabric:
            needs = resources.chain(at_a, resources.chain(at_b, 0))
        self._add(pair, circuit, needs, tick)
        return circuit

    def last_route(self) -> Route:
        """Of the circuit that was set up last."""
        route = self._routes[self.young.items[self.young.count - 1]]
        assert route is not None
        return route

    def remove(self, row: int) -> Circuit:
        """Call `tidy` before adding any."""
        pair: int = self.pair[row]
        self._pairs.circuits[pair] -= 1
        self._free_port(self._pairs.a[pair], self._a_port[row])
        self._free_port(self._pairs.b[pair], self._b_port[row])
        if self.needs[row]:
            self.resources.hold(self.needs[row], False)
            self.resources.discard(self.needs[row])
        self.pair[row] = self.needs[row] = 0
        self._spare.append(row)
        circuit, self._circuits[row] = self._circuits[row], None
        assert circuit is not None
        return circuit

    def tidy(self) -> None:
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

    def _needs_of(self, circuit: Circuit, route: Route | None) -> int:
        """The chain of a circuit that was found, or 0 if it cannot stay."""
        resources: Resources = self.resources
        cabling, numbers = resources.fabric.port_switches, self._network.node_numbers
        first, last = cabling[circuit.a][circuit.a_port], cabling[circuit.b][circuit.b_port]
        route = route or Route((first,))
        if not resources.fabric.allows(route) or self.out_of_use.blocks(route):
            return 0
        if route.via[0] != first or route.via[len(route.via) - 1] != last:
            return 0
        needs: int = resources.needs(numbers[circuit.a], numbers[circuit.b], route)
        if resources.are_channels_dark(needs):
            return needs
        resources.discard(needs)
        return 0

    def _add(self, pair: int, circuit: Circuit, needs: int, tick: int) -> None:
        row: int = self._spare.pop()
        self._circuits[row] = circuit
        self.pair[row], self.set_up_in[row], self.younger[row], self.needs[row] = pair, tick, 0, needs
        self._a_port[row], self._b_port[row] = circuit.a_port, circuit.b_port
        if needs:
            self.resources.hold(needs, True)
            self._routes[row] = self.resources.route(needs)
        if self._pairs.circuits[pair]:
            self.younger[self._pairs.youngest[pair]] = row
        else:
            self._pairs.oldest[pair] = row
            self.joined.append(pair)
            self._pairs.use(pair)
        self._pairs.youngest[pair] = row
        self._pairs.circuits[pair] += 1
        self.young.append(row)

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
        bank: int = self._bank[self._first_port[node] + port]
        self._empty_ports[self._top[bank]] = port
        self._top[bank] += 1
        self.empty[node] += 1

    def _take_port(self, bank: int) -> int:
        self._top[bank] -= 1
        self.empty[self.resources.node[bank]] -= 1
        return self._empty_ports[self._top[bank]]
