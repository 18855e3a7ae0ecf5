"""Direct circuits where they pay, a well-connected graph on the other ports, and paths over all of it."""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Longs, grow, new_longs
from controller.core.arrays.containers import Heap, Rows
from controller.core.fabric.links import Links
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports
from controller.core.policies.base import Policy
from controller.core.policies.detours import Detours
from controller.core.policies.gain import Gain
from controller.core.policies.outlook import Outlook
from controller.core.policies.wiring import Wiring

_HOLD_DELAYS: Final[float] = 4.0
"""A parallel circuit keeps its ports for this many delays after its link last needed it."""


@cython.cclass
class Mesh(Gain):
    """It first routes over the links that are lit. That shows who is left waiting, and what room is worth.

    Then it holds the auction of `gain`, in which a new circuit counts only what it adds to those paths.
    The other lit circuits stay where their ports allow, and the ports left over are joined at random.
    In a network where no node can relay, it is `gain`.
    """

    def __init__(self, network: Network, ageing_seconds: float | None = None) -> None:
        super().__init__(network, ageing_seconds)
        self.relays = bool(network.relays)
        self._network = network
        self._wiring: Wiring = Wiring(network, 0)
        self._detours = Detours(network) if network.limits_reach or network.fixed_bytes else None
        self._hold_ticks: float = _HOLD_DELAYS * network.dark_bytes / network.slot_bytes
        self._needed_in: Longs = new_longs(0)
        """By circuit: the last tick in which its link would have been too narrow without it."""
        self._starts_at_random: bool = _could_span(network)
        """Until the first plan."""
        self._by_use: Heap = Heap()
        self._idle: Rows = Rows()

    def on(self, network: Network) -> Policy:
        return self if network == self._network else Mesh(network, self.ageing_seconds)

    def obstacle(self, network: Network, src: str, dst: str) -> str | None:
        if not self.relays:
            return Gain.obstacle(self, network, src, dst)
        if self._detours is None or self._detours.is_possible(src, dst):
            return None
        why = network.fabric and network.fabric.obstacle(src, dst)
        return f"no path from {src} to {dst} is possible within max_hops = {network.max_hops}" + (
            f", nor a circuit: {why}" if why else ""
        )

    def allocate(self, allocation: Allocation) -> None:
        if not self.relays:
            Gain.allocate(self, allocation)
            return
        outlook: Outlook = self.appraiser.outlook
        if outlook.is_needed:
            outlook.look_ahead(allocation)
        allocation.try_routing(1.0)
        if outlook.is_needed:
            outlook.note_new_transfers(allocation)
        # On a dark switch, routing says nothing yet. Small pairs would win all ports, and form cliques.
        is_cold: bool = self._starts_at_random and not allocation.ports.joined.count
        self._starts_at_random = False
        if self._detours is not None:
            self._detours.claim(allocation)
        if not is_cold and self._is_anybody_waiting(allocation):
            self.appraiser.learn(allocation)
            self.auction.run(allocation)
        self._keep_circuits(allocation)
        self._wiring.join(allocation, False)
        self._wiring.splice(allocation, self._idle)
        self._keep_the_rest(allocation)
        self._wiring.join(allocation, True)

    def _is_anybody_waiting(self, allocation: Allocation) -> bool:
        for spot in range(1, allocation.backlog.turns.count + 1):
            if allocation.wanting(allocation.backlog.turns.pair[spot]):
                return True
        return False

    def _keep_circuits(self, allocation: Allocation) -> None:
        """The busiest first. A pair keeps one, or as many as its link's bytes have needed of late."""
        pairs: Pairs = allocation.pairs
        links: Links = allocation.links
        for index in range(allocation.ports.joined.count):
            pair: int = allocation.ports.joined.items[index]
            used_bytes: float = links.used_bytes(links.of(pair))
            needed: int = self._needed_circuits(allocation, pair, used_bytes)
            if needed > pairs.claims[pair] + pairs.pinned[pair] and allocation.has_ports(pair):
                self._by_use.push(pair, -used_bytes, 0.0, needed)
        self._idle.clear()
        while self._by_use.count:
            used_bytes, needed = -self._by_use.ranks[0], self._by_use.last_ties[0]
            pair = self._by_use.pop()
            while needed > pairs.claims[pair] + pairs.pinned[pair] and allocation.claims.try_keep(pair):
                if not used_bytes and links.of(pair) and needed == 1:
                    self._idle.append(pair)

    def _needed_circuits(self, allocation: Allocation, pair: int, used_bytes: float) -> int:
        ports: Ports = allocation.ports
        if len(self._needed_in) < len(ports.pair):
            grow(self, ["_needed_in"], len(ports.pair))
        used_bytes -= allocation.pairs.fixed_bytes(pair)
        needed: int = pair > allocation.pairs.fixed_count
        circuit: int = allocation.pairs.oldest[pair]
        for position in range(allocation.pairs.circuits[pair]):
            if used_bytes > position * float(ports.slot_bytes):
                self._needed_in[circuit] = allocation.tick
            if allocation.tick - max(self._needed_in[circuit], ports.set_up_in[circuit]) <= self._hold_ticks:
                needed = position + 1
            circuit = ports.younger[circuit]
        return needed

    def _keep_the_rest(self, allocation: Allocation) -> None:
        """Parallel circuits that are not needed now stay too, where nobody else has taken their ports."""
        pairs: Pairs = allocation.pairs
        for index in range(allocation.ports.joined.count):
            pair: int = allocation.ports.joined.items[index]
            if pairs.claims[pair] or pairs.pinned[pair] or pair <= pairs.fixed_count:
                while allocation.claims.try_keep(pair):
                    pass


def _could_span(network: Network) -> bool:
    """Whether one graph on these ports could have all nodes within `max_hops` of each other."""
    degree = sum(network.degrees.values()) / max(1, len(network.degrees))
    reached = 1 + sum([degree * (degree - 1) ** hop for hop in range(network.max_hops)])
    return reached >= len(network.degrees)
