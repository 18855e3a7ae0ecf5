"""Direct circuits where they pay, a well-connected graph on the other ports, and paths over all of it."""

import cython

from controller.core.allocation import Allocation
from controller.core.containers import Heap, Rows
from controller.core.links import Links
from controller.core.network import Network
from controller.core.pairs import Pairs
from controller.core.policies.base import Policy
from controller.core.policies.detours import Detours
from controller.core.policies.gain import Gain
from controller.core.policies.wiring import Wiring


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
        self._detours = Detours(network) if network.reach or network.fixed_bytes else None
        self._first_tick: int = -1
        self._by_use: Heap = Heap()
        self._idle: Rows = Rows()

    def on(self, network: Network) -> Policy:
        return self if network == self._network else Mesh(network, self.ageing_seconds)

    def obstacle(self, network: Network, src: str, dst: str) -> str | None:
        if not self.relays:
            return Gain.obstacle(self, network, src, dst)
        if self._detours is None or self._detours.is_possible(src, dst):
            return None
        return f"no path from {src} to {dst} is possible within max_hops = {network.max_hops}"

    def allocate(self, allocation: Allocation) -> None:
        if not self.relays:
            Gain.allocate(self, allocation)
            return
        allocation.route()
        if self._first_tick < 0:
            self._first_tick = allocation.tick
        is_starting: bool = allocation.tick - self._first_tick <= allocation.ports.dark_ticks
        self.appraiser.awaits_graph = is_starting and allocation.links.count == allocation.pairs.fixed_count
        if self._detours is not None:
            self._detours.claim(allocation)
        if self._is_anybody_waiting(allocation):
            self.appraiser.price_links(allocation)
            self.auction.run(allocation)
            for index in range(self.auction.winners.count):
                pair: int = self.auction.winners.items[index]
                for _ in range(self.auction.won[pair]):
                    allocation.claim(pair)
        self._keep_circuits(allocation)
        self._wiring.join(allocation, False)
        self._wiring.splice(allocation, self._idle)

    def _is_anybody_waiting(self, allocation: Allocation) -> bool:
        for spot in range(1, allocation.backlog.turns.count + 1):
            if allocation.wanting(allocation.backlog.turns.pair[spot]):
                return True
        return False

    def _keep_circuits(self, allocation: Allocation) -> None:
        """The busiest first. A pair keeps one, or as many as its link's bytes need."""
        pairs: Pairs = allocation.pairs
        links: Links = allocation.links
        for index in range(allocation.ports.joined.count):
            pair: int = allocation.ports.joined.items[index]
            if allocation.lit_left(pair) > 0 and allocation.has_ports(pair):
                self._by_use.push(pair, -float(links.used_bytes(links.of(pair))), 0.0, index)
        self._idle.clear()
        while self._by_use.count:
            used_bytes: float = -self._by_use.ranks[0]
            pair = self._by_use.pop()
            has_link: bool = pairs.claims[pair] + pairs.pinned[pair] + pairs.fixed_bytes(pair) > 0
            if allocation.has_ports(pair) and (not has_link or used_bytes > allocation.given_bytes(pair)):
                allocation.claim(pair)
                if not used_bytes and links.of(pair):
                    self._idle.append(pair)
                elif allocation.lit_left(pair) > 0:
                    left_bytes: float = used_bytes - allocation.given_bytes(pair)
                    if left_bytes > 0:
                        self._by_use.push(pair, -used_bytes, 1.0, pair)
