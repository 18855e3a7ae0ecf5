"""The circuits that one tick has given out on several switches, each with its ports and its route."""

from typing import Final

import cython

from adapters.circuit import Circuit
from controller.core.arrays.columns import Bytes, new_bytes
from controller.core.arrays.containers import Rows
from controller.core.fabric.cabling import Route
from controller.core.fabric.claims import Change, Claims
from controller.core.fabric.new_circuits import NewCircuits
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports
from controller.core.fabric.resources import EMPTY, FREE, SPARE, Resources
from controller.core.fabric.route_search import RouteSearch

_IDLE: Final[int] = 0
_WANTED: Final[int] = 1
_CLAIMED: Final[int] = 2
_PINNED: Final[int] = 3
_BLOCKED: Final[int] = 4
"""An earlier claim has taken something that it needs."""
_EVICTED: Final[int] = 5


@cython.cclass
class RoutedClaims(Claims):
    """A circuit fits if it can be built from what earlier claims have not taken, lit or not.

    Lit circuits make way only at the end of the tick's planning, when it is known which nobody has claimed.
    """

    def __init__(self, pairs: Pairs, ports: Ports) -> None:
        super().__init__(pairs, ports)
        self.resources: Resources = ports.resources
        self.search: RouteSearch = RouteSearch(ports.resources)
        self._new: NewCircuits = NewCircuits(ports.resources)
        self._state: Bytes = new_bytes(len(ports.pair))
        """By lit circuit."""
        self._victims: Rows = Rows()
        self._courses: dict[tuple[int, Route], int] = {}

    def begin(self, tick: int) -> None:
        Claims.begin(self, tick)
        self.resources.forget_claims()
        self.search.forget_failures()
        for circuit in range(len(self._state)):
            self._state[circuit] = _IDLE
        if len(self._courses) > 2 * len(self._state):
            while self._courses:
                self.resources.discard(self._courses.popitem()[1])

    def end(self) -> None:
        # There are some left if they were never meant to be set up, or the policy has failed.
        for row in range(1, self._new.count):
            if self._new.pair[row]:
                self._new.release(row)
        self._new.clear()
        Claims.end(self)

    def want(self, pair: int) -> None:
        """Let new circuits avoid this pair's lit ones where they can. Call it before any claim."""
        circuit: int = self.pairs.oldest[pair]
        while circuit:
            self._set_state(circuit, _WANTED)
            circuit = self.ports.younger[circuit]

    def fits(self, pair: int) -> bool:
        if not self.has_ports(pair):
            return False
        if self._next_lit(pair):
            return True
        a, b = self.pairs.a[pair], self.pairs.b[pair]
        is_near: bool = self.resources.share_a_switch(FREE, a, b) or self._new.make_room(a, b)
        return is_near or self.search.exists(a, b, FREE)

    def drop_blocked(self, pair: int) -> bool:
        before: int = self.pairs.blocked[pair]
        self._next_lit(pair)
        return self.pairs.blocked[pair] > before

    def try_claim(self, pair: int) -> bool:
        if not self.has_ports(pair):
            return False
        circuit: int = self._next_lit(pair)
        if circuit:
            return self.try_claim_lit(circuit)
        a, b = self.pairs.a[pair], self.pairs.b[pair]
        needs: int = self._new.on_one_switch(a, b)
        if not needs and self._new.make_room(a, b):
            needs = self._new.on_one_switch(a, b)
        is_movable: bool = needs != 0
        needs = needs or self.search.best(a, b)
        if needs:
            self._claim_new(pair, needs, is_movable)
        return needs != 0

    def try_pin(self, circuit: int) -> bool:
        if self.resources.has_all(FREE, self.ports.needs[circuit]) and Claims.try_pin(self, circuit):
            self._set_state(circuit, _PINNED)
            return True
        # Were it claimed later in the tick, it would be taken for lit.
        self._block(circuit)
        return False

    def try_claim_lit(self, circuit: int) -> bool:
        pair: int = self.ports.pair[circuit]
        if not self.has_ports(pair) or not self.resources.has_all(FREE, self.ports.needs[circuit]):
            return False
        self._set_state(circuit, _CLAIMED)
        self.count_claim(pair, False)
        return True

    def needs_on(self, pair: int, route: Route) -> int:
        """A chain that holds for this tick. With strands, the route's channel numbers do not matter."""
        key = self.pairs.key(pair), route
        if key not in self._courses:
            self._courses[key] = self.resources.needs(self.pairs.a[pair], self.pairs.b[pair], route)
        return self._courses[key]

    def lit_on(self, pair: int, needs: int) -> int:
        """The pair's oldest unclaimed circuit that holds just what this chain names, or 0."""
        circuit: int = self._next_lit(pair)
        while circuit and not (
            self._state[circuit] <= _WANTED and self.resources.is_same(self.ports.needs[circuit], needs)
        ):
            circuit = self.ports.younger[circuit]
        return circuit

    def count_on(self, pair: int, needs: int) -> int:
        """How many such circuits the pair has been given, pinned ones too."""
        count: int = 0
        circuit: int = self.pairs.oldest[pair]
        while circuit:
            if _CLAIMED <= self._state[circuit] <= _PINNED:
                count += self.resources.is_same(self.ports.needs[circuit], needs)
            circuit = self.ports.younger[circuit]
        row: int = self.pairs.last_new[pair]
        while row:
            count += self.resources.is_same(self._new.needs[row], needs)
            row = self._new.earlier[row]
        return count

    def try_claim_new(self, pair: int, needs: int) -> bool:
        """A new circuit on just what this chain names."""
        if not self.has_ports(pair) or not self.resources.has_all(FREE, needs):
            return False
        self._claim_new(pair, self.resources.copy(needs), False)
        return True

    def try_claim_on(self, pair: int, route: Route) -> bool:
        """As `try_claim`, but only on this route."""
        needs: int = self.needs_on(pair, route)
        circuit: int = self.lit_on(pair, needs)
        return self.try_claim_lit(circuit) if circuit else self.try_claim_new(pair, needs)

    def last_new_route(self, pair: int) -> Route:
        """As `needs_on` takes it."""
        route = self.resources.route(self._new.needs[self.pairs.last_new[pair]])
        return route if self.resources.wavelengths else Route(route.via, (0,) * len(route.channels))

    def release(self, pair: int) -> None:
        row: int = self.pairs.last_new[pair]
        if row:
            self.pairs.last_new[pair] = self._new.earlier[row]
            self._new.release(row)
        else:
            youngest: int = 0
            circuit: int = self.pairs.oldest[pair]
            while circuit:
                if self._state[circuit] == _CLAIMED:
                    youngest = circuit
                circuit = self.ports.younger[circuit]
            self._set_state(youngest, _IDLE)
            self.pairs.next_lit[pair] = 0
        self.search.forget_failures()
        Claims.release(self, pair)

    def rearrange(self) -> Change:
        new: NewCircuits = self._new
        removed = self.ports.take_strays()
        added: list[Circuit] = []
        routes: list[Route] = []
        if new.count > 1:
            self._evict_lit(removed)
        for row in range(1, new.count):
            if new.pair[row]:
                self.resources.change_all(EMPTY, new.needs[row], 1)
                added.append(self.ports.set_up(new.pair[row], new.needs[row], self.tick))
                routes.append(self.ports.last_route())
        new.clear()
        return removed, added, routes

    def _claim_new(self, pair: int, needs: int, is_movable: bool) -> None:
        self.pairs.last_new[pair] = self._new.add(pair, needs, self.pairs.last_new[pair], is_movable)
        self.count_claim(pair, True)

    def _next_lit(self, pair: int) -> int:
        """The oldest of the pair's circuits that it can still claim, or 0."""
        circuit: int = (
            (self.pairs.next_lit[pair] or self.pairs.oldest[pair]) if self.lit_left(pair) > 0 else 0
        )
        while circuit:
            if self._state[circuit] <= _WANTED:
                if self.resources.has_all(FREE, self.ports.needs[circuit]):
                    self.know(pair)
                    self.pairs.next_lit[pair] = circuit
                    break
                self._block(circuit)
            circuit = self.ports.younger[circuit]
        return circuit

    def _block(self, circuit: int) -> None:
        if self._state[circuit] != _BLOCKED:
            self._set_state(circuit, _BLOCKED)
            self.pairs.blocked[self.ports.pair[circuit]] += 1
            self.know(self.ports.pair[circuit])

    def _set_state(self, circuit: int, state: int) -> None:
        was: int = self._state[circuit]
        self._state[circuit] = state
        freed: int = (_CLAIMED <= was <= _PINNED) - (_CLAIMED <= state <= _PINNED)
        spared: int = (_WANTED <= was <= _PINNED) - (_WANTED <= state <= _PINNED)
        if freed:
            self.resources.change_all(FREE, self.ports.needs[circuit], freed)
        if spared:
            self.resources.change_all(SPARE, self.ports.needs[circuit], spared)

    def _evict_lit(self, removed: list[Circuit]) -> None:
        """Remove unclaimed circuits until nothing is short. None of them could have stayed."""
        ports: Ports = self.ports
        resources: Resources = self.resources
        for least in range(2, 0, -1):
            for circuit in range(1, len(self._state)):
                state: int = self._state[circuit]
                may_go: bool = ports.pair[circuit] != 0 and (state <= _WANTED or state == _BLOCKED)
                if may_go and self._shortages(circuit) >= least:
                    self._set_state(circuit, _EVICTED)
                    resources.change_all(EMPTY, ports.needs[circuit], 1)
                    self._victims.append(circuit)
        # A later pick frees all along its route, which can make an earlier one needless.
        for index in range(self._victims.count):
            victim: int = self._victims.items[index]
            could_stay: bool = resources.has_all(EMPTY, ports.needs[victim])
            resources.change_all(EMPTY, ports.needs[victim], -1)
            if not could_stay:
                removed.append(ports.remove(victim))
        self._victims.clear()
        ports.tidy()

    def _shortages(self, circuit: int) -> int:
        count: int = 0
        cell: int = self.ports.needs[circuit]
        while cell:
            count += self.resources.left(EMPTY, self.resources.resource[cell]) < 0
            cell = self.resources.following[cell]
        return count
