"""Fair share: charges each tick's grants to their producers, at both ends."""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Floats, as_floats, new_floats
from controller.core.arrays.containers import Rows
from controller.core.backlog.accounts import Accounts
from controller.core.backlog.backlog import Backlog
from controller.core.fabric.links import Links
from controller.core.fabric.network import Network
from controller.core.transfers.table import Transfers

_NEVER: Final[float] = float("inf")
_LEAST_FILL: Final[float] = 1 / 32
"""A circuit that carries less is charged as this full, or tiny transfers could hold a port for ever."""
_OWED_TICKS: Final[int] = 4
_OWED_DELAYS: Final[int] = 16
"""A producer that cannot use its share of a node is owed no more than this many of the node's ticks and
delays."""


@cython.final
@cython.cclass
class Charging:
    def __init__(self, network: Network, backlog: Backlog) -> None:
        self._backlog: Backlog = backlog
        self._accounts: Accounts = backlog.queues.accounts
        self._slot_bytes: float = float(network.slot_bytes)
        ticks = _OWED_TICKS + _OWED_DELAYS * network.dark_bytes / network.slot_bytes
        self._most_owed_bytes: Floats = as_floats(
            [ticks * max(network.tick_bytes(node), network.slot_bytes) for node in network.node_numbers]
        )
        self._least: Floats = new_floats(len(network.degrees))
        """By node: the least service among those that this tick serves."""

    def charge(self, allocation: Allocation) -> None:
        """Once the tick is planned."""
        accounts: Accounts = self._accounts
        taken: Rows = allocation.grants.taken
        self._backlog.queues.settle()
        for node in range(len(self._least)):
            self._least[node] = _NEVER
            accounts.is_contested[node] = self._is_full(allocation, node)
        start: int = 0
        while start < taken.count:
            start = self._charge_run(taken, start)
        for node in range(len(self._least)):
            if accounts.floor[node] < self._least[node] < _NEVER:
                accounts.floor[node] = self._least[node]

    def _is_full(self, allocation: Allocation, node: int) -> bool:
        links: Links = allocation.links
        if allocation.grants.budgets.is_spent(node):
            return True
        if not self._backlog.relays:
            return allocation.free[node] <= 0
        return links.open_arcs[node] < (links.first[node + 1] - links.first[node]) << links.flip

    def _charge_run(self, taken: Rows, start: int) -> int:
        """The transfers of one pair that were taken in a row, as one circuit takes them. Return their end."""
        backlog: Backlog = self._backlog
        table: Transfers = backlog.transfers
        pair: int = table.lane[taken.items[start]] // backlog.ways
        end: int = start
        size_bytes: float = 0.0
        while end < taken.count and table.lane[taken.items[end]] // backlog.ways == pair:
            size_bytes += table.granted_bytes[taken.items[end]]
            end += 1
        holds_ports: bool = not backlog.relays and pair > backlog.pairs.fixed_count
        fill: float = min(1.0, size_bytes / self._slot_bytes) if holds_ports else 1.0
        for index in range(start, end):
            row: int = taken.items[index]
            if table.granted_bytes[row]:
                self._charge(
                    backlog.src_of(row), backlog.queues.producer_of(row), table.granted_bytes[row], fill
                )
                self._charge(
                    backlog.dst_of(row), backlog.queues.producer_of(row), table.granted_bytes[row], fill
                )
        return end

    def _charge(self, node: int, producer: int, size_bytes: float, fill: float) -> None:
        """A producer with less than a circuit's worth waiting loses nothing by paying for the whole of it."""
        accounts: Accounts = self._accounts
        if not accounts.is_contested[node]:
            return
        account: int = node * accounts.width + producer
        share: float = accounts.shares[producer]
        paid_fill: float = (
            1.0 if accounts.waiting_bytes[account] < self._slot_bytes else max(fill, _LEAST_FILL)
        )
        service: float = max(
            accounts.service[account], accounts.floor[node] - self._most_owed_bytes[node] / share
        )
        self._least[node] = min(self._least[node], service)
        accounts.service[account] = service + size_bytes * (paid_fill / fill) / share
        if accounts.service[account] >= accounts.top[node]:
            accounts.top[node], accounts.last_lane[account] = accounts.service[account], 0
