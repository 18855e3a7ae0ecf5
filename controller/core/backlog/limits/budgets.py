"""What is left of each limit in the open tick."""

from collections.abc import Iterable, Mapping
from typing import Final

import cython
import numpy as np

from controller.core.arrays.columns import MOST_BYTES, Ints, Longs, as_longs, new_ints
from controller.core.backlog.limits.limits import Scope
from controller.core.fabric.network import Network
from controller.core.transfers.table import Transfers

_STEPS_A_TICK: Final[int] = 300_000
_LEAST_STEPS: Final[int] = 64
_MOST_STEPS: Final[int] = 20_000


@cython.final
@cython.cclass
class Budgets:
    """Limits are numbered from 1, and number 0 never runs out. Nodes go by their ids in `Transfers`.

    A limit has `room` for grants, and is `spare` as far as no circuit was claimed for it. The two differ
    while circuits are dark or not yet filled: their bytes must open no further ones, but take nobody's room.
    """

    def __init__(self, transfers: Transfers) -> None:
        self.is_active: bool = False
        """If not, there are no limits, and nothing else need be called."""
        self._transfers: Transfers = transfers
        self._whole: Longs = as_longs([MOST_BYTES])
        self._room: Longs = as_longs([MOST_BYTES])
        self._spare: Longs = as_longs([MOST_BYTES])
        self._sends: Ints = new_ints(0)
        self._receives: Ints = new_ints(0)
        self._pair_count: Ints = new_ints(0)
        """These three are by node: its two limits, and how many of `_pairs` begin there."""
        self._pairs: dict[int, int] = {}
        self._numbers: dict[Scope, int] = {}
        self._capped: Ints = new_ints(0)
        """By number in the network: one more than the node's id, if what it relays counts too."""
        self._claimed: dict[int, int] = {}
        self._steps: int = 0

    def allow(self, network: Network, size_bytes: Mapping[Scope, int], capped: Iterable[str]) -> None:
        """In each tick from now on."""
        table: Transfers = self._transfers
        ids = {name: table.node_id(name) for scope in size_bytes for name in scope if name}
        nodes: int = len(table.node_names)
        self._sends, self._receives, self._pair_count = new_ints(nodes), new_ints(nodes), new_ints(nodes)
        self._pairs, self._capped = {}, new_ints(len(network.degrees))
        limit: int
        self._numbers = {scope: number for number, scope in enumerate(size_bytes, 1)}
        for (src, dst), limit in self._numbers.items():
            node: int = ids[src or dst]
            if src and dst:
                self._pairs[_key(node, ids[dst])] = limit
                self._pair_count[node] += 1
            elif src:
                self._sends[node] = limit
            else:
                self._receives[node] = limit
        for name in capped:
            if name in ids and name in network.degrees:
                node = network.node_numbers[name]
                self._capped[node] = ids[name] + 1
        whole = np.array([MOST_BYTES, *size_bytes.values()], np.int64)
        self._whole, self._room, self._spare = as_longs(whole), as_longs(whole.copy()), as_longs(whole.copy())
        self.is_active = len(whole) > 1
        self.refill()

    def refill(self) -> None:
        self._room[:] = self._whole
        self._spare[:] = self._whole
        self._claimed.clear()
        self._steps = 0

    def widen(self, ticks: float) -> None:
        """Until the next `refill`, have the room of so many ticks."""
        for limit in range(1, len(self._room)):
            self._room[limit] = int(min(self._whole[limit] * ticks, float(MOST_BYTES)))

    def applies(self, row: int) -> bool:
        """Whether any limit holds between the transfer's nodes, in either direction."""
        src: int = self._transfers.src[row]
        dst: int = self._transfers.dst[row]
        return min(self._least(self._whole, src, dst), self._least(self._whole, dst, src)) < MOST_BYTES

    def room(self, row: int) -> int:
        return self._least(self._room, self._transfers.src[row], self._transfers.dst[row])

    def room_back(self, row: int) -> int:
        """For the transfers that go the other way."""
        return self._least(self._room, self._transfers.dst[row], self._transfers.src[row])

    def is_used_up(self, scope: Scope) -> bool:
        limit: int = self._numbers.get(scope, 0)
        return self._room[limit] <= 0

    def spend(self, row: int, size_bytes: int) -> None:
        self._take(self._room, self._transfers.src[row], self._transfers.dst[row], size_bytes)

    def spare(self, src: int, dst: int) -> int:
        return self._least(self._spare, src, dst)

    def claim(self, src: int, dst: int, size_bytes: int) -> None:
        """A circuit is counted on for these bytes, or for as many of them as are spare."""
        size_bytes = min(size_bytes, self.spare(src, dst))
        self._take(self._spare, src, dst, size_bytes)

    def claim_ahead(self, src: int, dst: int, size_bytes: int) -> None:
        """The same, for a circuit that is filled later."""
        self.claim(src, dst, size_bytes)
        self._claimed[_key(src, dst)] = self.claimed_ahead(src, dst) + size_bytes

    def claimed_ahead(self, src: int, dst: int) -> int:
        return min(self._claimed.get(_key(src, dst), 0), MOST_BYTES)

    def relay_room(self, number: int) -> int:
        """Of the node with this number in the network."""
        node: int = self._capped[number] - 1
        return self._least(self._room, node, node) if node >= 0 else MOST_BYTES

    def relay(self, number: int, size_bytes: int) -> None:
        node: int = self._capped[number] - 1
        if node >= 0:
            self._take(self._room, node, node, size_bytes)

    def is_spent(self, number: int) -> bool:
        """Whether the node with this number in the network has reached its cap, in either direction."""
        return self.is_active and not self.relay_room(number)

    def steps_allowed(self) -> int:
        """How far one may read into a lane, for transfers that go the other way. Call `note_steps` then."""
        return max(_LEAST_STEPS, min(_MOST_STEPS, _STEPS_A_TICK - self._steps))

    def note_steps(self, steps: int) -> None:
        self._steps += steps

    def _least(self, column: Longs, src: int, dst: int) -> int:
        sends: int = self._sends[src] if src < len(self._sends) else 0
        receives: int = self._receives[dst] if dst < len(self._receives) else 0
        return max(0, min(column[sends], column[receives], column[self._pair_limit(src, dst)]))

    def _take(self, column: Longs, src: int, dst: int, size_bytes: int) -> None:
        column[self._sends[src] if src < len(self._sends) else 0] -= size_bytes
        column[self._receives[dst] if dst < len(self._receives) else 0] -= size_bytes
        column[self._pair_limit(src, dst)] -= size_bytes
        column[0] = MOST_BYTES

    def _pair_limit(self, src: int, dst: int) -> int:
        if src < len(self._pair_count) and self._pair_count[src]:
            return self._pairs.get(_key(src, dst), 0)
        return 0


def _key(src: int, dst: int) -> int:
    return src << 32 | dst
