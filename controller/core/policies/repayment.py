"""Fair share between pairs: a producer that lags at a node gets its room before the policy is asked."""

from typing import Final

import cython

from controller.core.allocation import Allocation, FirstCall
from controller.core.arrays.columns import (
    Bytes,
    Floats,
    Ints,
    as_floats,
    as_ints,
    grow,
    new_bytes,
    new_floats,
    roomy,
)
from controller.core.arrays.containers import Heap, Rows, hash_code
from controller.core.arrays.shelves import Shelves
from controller.core.backlog.accounts import Accounts
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.producer_queues import ProducerQueues
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.policies.base import Policy
from controller.core.transfers.table import Transfers

_NEVER: Final[float] = float("inf")
_DELAYS_OWED: Final[float] = 8.0
"""A new circuit is set up only for a debt of this many times what its delay costs."""
_MOST_FAILURES: Final[int] = 8
"""Of one account in one round. Each takes another search through its queues."""


@cython.cclass
class Repayment(FirstCall):
    """At each contested node, the producers that lag most go first, each with its best transfer that fits.

    The policy gets all that is left, so no port idles. A circuit serves two nodes. So in the first of two
    rounds, a producer takes no port of a node at which it is level and somebody else lags.
    """

    def __init__(self, network: Network, backlog: Backlog, policy: Policy) -> None:
        self._may_claim: bool = policy.follows_demand
        self._backlog: Backlog = backlog
        self._queues: ProducerQueues = backlog.queues
        self._accounts: Accounts = backlog.queues.accounts
        self._slot_bytes: float = float(network.slot_bytes)
        self._delay_bytes: float = _DELAYS_OWED * float(network.dark_bytes)
        self._keeps_circuits: bool = policy.ranks_pairs and network.dark_bytes > 0
        """Whether a lit circuit goes on for a debt, even if a transfer of a better rank has come."""
        self._tick_bytes: Floats = as_floats(
            [float(network.tick_bytes(each)) for each in network.node_numbers]
        )
        self._ports: Ints = as_ints([network.degrees[each] for each in network.node_numbers])
        self._is_routing: bool = False
        self._has_debts: Bytes = new_bytes(len(network.degrees))
        self._is_reserved: Bytes = new_bytes(len(network.degrees))
        """By node: whether the first round leaves it to choose for itself."""
        self._debtors: Rows = Rows()
        """The nodes with debts."""
        self._creditors: Heap = Heap()
        """The producers that lag at one node."""
        self._put_off: Rows = Rows()
        """The accounts that are left for the second round."""
        self._was_put_off: bool = False
        """Whether the last search through an account's queues has passed over one for that."""
        self._reranked: Rows = Rows()
        """The queues that an account knows by another rank than that of their first transfer."""
        self._advanced: Rows = Rows()
        self._service_before: Floats = new_floats(0)
        """The accounts that were charged for a round, and their service before it."""

    def claim_circuits(self, allocation: Allocation) -> None:
        if self._may_claim:
            self._is_routing = False
            self._repay_all(allocation, allocation.free)

    def take_paths(self, allocation: Allocation) -> None:
        self._is_routing = True
        self._repay_all(allocation, allocation.links.open_arcs)

    def _repay_all(self, allocation: Allocation, free: Ints) -> None:
        """What is charged here only orders the turns. The tick's real grants are charged afterwards."""
        self._find_debts(free)
        count: int = self._debtors.count
        draw: int = hash_code(allocation.tick & 0x7FFFFFFF)
        self._put_off.clear()
        for index in range(len(free)):
            self._is_reserved[index] = False
        for turn in range(count):
            node: int = self._debtors.items[((draw >> 1) + (turn if draw & 1 else count - turn)) % count]
            if free[node] > 0:
                self._repay_at(allocation, free, node)
        for index in range(self._put_off.count):
            node = self._put_off.items[index] // self._accounts.width
            producer: int = self._put_off.items[index] % self._accounts.width
            while (
                free[node] > 0
                and self._is_owed(node, producer)
                and self._repay(allocation, free, node, producer, False)
            ):
                pass
        while self._debtors.count:
            self._has_debts[self._debtors.pop()] = False
        while self._reranked.count:
            self._queues.show_first(self._reranked.pop())
        while self._advanced.count:
            account: int = self._advanced.pop()
            self._accounts.service[account] = self._service_before[self._advanced.count]

    def _find_debts(self, free: Ints) -> None:
        accounts: Accounts = self._accounts
        for node in range(len(free)):
            if accounts.is_contested[node] and free[node] > 0:
                for producer in range(accounts.producers):
                    if self._is_owed(node, producer):
                        self._has_debts[node] = True
                        self._debtors.append(node)
                        break

    def _is_owed(self, node: int, producer: int) -> bool:
        account: int = node * self._accounts.width + producer
        goes_on: bool = self._accounts.last_lane[account] != 0 and not self._is_routing
        lags: bool = self._accounts.lag_bytes(node, producer) > self._slot_bytes * (not goes_on)
        return lags & (self._accounts.waiting_bytes[account] > 0)

    def _repay_at(self, allocation: Allocation, free: Ints, node: int) -> None:
        creditors: Heap = self._creditors
        creditors.clear()
        for producer in range(self._accounts.producers):
            self._line_up(node, producer)
        while creditors.count and free[node] > 0:
            first: int = creditors.pop()
            self._was_put_off = False
            if self._repay(allocation, free, node, first, True):
                self._line_up(node, first)
            elif self._was_put_off:
                self._put_off.append(node * self._accounts.width + first)

    def _line_up(self, node: int, producer: int) -> None:
        """One that is being repaid goes on until it is level, since every change of circuit costs a delay."""
        if self._is_owed(node, producer):
            accounts: Accounts = self._accounts
            account: int = node * accounts.width + producer
            goes_on: bool = accounts.last_lane[account] != 0 and not self._is_routing
            self._creditors.push(
                producer, accounts.service[account] - 2 * accounts.top[node] * goes_on, 0.0, producer
            )

    def _repay(self, allocation: Allocation, free: Ints, node: int, producer: int, is_choosy: bool) -> bool:
        """With one circuit, or its worth of paths. Return whether that could be done."""
        account: int = node * self._accounts.width + producer
        queue: int = self._lit_queue(allocation, account, producer)
        if queue and self._serve(allocation, node, queue):
            return True
        shelves: Shelves = self._accounts.queues
        table: Transfers = self._backlog.transfers
        failures: int = 0
        while failures < _MOST_FAILURES:
            entry: int = self._best_entry(free, account, producer, is_choosy)
            if not entry:
                return False
            queue = shelves.item[entry]
            row: int = allocation.grants.wanting_in(queue)
            if row and table.arrival[row] == shelves.tie[entry]:
                if not self._is_worth_a_circuit(allocation, node, queue):
                    return False
                if not self._jumps_the_queue(free, entry, producer):
                    if self._serve(allocation, node, queue):
                        return True
                elif is_choosy:
                    # A busy node has better for most who ask, and finding that out takes long.
                    self._is_reserved[shelves.label[entry]] = True
                    continue
                failures += 1
                row = 0
            self._reranked.append(queue)
            shelves.key[entry] = table.rank[row] if row else _NEVER
            shelves.tie[entry] = table.arrival[row] if row else -1
        return False

    def _lit_queue(self, allocation: Allocation, account: int, producer: int) -> int:
        lane: int = self._accounts.last_lane[account]
        if not lane or not self._keeps_circuits or self._is_routing:
            return 0
        pair: int = lane // self._backlog.ways
        node: int = account // self._accounts.width
        if allocation.lit_left(pair) <= 0 or node not in (allocation.pairs.a[pair], allocation.pairs.b[pair]):
            return 0
        queue: int = self._queues.find(lane, producer)
        return queue if queue and allocation.grants.wanting_in(queue) else 0

    def _best_entry(self, free: Ints, account: int, producer: int, is_choosy: bool) -> int:
        shelves: Shelves = self._accounts.queues
        keys: Floats = shelves.key
        peers: Ints = shelves.label
        best: int = 0
        rank: float = _NEVER
        tie: int = -1
        for entry in range(shelves.start[account], shelves.start[account] + shelves.count[account]):
            # One branch that is seldom taken, in place of two that the processor could not predict.
            if (keys[entry] <= rank) & (free[peers[entry]] > 0) and (
                keys[entry] < rank or shelves.tie[entry] < tie
            ):
                if is_choosy and self._must_wait(peers[entry], producer):
                    self._was_put_off = True
                else:
                    best, rank, tie = entry, keys[entry], shelves.tie[entry]
        return best

    def _must_wait(self, peer: int, producer: int) -> bool:
        return self._is_reserved[peer] != 0 or (
            self._has_debts[peer] != 0 and not self._is_owed(peer, producer)
        )

    def _jumps_the_queue(self, free: Ints, entry: int, producer: int) -> bool:
        """Whether it would take, at its other end, the only port or the share that a better one needs."""
        shelves: Shelves = self._accounts.queues
        peer: int = shelves.label[entry]
        if not self._accounts.is_contested[peer] or (self._ports[peer] > 1 and self._is_owed(peer, producer)):
            return False
        best: int = self._best_entry(free, peer * self._accounts.width + producer, producer, False)
        return best != 0 and shelves.key[best] < shelves.key[entry]

    def _is_worth_a_circuit(self, allocation: Allocation, node: int, queue: int) -> bool:
        pair: int = self._queues.lane[queue] // self._backlog.ways
        producer: int = self._queues.producer[queue]
        if self._is_routing:
            return True
        if self._accounts.last_lane[node * self._accounts.width + producer] and allocation.lit_left(pair) > 0:
            return True
        held: int = allocation.pairs.claims[pair] + allocation.pairs.pinned[pair]
        least_bytes: float = self._slot_bytes + self._delay_bytes * (1 + held)
        if self._backlog.relays:
            # Going first on the links that are lit is cheaper, and gets its chance.
            least_bytes += self._tick_bytes[node]
        return self._accounts.lag_bytes(node, producer) > least_bytes

    def _serve(self, allocation: Allocation, node: int, queue: int) -> bool:
        pairs: Pairs = allocation.pairs
        lane: int = self._queues.lane[queue]
        pair: int = lane // self._backlog.ways
        size_bytes: float = 0.0
        if self._is_routing:
            size_bytes = allocation.routing.serve_first(queue, self._slot_bytes)
        elif self._claim(allocation, queue, pair):
            size_bytes = self._slot_bytes
            if self._delay_bytes or self._backlog.relays:
                self._accounts.last_lane[node * self._accounts.width + self._queues.producer[queue]] = lane
        if size_bytes:
            self._advance(pairs.a[pair], self._queues.producer[queue], size_bytes)
            self._advance(pairs.b[pair], self._queues.producer[queue], size_bytes)
        return size_bytes > 0

    def _claim(self, allocation: Allocation, queue: int, pair: int) -> bool:
        lane: int = self._queues.lane[queue]
        if self._backlog.relays and self._backlog.waiting_bytes(lane) <= allocation.given_bytes(pair):
            return False
        allocation.grants.prefer(queue)
        is_open: bool = allocation.open(pair)
        allocation.grants.end_preference()
        if is_open:
            allocation.give_head_start(pair)
        return is_open

    def _advance(self, node: int, producer: int, size_bytes: float) -> None:
        account: int = node * self._accounts.width + producer
        if self._advanced.count == len(self._service_before):
            grow(self, ["_service_before"], roomy(self._advanced.count))
        self._service_before[self._advanced.count] = self._accounts.service[account]
        self._advanced.append(account)
        self._accounts.service[account] += size_bytes / self._accounts.shares[producer]
