"""The transfers that may run, kept in order for each pair as they come and go."""

from typing import Any, Final

import cython
import numpy as np
from numpy.typing import NDArray

from controller.core.arrays.columns import Floats, Ints, as_floats, as_ints, grow, new_ints
from controller.core.arrays.containers import Rows
from controller.core.backlog.accounts import MOST_PRODUCERS, Accounts
from controller.core.backlog.pair_order import PairOrder
from controller.core.backlog.pair_queues import PairQueues
from controller.core.backlog.producer_queues import ProducerQueues
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.transfers.groups import Groups
from controller.core.transfers.states import HELD, PARKED, QUEUED
from controller.core.transfers.table import Transfers

_WORTH_SORTING: Final[int] = 16_384


@cython.cclass
class Order:
    """The part of a policy that says who goes first. Lower ranks do."""

    def __init__(self) -> None:
        self.ranks_pairs: bool = False
        """Whether pairs go by `rank_pair`. If not, each goes by its first transfer."""
        self.relays: bool = False
        """Whether transfers take paths of several links. Ranks are then logarithms, as from `log_rank`."""
        self.sees_ends: bool = False
        """Whether transfers go by `rank_between`."""
        self.follows_demand: bool = True
        """If not, fair share leaves its circuits alone, and applies only to the room on them."""

    def rank(self, weight: float, size_bytes: float, remaining_bytes: float, release: float) -> float:
        """Of a transfer. Asked again whenever it has run or changed. Ties go by release, then by arrival."""
        return release

    def rank_between(
        self, src: str, dst: str, weight: float, size_bytes: float, remaining_bytes: float, release: float
    ) -> float:
        return self.rank(weight, size_bytes, remaining_bytes, release)

    def rank_pair(self, backlog: "Backlog", pair: int) -> float:
        """Asked again whenever the pair's transfers have changed. Ties go by the names of the nodes."""
        raise NotImplementedError


