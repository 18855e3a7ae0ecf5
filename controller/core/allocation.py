"""One tick's ports and bytes, as a policy hands them out."""

from collections.abc import Set
from heapq import heappop

from controller.core.backlog import Backlog
from controller.core.network import Network
from controller.core.pair import Lane, Pair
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
        self._ports, self._packing = ports, packing
        self._slot_bytes, self._first_bytes = network.slot_bytes, network.first_bytes
        self._lights_at_once = network.dark_ticks == 0
        self._still_dark: dict[int, int] = {}

        self.usable, self.bundles = ports.usable, ports.bundles
        self.free = list(ports.usable)
        """The ports that each node has left."""
        self.claims: dict[int, int] = {}
        """The circuits that each pair was given, lit or new."""
        self.pinned: dict[int, int] = {}
        """The circuits that each pair keeps unasked, because they have not carried their first bytes."""
        self.served: list[Pair] = []
        self.taken: list[Transfer] = []
        """Out of the backlog until the tick ends: with a grant, or waiting for a dark circuit."""

        for node in closed:
            if node in network.degrees:
                self.free[network.node_numbers[node]] = 0
        if network.dark_ticks:
            self._pin()

    def lit_left(self, key: int) -> int:
        """How many lit circuits of this pair it has not claimed. Negative once it has claimed new ones."""
        return len(self.bundles.get(key, ())) - self.pinned.get(key, 0) - self.claims.get(key, 0)

    def open(self, pair: Pair) -> None:
        """Give the pair one more circuit, a lit one if it has any left. Both ends must have a free port."""
        key = pair.key
        lit_left = self.lit_left(key) if key in self.bundles else 0
        self.free[pair.a] -= 1
        self.free[pair.b] -= 1
        self.claims[key] = self.claims.get(key, 0) + 1
        if lit_left > 0:
            self._fill(pair, self._slot_bytes, True)
            if lit_left == 1 and key in self._still_dark:
                self._reserve_dark(pair)
        else:
            self._fill(pair, self._first_bytes, self._lights_at_once)

    def open_between(self, a: int, b: int) -> None:
        """As `open`, for nodes `a < b` that may have no work."""
        key = a * len(self.free) + b
        if (pair := self.backlog.find(key)) is not None:
            self.open(pair)
        else:
            self.free[a] -= 1
            self.free[b] -= 1
            self.claims[key] = self.claims.get(key, 0) + 1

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
            if free[a] and free[b] and (pair := self.backlog.find(key)) is not None:
                free[a] -= 1
                free[b] -= 1
                pinned[key] = pinned.get(key, 0) + 1
                if age == self.network.dark_ticks:
                    self._fill(pair, self._first_bytes, True)
                else:
                    still_dark[key] = still_dark.get(key, 0) + 1
        for key in still_dark:
            if not self.lit_left(key):
                self._reserve_dark(self.backlog.at_hand[key])

    def _reserve_dark(self, pair: Pair) -> None:
        """Count the bytes that dark circuits will carry first, so that those bytes open no further ones."""
        for _ in range(self._still_dark[pair.key]):
            self._fill(pair, self._first_bytes, False)

    def _fill(self, pair: Pair, capacity_bytes: int, lit: bool) -> None:
        """Pour a circuit's bytes into the transfers of each lane, in order."""
        if not pair.served:
            pair.served = True
            self.served.append(pair)
        lane: Lane | None = pair
        while lane is not None:
            room, queue, transfer, wanted = capacity_bytes, lane.queue, lane.current, lane.wanted_bytes
            while room:
                if transfer is None:
                    if not queue:
                        break
                    transfer = heappop(queue)
                    if lane.withdrawn:
                        lane.drop_withdrawn()
                    transfer.queued = False
                    wanted = transfer.remaining_bytes
                    lane.queued_bytes -= wanted
                    self.taken.append(transfer)
                if wanted > room:
                    if lit:
                        transfer.granted_bytes += room
                    wanted -= room
                    break
                if lit:
                    transfer.granted_bytes += wanted
                room = room - wanted if self._packing else 0
                transfer, wanted = None, 0
            lane.current, lane.wanted_bytes = transfer, wanted
            lane = pair.reverse if lane is pair else None
