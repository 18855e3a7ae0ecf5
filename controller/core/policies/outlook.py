"""What `mesh` expects of the next ticks, where a new circuit is dark for several of them."""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Floats, grow, new_floats
from controller.core.arrays.containers import Rows
from controller.core.fabric.network import Network
from controller.core.transfers.table import Transfers

_LEAST_DARK_TICKS: Final[int] = 2
"""With a shorter delay, the open tick says enough about the one in which a circuit lights up."""
_REMEMBERED_SHARE: Final[float] = 0.99
"""With each new transfer, the earlier ones count this much less."""
_LEAST_DELAYS: Final[float] = 1.0
_MORE_DELAYS: Final[float] = 10.0
"""It looks ahead by the first number of delays, and by the second besides if all transfers are small."""
_LEAST_CHARGE: Final[float] = 0.75
_MORE_CHARGE: Final[float] = 8.0
"""Likewise, how many times a new circuit is charged for the room that is lost while it is dark."""
_ALL: Final[float] = float("inf")


@cython.final
@cython.cclass
class Outlook:
    """A transfer that waits now may be done before a circuit for it is lit. Setting that circuit up only cuts
    the graph, which leaves more transfers waiting, and they ask for more circuits.

    So the backlog is first routed over the room of many ticks, and a circuit is appraised on what is left.
    How many depends on what the graph is worth to later transfers. It saves each the dark time of a circuit,
    and costs it the further links of a path. So it is worth the more, the more of them are small.
    """

    def __init__(self, network: Network) -> None:
        self.is_needed: bool = network.dark_ticks >= _LEAST_DARK_TICKS
        self._dark_bytes: float = float(network.dark_bytes)
        self._delay_ticks: float = network.dark_bytes / network.slot_bytes
        self._relays: float = _mean_hops(network) - 1
        self._weight: float = 0.0
        self._small_weight: float = 0.0
        """These two are of the transfers that began lately."""
        self._early_bytes: Floats = new_floats(0)
        self._lanes: Rows = Rows()
        """Those that have any."""

    def small_share(self) -> float:
        """From 0 to 1. A transfer counts by half if its relays would take as much room as a dark circuit."""
        return self._small_weight / self._weight if self._weight else 0.5

    def charge(self) -> float:
        share: float = self.small_share()
        return _LEAST_CHARGE + _MORE_CHARGE * (share * share) * (share * share)

    def early_bytes(self, lane: int) -> float:
        """What the lane will move before a new circuit is lit. It is infinite if the lane needs none."""
        return self._early_bytes[lane] if lane < len(self._early_bytes) else 0.0

    def look_ahead(self, allocation: Allocation) -> None:
        """Leaves grants that must be withdrawn."""
        table: Transfers = allocation.backlog.transfers
        taken: Rows = allocation.grants.taken
        while self._lanes.count:
            self._early_bytes[self._lanes.pop()] = 0.0
        if len(self._early_bytes) < len(allocation.backlog.lanes.first):
            grow(self, ["_early_bytes"], len(allocation.backlog.lanes.first))
        share: float = self.small_share()
        delays: float = _LEAST_DELAYS + _MORE_DELAYS * share * share
        allocation.try_routing(delays * self._delay_ticks)
        for index in range(taken.count):
            lane: int = table.lane[taken.items[index]]
            if not self._early_bytes[lane]:
                self._lanes.append(lane)
            is_done: bool = not allocation.grants.wanting(lane) and not allocation.grants.cut_short
            self._early_bytes[lane] += _ALL if is_done else table.granted_bytes[taken.items[index]] / delays

    def note_new_transfers(self, allocation: Allocation) -> None:
        """Those that the tick's routing has given their first bytes."""
        table: Transfers = allocation.backlog.transfers
        for index in range(allocation.grants.taken.count):
            row: int = allocation.grants.taken.items[index]
            if table.remaining_bytes[row] == table.size_bytes[row]:
                share: float = self._dark_bytes / (self._dark_bytes + self._relays * table.size_bytes[row])
                self._weight = _REMEMBERED_SHARE * self._weight + table.weight[row]
                self._small_weight = _REMEMBERED_SHARE * self._small_weight + table.weight[row] * share


def _mean_hops(network: Network) -> float:
    """Between two nodes, in the best graph that so many links could form."""
    others: int = max(1, len(network.degrees) - 1)
    degree: float = (sum(network.degrees.values()) + 2 * len(network.fixed_bytes)) / (others + 1)
    level: float = degree
    unreached: float = others
    hops: float = 0.0
    while unreached > 0:
        hops += unreached
        unreached -= max(1.0, level)
        level *= max(0.0, degree - 1)
    return hops / others