@cython.final
@cython.cclass
class Backlog:
    """A pair has `ways` lanes, from `pair * ways` on: one, or on duplex links one for each direction."""

    def __init__(self, network: Network, transfers: Transfers, pairs: Pairs, order: Order) -> None:
        self.transfers: Transfers = transfers
        self.pairs: Pairs = pairs
        self.lanes: PairQueues = PairQueues(transfers, transfers.links)
        self.queued: Ints = new_ints(MOST_PRODUCERS)
        """By producer: how many of its transfers are in lanes."""
        self.is_fair: bool = False
        self.queues: ProducerQueues = ProducerQueues(transfers, self.lanes, Accounts(0, as_floats([])))
        """They are kept up only if it `is_fair`."""
        self.turns: PairOrder = PairOrder(pairs, False)
        self.path_turns: PairOrder = PairOrder(pairs, True)
        """If the policy relays: the pairs by their first transfers."""
        self.relays: bool = order.relays
        self.ways: int = 2 if network.duplex else 1
        self._network = network
        self._has_reach: bool = network.limits_reach
        self._order: Order = order
        self._node_numbers: Ints = new_ints(0)
        """By position in `Transfers.node_names`: the number in this network, or -1."""
        self._changed: Rows = Rows()
        """The pairs whose turn may have moved."""
        self._regrouped: Rows = Rows()
        """Transfers that are still ranked by the old figures of their group."""

    def share_by(self, shares: Floats) -> None:
        """Before any transfer is added. `shares` is by producer, and may change."""
        self.is_fair = True
        self.queues = ProducerQueues(self.transfers, self.lanes, Accounts(self.pairs.nodes, shares))

    def head(self, pair: int) -> int:
        """The pair's first transfer, or 0."""
        if (pair + 1) * self.ways > len(self.lanes.first):
            return 0
        if self.ways == 1:
            return self.lanes.first[pair]
        return self.earlier(self.lanes.first[2 * pair], self.lanes.first[2 * pair + 1])

    def takes_turns(self, lane: int) -> bool:
        """Whether the producers on a shared lane do, because no repayment at its nodes would even them out.

        Repayment is better: it serves a producer's best transfer at the node, whichever lane that is in.
        """
        pair: int = lane // self.ways
        if self.relays:
            return False
        if not self._order.follows_demand or pair <= self.pairs.fixed_count:
            return True
        accounts: Accounts = self.queues.accounts
        return not accounts.is_contested[self.pairs.a[pair]] and not accounts.is_contested[self.pairs.b[pair]]

    def earlier(self, row: int, other: int) -> int:
        """Which of two transfers goes first. Either may be 0."""
        return row if not other or (row and self.transfers.goes_before(row, other)) else other

    def src_of(self, row: int) -> int:
        """The number in this network, for a transfer in a lane."""
        return self._node_numbers[self.transfers.src[row]]

    def dst_of(self, row: int) -> int:
        return self._node_numbers[self.transfers.dst[row]]

    def is_backward(self, row: int) -> bool:
        """Whether a transfer in a lane goes from its pair's node `b` to `a`."""
        return self.src_of(row) > self.dst_of(row)

    def is_two_way(self, lane: int) -> bool:
        """Whether it has transfers in both directions."""
        return 0 < self.lanes.rising[lane] < self.lanes.count[lane]

    def waiting_bytes(self, lane: int) -> float:
        first: int = self.lanes.first[lane]
        # A sum of huge sizes is rounded, and must not hide a small transfer that outlasts them.
        return (
            max(self.lanes.remaining_bytes[lane], float(self.transfers.remaining_bytes[first]))
            if first
            else 0.0
        )

    def rank(self, rows: NDArray[Any]) -> None:
        """Ask the policy about transfers that are about to be added."""
        column: Ints = as_ints(rows)
        for index in range(len(column)):
            self.transfers.rank[column[index]] = self._rank(column[index])

    def in_order(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Many are added faster by rank: each then takes the way that the last one left in the cache."""
        if len(rows) < _WORTH_SORTING:
            return rows
        ordered: NDArray[Any] = rows[np.argsort(self.transfers.arrays["rank"][rows], kind="stable")]
        return ordered

    def add(self, rows: NDArray[Any]) -> None:
        """Queue these ranked transfers, unless they are held or the network cannot join their ends."""
        column: Ints = as_ints(rows)
        self._number_new_nodes()
        for index in range(len(column)):
            self._admit(column[index])

    def withdraw(self, row: int) -> None:
        """Take a transfer out of its lane. The caller sets its new state."""
        lane: int = self.transfers.lane[row]
        self.lanes.remove(row)
        self.queued[self.transfers.producer[row]] -= 1
        self.lanes.remaining_bytes[lane] -= self.transfers.remaining_bytes[row]
        self.lanes.count[lane] -= 1
        self.lanes.rising[lane] -= self.transfers.src[row] < self.transfers.dst[row]
        if not self.lanes.first[lane]:
            self.lanes.remaining_bytes[lane] = 0.0
        if self.is_fair:
            self.queues.remove(row, not self.lanes.first[lane])
        self._note_change(lane // self.ways)

    def advance(self, row: int, moved_bytes: int) -> None:
        """A transfer in a lane has moved bytes, and has more to move."""
        self.lanes.remaining_bytes[self.transfers.lane[row]] -= moved_bytes
        self.transfers.advance(row, moved_bytes)
        if self.is_fair:
            self.queues.add_bytes(row, self.src_of(row), self.dst_of(row), -moved_bytes)
        self.rank_again(row)

    def rank_again(self, row: int) -> None:
        if not self._move(row, self._rank(row)) and self._order.ranks_pairs:
            self._note_change(self.transfers.lane[row] // self.ways)

    def set_network(self, network: Network) -> None:
        """For one that has the same pairs."""
        self._network, self._node_numbers = network, new_ints(0)
        self._number_new_nodes()
        self.transfers.groups.note_new_network()

    def update_groups(self, most_transfers: int) -> bool:
        """Rank the members of changed groups anew. Return whether `most_transfers` cut that short."""
        groups: Groups = self.transfers.groups
        if groups.changed.count:
            self._number_new_nodes()
        while groups.changed.count:
            group: int = groups.changed.pop()
            if groups.appraise(group, self.transfers.weight):
                groups.list_members(group, self._regrouped)
        for _ in range(min(most_transfers, self._regrouped.count)):
            row: int = self._regrouped.pop()
            if self.transfers.state[row] >= QUEUED:
                self._move(row, self._rank(row))
        return self._regrouped.count > 0

    def update_turns(self, most_pairs: int) -> bool:
        """Tell `turns` of the pairs that have changed. Return whether `most_pairs` cut that short."""
        table: Transfers = self.transfers
        for _ in range(min(most_pairs, self._changed.count)):
            pair: int = self._changed.pop()
            self.pairs.is_changed[pair] = False
            head: int = self.head(pair)
            if self.relays and head:
                self.path_turns.place(pair, table.rank[head], table.release[head], table.arrival[head])
            elif self.relays:
                self.path_turns.remove(pair)
            if not head:
                self.turns.remove(pair)
            elif self._order.ranks_pairs:
                self.turns.place(pair, self._order.rank_pair(self, pair), 0.0, self.pairs.key(pair))
            else:
                self.turns.place(pair, table.rank[head], table.release[head], table.arrival[head])
            self.pairs.stop_using(pair)
        return self._changed.count > 0

    def _move(self, row: int, rank: float) -> bool:
        """Return whether its rank has changed."""
        table: Transfers = self.transfers
        if rank == table.rank[row]:
            return False
        self.lanes.remove(row)
        if self.is_fair:
            self.queues.detach(row)
        table.rank[row] = rank
        self.lanes.insert(table.lane[row], row)
        if self.is_fair:
            self.queues.attach(self.queues.links.lane[row], row)
        self._note_change(table.lane[row] // self.ways)
        return True

    def _rank(self, row: int) -> float:
        """The policy sees a group's member as one transfer that is as large as the group's bottleneck."""
        table: Transfers = self.transfers
        group: int = table.groups.of(row)
        weight: float = table.weight[row]
        size_bytes: float = float(table.size_bytes[row])
        remaining_bytes: float = float(table.remaining_bytes[row])
        release: float = table.release[row]
        if group:
            groups: Groups = table.groups
            weight, size_bytes, release = (
                groups.weight[group],
                groups.size_bytes[group],
                groups.release[group],
            )
            remaining_bytes = groups.remaining_bytes[group] * groups.slack(row)
        if self._order.sees_ends:
            src, dst = table.node_names[table.src[row]], table.node_names[table.dst[row]]
            return self._order.rank_between(src, dst, weight, size_bytes, remaining_bytes, release)
        return self._order.rank(weight, size_bytes, remaining_bytes, release)

    def _admit(self, row: int) -> None:
        table: Transfers = self.transfers
        src: int = self._node_numbers[table.src[row]]
        dst: int = self._node_numbers[table.dst[row]]
        if table.held[row]:
            table.state[row] = HELD
            return
        is_barred: bool = self._has_reach and not self._can_join(row)
        if src < 0 or dst < 0 or (is_barred and not self.relays and not self._has_fixed_link(src, dst)):
            table.state[row] = PARKED
            return
        pair: int = self.pairs.find_or_add(src, dst)
        self.pairs.is_barred[pair] = is_barred
        if (pair + 1) * self.ways > len(self.lanes.first):
            self.lanes.make_room(self.pairs.capacity * self.ways)
        lane: int = pair * self.ways + (self.ways - 1 if src > dst else 0)
        table.state[row] = QUEUED
        self.queued[table.producer[row]] += 1
        self.lanes.insert(lane, row)
        if self.is_fair:
            self.queues.insert(lane, row, src, dst)
        self.lanes.remaining_bytes[lane] += table.remaining_bytes[row]
        self.lanes.count[lane] += 1
        self.lanes.rising[lane] += table.src[row] < table.dst[row]
        if self._order.ranks_pairs or self.lanes.first[lane] == row:
            self._note_change(pair)

    def _can_join(self, row: int) -> bool:
        names = self.transfers.node_names
        return self._network.can_join(names[self.transfers.src[row]], names[self.transfers.dst[row]])

    def _has_fixed_link(self, src: int, dst: int) -> bool:
        return self.pairs.fixed_bytes(self.pairs.find(src, dst)) > 0

    def _note_change(self, pair: int) -> None:
        if not self.pairs.is_changed[pair]:
            self.pairs.is_changed[pair] = True
            self._changed.append(pair)
            self.pairs.use(pair)

    def _number_new_nodes(self) -> None:
        names, numbers = self.transfers.node_names, self._network.node_numbers
        known: int = len(self._node_numbers)
        if len(names) > known:
            grow(self, ["_node_numbers"], len(names))
            groups: Groups = self.transfers.groups
            groups.duplex = self.ways == 2
            if len(groups.tick_bytes) < len(names):
                grow(groups, ["tick_bytes"], len(names))
            for node in range(known, len(names)):
                self._node_numbers[node] = numbers.get(names[node], -1)
                groups.tick_bytes[node] = float(self._network.tick_bytes(names[node]) or 1)
