"""One tick's ports, as a policy hands them out."""

from collections.abc import Iterable, Set
from typing import Any

import cython
import numpy as np
from numpy.typing import NDArray

from adapters.circuit import Circuit
from controller.core.arrays.columns import MOST_BYTES, BigInt, Bytes, Ints, as_array, grow, new_bytes
from controller.core.arrays.containers import Rows
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.grants import TickGrants
from controller.core.backlog.pair_order import PairOrder
from controller.core.fabric.claims import Change, Claims
from controller.core.fabric.links import Links
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports
from controller.core.fabric.routed_claims import RoutedClaims
from controller.core.routing.router import Routing
from controller.core.transfers.batches import Booked
from controller.core.transfers.table import Transfers


@cython.cclass
class FirstCall:
    """What is served after the bookings and before the policy has its say. By default that is nothing."""

    def claim_circuits(self, allocation: "Allocation") -> None:
        pass

    def take_paths(self, allocation: "Allocation") -> None:
        pass


@cython.final
@cython.cclass
class Allocation:
    """A policy only says which pair gets the next circuit. What that circuit then carries is settled here.

    A direct policy `open`s circuits, which fills them at once. One that relays only makes `claims`, and the
    grants are made in `finish`, along paths.
    """

    def __init__(self, network: Network, backlog: Backlog, ports: Ports, grants: TickGrants) -> None:
        self.network = network
        self.backlog: Backlog = backlog
        self.pairs: Pairs = backlog.pairs
        self.ports: Ports = ports
        self.grants: TickGrants = grants
        self.links: Links = Links(network, backlog.pairs, ports)
        self.routing: Routing = Routing(network, backlog, grants, self.links)
        self.tick_number: BigInt = 0
        self.tick: int = 0
        """On the clock by which `Ports` knows the ages of circuits."""
        self.routed: RoutedClaims = RoutedClaims(backlog.pairs, ports)
        self.is_routed: bool = len(ports.resources.switch_names) > 1
        """Whether `routed` is in use."""
        self.claims: Claims = self.routed if self.is_routed else Claims(backlog.pairs, ports)
        self.free: Ints = self.claims.free
        """By node: the ports that it has left."""
        self.head_starts: Rows = Rows()
        """The pairs that have room before the policy is asked: booked, pinned, or on a fixed link."""
        self.first_call: FirstCall = FirstCall()
        self._booked: list[Booked] = []
        self._booked_young: set[int] = set()
        """The circuits that were pinned for a booking."""
        self._is_final: bool = False
        """Whether the grants of `try_routing` hold, if no circuit changes."""
        self._closed: Rows = Rows()
        self._has_head_start: Bytes = new_bytes(0)

    def begin(self, tick_number: BigInt, tick: int, closed: Set[str], booked: list[Booked]) -> None:
        """Nothing moves to, from or through `closed` nodes. What is `booked` goes before all else."""
        self.tick_number, self.tick = tick_number, tick
        self.claims.begin(tick)
        while self._closed.count:
            self.links.is_closed[self._closed.pop()] = False
        numbers = self.network.node_numbers
        for name in closed:
            if name in numbers:
                node: int = numbers[name]
                self.free[node], self.links.is_closed[node] = 0, True
                self._closed.append(node)
        self.ports.forget_ages(tick)
        for index in range(self.ports.joined.count if self.is_routed else 0):
            if self.backlog.relays or self.backlog.head(self.ports.joined.items[index]):
                self.routed.want(self.ports.joined.items[index])
        self._booked = booked
        rooms: list[tuple[int, int]] = []
        for each in booked:
            self._keep_booked(each, rooms)
        for lane, left_bytes in rooms:
            self.grants.fill(lane, left_bytes, True)
        for pair in range(1, self.pairs.fixed_count + 1):
            if self.is_open(pair) and self.give_head_start(pair):
                self._fill(pair, self.pairs.fixed_bytes(pair), True)
        if self.ports.dark_ticks:
            self._pin()
        self.first_call.claim_circuits(self)

    def pair_of(self, a: int, b: int) -> int:
        """The pair of two nodes, also if it has no work."""
        pair: int = self.pairs.find_or_add(a, b)
        self.claims.know(pair)
        return pair

    def has_ports(self, pair: int) -> bool:
        """On one switch, whether it could have another circuit. On a fabric that takes more."""
        return self.claims.has_ports(pair)

    def lit_left(self, pair: int) -> int:
        """How many lit circuits of this pair it has not claimed."""
        return self.claims.lit_left(pair)

    def given_bytes(self, pair: int) -> float:
        """The room that each lane of this pair has been given so far, also on dark circuits."""
        new: int = self.pairs.new[pair]
        pinned: int = self.pairs.pinned[pair] - (self.pairs.still_dark[pair] if self.lit_left(pair) else 0)
        lit_bytes: float = (self.pairs.claims[pair] - new) * float(self.ports.slot_bytes)
        return lit_bytes + self.pairs.fixed_bytes(pair) + (new + pinned) * float(self.ports.first_bytes)

    def wanting(self, pair: int) -> int:
        """The pair's first transfer that wants more than it has, or 0."""
        if self.backlog.ways == 1:
            return self.grants.wanting(pair)
        return self.backlog.earlier(self.grants.wanting(2 * pair), self.grants.wanting(2 * pair + 1))

    def is_limited(self, pair: int) -> bool:
        """Whether it has work, and a limit holds between its nodes."""
        if not self.grants.budgets.is_active:
            return False
        row: int = self.backlog.head(pair)
        return row != 0 and self.grants.budgets.applies(row)

    def is_held_back(self, pair: int) -> bool:
        """Whether its limits would leave another circuit nothing to carry."""
        if not self.is_limited(pair):
            return False
        table: Transfers = self.backlog.transfers
        for lane in range(pair * self.backlog.ways, (pair + 1) * self.backlog.ways):
            row: int = self.grants.wanting(lane)
            if row and (self.lit_left(pair) > 0 or self.grants.budgets.spare(table.src[row], table.dst[row])):
                return False
        return True

    def open(self, pair: int) -> bool:
        """Claim a circuit if one fits, a lit one if it can be, and fill it with the pair's work."""
        new: int = self.pairs.new[pair]
        if not self.claims.try_claim(pair):
            return False
        new = self.pairs.new[pair] - new
        self.fill_circuits(pair, 1 - new, new)
        return True

    def fill_circuits(self, pair: int, lit: int, new: int) -> None:
        """Put the pair's work on the circuits that it has claimed last."""
        for _ in range(lit):
            self._fill(pair, self.ports.slot_bytes, True)
        if lit and not self.lit_left(pair):
            self._reserve_dark(pair)
        for _ in range(new):
            self._fill(pair, self.ports.first_bytes, self.ports.dark_ticks == 0)

    def falls_back_on_dark(self, pair: int) -> bool:
        """Whether the pair has just lost its last lit circuit, and must now count on its dark ones."""
        if self.pairs.still_dark[pair] and self.claims.drop_blocked(pair) and not self.lit_left(pair):
            self._reserve_dark(pair)
            return True
        return False

    def try_routing(self, ticks: float) -> None:
        """For the policy to learn from: make the grants of so many ticks, as if dark circuits were lit."""
        self._route(self.tick + self.ports.dark_ticks + 1, ticks)
        self._is_final = ticks == 1 and not self.ports.young.count

    def _route(self, tick: int, ticks: float) -> None:
        self.grants.withdraw()
        self.links.survey(tick)
        if ticks != 1:
            self.links.widen(ticks)
            self.grants.budgets.widen(ticks)
        for each in self._booked:
            for way in range(self.backlog.ways):
                arc: int = self.routing.direct_arc(self.pairs.find(each.a, each.b) * self.backlog.ways + way)
                room_bytes: int = self.links.room_bytes[arc]
                self.links.use(arc, room_bytes - self._grant_booked(each.grants[way], room_bytes))
        self.routing.begin()
        self.first_call.take_paths(self)
        self.routing.run()

    def stranded(self) -> NDArray[Any]:
        """After `try_routing`, by rank: the pairs that got nothing, and can be served only by relays."""
        pairs: Pairs = self.pairs
        turns: PairOrder = self.backlog.path_turns
        spots: Rows = Rows()
        for spot in range(1, turns.count + 1):
            pair: int = turns.pair[spot]
            a, b = pairs.a[pair], pairs.b[pair]
            if pairs.is_barred[pair] or not self.ports.usable[a] or not self.ports.usable[b]:
                is_direct_only: bool = self.routing.is_direct_only[a] + self.routing.is_direct_only[b] > 0
                has_grant: bool = self.backlog.transfers.granted_bytes[self.backlog.head(pair)] > 0
                has_grant = has_grant or (self.is_limited(pair) and not self.wanting(pair))
                if self.is_open(pair) and not is_direct_only and not has_grant:
                    spots.append(spot)
        found = spots.copy()
        return as_array(turns.pair).take(found.take(np.argsort(as_array(turns.rank)[found], kind="stable")))

    def finish(self) -> Change:
        """Move the circuits to where they were claimed."""
        remove, add, routes = self.claims.rearrange()
        if self.backlog.relays and (remove or add or not self._is_final):
            self._route(self.tick, 1.0)
        return remove, add, routes

    def shrink(self, lost: Iterable[Circuit]) -> None:
        """These circuits are gone: cut the grants down to what the rest can carry."""
        if self.backlog.relays:
            self.links.survey(self.tick)
            self.routing.fit()
            return
        numbers, rooms = self.network.node_numbers, {}
        for each in lost:
            pair: int = self.pairs.find(numbers[each.a], numbers[each.b])
            if pair and pair * self.backlog.ways not in rooms:
                room = [self.pairs.fixed_bytes(pair)] if pair <= self.pairs.fixed_count else []
                circuit: int = self.pairs.oldest[pair]
                while circuit:
                    room.append(self.ports.capacity_bytes(circuit, self.tick))
                    circuit = self.ports.younger[circuit]
                for way in range(self.backlog.ways):
                    rooms[pair * self.backlog.ways + way] = room[::-1]
        self.grants.shrink(rooms)

    def end(self) -> None:
        self.claims.end()
        while self.head_starts.count:
            self._has_head_start[self.head_starts.pop()] = False
        self.grants.clear()
        self.routing.paths.clear()
        self._is_final = False

    def is_open(self, pair: int) -> bool:
        pairs: Pairs = self.pairs
        return not self.links.is_closed[pairs.a[pair]] and not self.links.is_closed[pairs.b[pair]]

    def _pin(self) -> None:
        ports: Ports = self.ports
        for index in range(ports.young.count):
            circuit: int = ports.young.items[index]
            pair: int = ports.pair[circuit]
            is_booked: bool = bool(self._booked_young) and circuit in self._booked_young
            if self.backlog.head(pair) and not is_booked and self.claims.try_pin(circuit):
                self.give_head_start(pair)
                if ports.capacity_bytes(circuit, self.tick):
                    self._fill(pair, ports.first_bytes, True)
        self._booked_young.clear()
        for index in range(self.head_starts.count):
            if self.lit_left(self.head_starts.items[index]) <= 0:
                self._reserve_dark(self.head_starts.items[index])

    def give_head_start(self, pair: int) -> bool:
        """Return whether it had none."""
        if pair >= len(self._has_head_start):
            grow(self, ["_has_head_start"], self.pairs.capacity)
        if self._has_head_start[pair]:
            return False
        self._has_head_start[pair] = True
        self.head_starts.append(pair)
        self.claims.know(pair)
        return True

    def _keep_booked(self, booked: Booked, rooms: list[tuple[int, int]]) -> None:
        """The pair keeps its oldest circuits, so each has been up for at least as long as its booking.

        On a fabric, that holds for each route. No other would do, since later bookings may need it.
        Room that is left on a lane with limits goes to `rooms`, since other bookings may need those limits.
        """
        ports: Ports = self.ports
        pair: int = self.pairs.find(booked.a, booked.b)
        if not self.is_open(pair):
            return
        self.give_head_start(pair)
        room_bytes: int = self.pairs.fixed_bytes(pair)
        circuit: int = self.pairs.oldest[pair]
        for index in range(booked.circuits):
            needs: int = self.routed.needs_on(pair, booked.routes[index]) if self.is_routed else 0
            if needs:
                circuit = self.routed.lit_on(pair, needs)
            if not self._claim_booked(pair, circuit, needs):
                continue
            if circuit:
                room_bytes = min(room_bytes + ports.capacity_bytes(circuit, self.tick), MOST_BYTES)
                circuit = ports.younger[circuit]
            elif not ports.dark_ticks:
                room_bytes = min(room_bytes + ports.first_bytes, MOST_BYTES)
        for way in range(0 if self.backlog.relays else self.backlog.ways):
            left_bytes: int = self._grant_booked(booked.grants[way], room_bytes)
            if left_bytes and self.is_limited(pair):
                rooms.append((pair * self.backlog.ways + way, left_bytes))
            elif left_bytes:
                self.grants.fill(pair * self.backlog.ways + way, left_bytes, True)

    def _claim_booked(self, pair: int, circuit: int, needs: int) -> bool:
        if circuit and self.ports.is_young(circuit, self.tick):
            self._booked_young.add(circuit)
            return self.claims.try_pin(circuit)
        if not needs:
            return self.claims.try_claim(pair)
        return self.routed.try_claim_lit(circuit) if circuit else self.routed.try_claim_new(pair, needs)

    def _grant_booked(self, grants: list[tuple[int, int]], room_bytes: int) -> int:
        """Return the room that is left."""
        for row, wanted_bytes in grants:
            size_bytes: int = min(wanted_bytes, room_bytes, self.grants.budgets.room(row))
            if size_bytes:
                self.grants.give(row, size_bytes)
                room_bytes -= size_bytes
        return room_bytes

    def _reserve_dark(self, pair: int) -> None:
        """Count the bytes that dark circuits will carry first, so that those bytes open no further ones."""
        for _ in range(self.pairs.still_dark[pair]):
            self._fill(pair, self.ports.first_bytes, False)

    def _fill(self, pair: int, room_bytes: int, lit: bool) -> None:
        for way in range(0 if self.backlog.relays else self.backlog.ways):
            self.grants.fill(pair * self.backlog.ways + way, room_bytes, lit)
