"""One tick's ports and bytes, as a policy hands them out."""

from collections.abc import Set
from itertools import islice

from controller.core.backlog import Backlog
from controller.core.network import Network
from controller.core.ports import PortMap
from controller.core.transfer import Transfer


class Allocation:
    """A policy only says which pair gets the next circuit. What that circuit then carries is settled here."""

    def __init__(
        self,
        network: Network,
        backlog: Backlog,
        ports: PortMap,
        tick: int,
        now: float,
        closed: Set[str],
        packing: bool,
    ) -> None:
        self.network, self.backlog, self.tick, self.now = network, backlog, tick, now
        self.lineup = backlog.lineup()
        self._ports, self._packing = ports, packing
        self._queues, self._duplex = backlog.queues, network.duplex
        self._slot_bytes, self._first_bytes = network.slot_bytes, network.first_bytes
        self._lights_at_once = network.dark_ticks == 0
        self._still_dark: dict[int, int] = {}
        self._satisfied: dict[int, int] = {}
        """By lane: how many of its transfers have all the room that they want."""
        self._reserved_bytes: dict[int, int] = {}
        """By lane: the room on dark circuits that its first unsatisfied transfer has."""

        self.usable, self.bundles = ports.usable, ports.bundles
        self.free = list(ports.usable)
        """The ports that each node has left."""
        self.claims: dict[int, int] = {}
        """The circuits that each pair was given, lit or new."""
        self.pinned: dict[int, int] = {}
        """The circuits that each pair keeps unasked, because they have not carried their first bytes."""
        self.taken: list[Transfer] = []
        """Not `queued` until the tick ends: with a grant, or waiting for a dark circuit."""
        self.taken_lanes: list[int] = []

        for node in closed:
            if node in network.degrees:
                self.free[network.node_numbers[node]] = 0
        if network.dark_ticks:
            self._pin()

    def lit_left(self, key: int) -> int:
        """How many lit circuits of this pair it has not claimed. Negative once it has claimed new ones."""
        return len(self.bundles.get(key, ())) - self.pinned.get(key, 0) - self.claims.get(key, 0)

    def given_bytes(self, key: int) -> int:
        """The room that each lane of this pair has been given so far, also on dark circuits."""
        claims, lit_left = self.claims.get(key, 0), self.lit_left(key)
        new = max(0, -lit_left)
        pinned = self.pinned.get(key, 0) - (self._still_dark.get(key, 0) if lit_left > 0 else 0)
        return (claims - new) * self._slot_bytes + (new + pinned) * self._first_bytes

    def head(self, key: int) -> Transfer | None:
        """The pair's first transfer that wants more than it has."""
        return self._fill(key, 0, False)

    def open(self, key: int) -> Transfer | None:
        """Give the pair one more circuit, a lit one if it has any left, and return its new `head`.

        Both ends must have a free port.
        """
        free = self.free
        lit_left = self.lit_left(key) if key in self.bundles else 0
        free[key // len(free)] -= 1
        free[key % len(free)] -= 1
        self.claims[key] = self.claims.get(key, 0) + 1
        if lit_left <= 0:
            return self._fill(key, self._first_bytes, self._lights_at_once)
        head = self._fill(key, self._slot_bytes, True)
        return self._reserve_dark(key) if lit_left == 1 and key in self._still_dark else head

    def shrink(self, keys: Set[int]) -> None:
        """These pairs lost circuits: cut their grants down to what the rest can carry."""
        network, ages = self.network, self._ports.ages(self.tick)
        lanes: dict[tuple[int, bool], list[Transfer]] = {}
        for transfer in self.taken:
            if (key := network.pair_key(transfer.src, transfer.dst)) in keys:
                lanes.setdefault((key, network.duplex and transfer.src > transfer.dst), []).append(transfer)
        for (key, _), transfers in lanes.items():
            room = [
                network.capacity_bytes(ages[circuit]) if circuit in ages else network.slot_bytes
                for circuit in self.bundles.get(key, ())
            ]
            for transfer in transfers:
                wanted, transfer.granted_bytes = transfer.granted_bytes, 0
                while wanted and room:
                    moved = min(wanted, room[0])
                    transfer.granted_bytes += moved
                    wanted -= moved
                    room[0] -= moved
                    if not room[0] or not self._packing:
                        del room[0]

    def _pin(self) -> None:
        number, free, pinned, still_dark = self.network.node_numbers, self.free, self.pinned, self._still_dark
        for circuit, age in self._ports.ages(self.tick).items():
            a, b = number[circuit.a], number[circuit.b]
            key = a * len(free) + b
            if free[a] and free[b] and self.backlog.queues_of(key):
                free[a] -= 1
                free[b] -= 1
                pinned[key] = pinned.get(key, 0) + 1
                if age == self.network.dark_ticks:
                    self._fill(key, self._first_bytes, True)
                else:
                    still_dark[key] = still_dark.get(key, 0) + 1
        for key in still_dark:
            if not self.lit_left(key):
                self._reserve_dark(key)

    def _reserve_dark(self, key: int) -> Transfer | None:
        """Count the bytes that dark circuits will carry first, so that those bytes open no further ones."""
        for _ in range(self._still_dark[key]):
            head = self._fill(key, self._first_bytes, False)
        return head

    def _fill(self, key: int, room_bytes: int, lit: bool) -> Transfer | None:
        if not self._duplex:
            return self._pour(key, room_bytes, lit)
        heads = [self._pour(lane, room_bytes, lit) for lane in self.backlog.lanes(key)]
        return min(filter(None, heads), default=None)

    def _pour(self, lane: int, room: int, lit: bool) -> Transfer | None:
        """Share out a circuit's bytes in order. Return the first transfer that still wants more."""
        queue = self._queues[lane]
        if not queue:
            return None
        satisfied = self._satisfied.get(lane, 0)
        reserved = 0 if lit else self._reserved_bytes.pop(lane, 0)
        for transfer in islice(queue, satisfied, None) if satisfied else queue:
            if transfer.queued and room:
                transfer.queued = False
                self.taken.append(transfer)
                self.taken_lanes.append(lane)
            wanted = transfer.remaining_bytes - transfer.granted_bytes - reserved
            if wanted > room:
                if lit:
                    transfer.granted_bytes += room
                else:
                    self._reserved_bytes[lane] = reserved + room
                self._satisfied[lane] = satisfied
                return transfer
            if lit:
                transfer.granted_bytes = transfer.remaining_bytes
            room = room - wanted if self._packing else 0
            reserved = 0
            satisfied += 1
        self._satisfied[lane] = satisfied
        return None
