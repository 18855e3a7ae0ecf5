"""Shares out the room of a tick's links, along paths."""

from collections.abc import Set
from typing import Final

import cython
import numpy as np

from controller.core.arrays.columns import (
    Bytes,
    Floats,
    Ints,
    as_floats,
    grow,
    new_bytes,
    new_floats,
    new_ints,
)
from controller.core.arrays.containers import Rows
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.grants import TickGrants
from controller.core.backlog.limits.budgets import Budgets
from controller.core.backlog.pair_order import PairOrder
from controller.core.fabric.links import Links
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.routing.paths import Paths
from controller.core.routing.shortest_path import PathSearch
from controller.core.transfers.table import Transfers

MOST_PATHS: Final[int] = 32
"""Of one transfer in one tick, besides its direct link."""
_NO_PATH: Final[int] = 2**30


@cython.final
@cython.cclass
class Routing:
    """Transfers take the shortest paths that have room, by falling density over hops squared.

    Room only shrinks, so paths only grow. A pair therefore asks with the hops that it needed last, and if its
    path has grown since, it goes back into the line.
    """

    def __init__(self, network: Network, backlog: Backlog, grants: TickGrants, links: Links) -> None:
        self.most_steps: int = 3_000_000
        """Once its searches have looked at this many links, a tick grants only direct links."""
        self.paths: Paths = Paths()
        self.links: Links = links
        self.price: Floats = new_floats(len(links.room_bytes))
        """By arc, if it is full: the rank of the last bytes on it, for each link that they took."""
        self.is_direct_only: Bytes = new_bytes(len(network.degrees))
        """By node."""
        self._network = network
        self._backlog: Backlog = backlog
        self._table: Transfers = backlog.transfers
        self._grants: TickGrants = grants
        max_hops: int = max(1, min(network.max_hops, len(network.degrees) - 1))
        self._search: PathSearch = PathSearch(links, max_hops)
        self._log_hops: Floats = as_floats(np.log2(np.maximum(1, np.arange(max(2, max_hops) + 1))))
        self._hops: Ints = new_ints(0)
        """By lane: no path with room is shorter. It is 0 for a lane that has not asked."""
        self._parts: Ints = new_ints(0)
        """By lane: the paths of the transfer that it is serving."""
        self._asked: Rows = Rows()
        self._at_their_caps: Rows = Rows()
        """The nodes that may relay again once this routing has ended."""
        self._excluded: Set[str] | None = None

    def keep_direct(self, nodes: Set[str]) -> None:
        """These nodes neither relay nor send or receive through relays."""
        if nodes != self._excluded:
            self._excluded = frozenset(nodes)
            node: int
            for name, node in self._network.node_numbers.items():
                self.is_direct_only[node] = name in nodes
                self._search.may_relay[node] = name in self._network.relays and name not in nodes

    def may_relay(self, node: int) -> bool:
        return self._search.may_relay[node] != 0 and not self.links.is_closed[node]

    def hops(self, lane: int) -> int:
        """The length of the last path that the lane took or waited for, or 0 if it found none."""
        return self._hops[lane] if self._hops[lane] != _NO_PATH else 0

    def serve_first(self, queue: int, most_bytes: float) -> float:
        """Between `begin` and `run`: give paths to one producer's queue. Return the bytes that they carry."""
        lane: int = self._backlog.queues.lane[queue]
        size_bytes: float = 0.0
        self._note(lane >> self.links.flip, 1 if self.links.of(lane >> self.links.flip) else 2)
        self._grants.prefer(queue)
        while size_bytes < most_bytes and self._hops[lane] != _NO_PATH and self._may_search():
            row: int = self._grants.wanting_in(queue)
            if not row:
                break
            size_bytes -= self._table.granted_bytes[row]
            self._serve(lane)
            size_bytes += self._table.granted_bytes[row]
        self._grants.end_preference()
        return size_bytes

    def run(self) -> None:
        """After `begin`."""
        links: Links = self.links
        turns: PairOrder = self._backlog.path_turns
        turns.begin_round(links.open_arcs)
        for link in range(1, links.count + 1):
            if self._backlog.head(links.pair[link]):
                turns.skip(links.pair[link])
                self._note(links.pair[link], 1)
                self._ask_again(links.pair[link])
        pair: int = turns.next()
        while pair and self._may_search():
            self._note(pair, 2)
            self._serve(self._first_lane(pair))
            self._ask_again(pair)
            pair = turns.next()
        if pair:
            self._fill_direct_links()
        while self._at_their_caps.count:
            self._search.may_relay[self._at_their_caps.pop()] = True

    def fit(self) -> None:
        """The links have been surveyed anew. Cut the grants down to what they can still carry."""
        table: Transfers = self._table
        paths: Paths = self.paths
        for part in range(paths.count):
            paths.size_bytes[part] = paths.live_bytes(part, table)
        for part in range(paths.count):
            table.granted_bytes[paths.row[part]] -= paths.size_bytes[part]
        for index in range(self._grants.taken.count):
            row: int = self._grants.taken.items[index]
            if table.granted_bytes[row]:
                arc: int = self.direct_arc(table.lane[row])
                table.granted_bytes[row] = min(table.granted_bytes[row], self.links.room_bytes[arc])
                self.links.use(arc, table.granted_bytes[row])
        for part in range(paths.count):
            size_bytes: int = paths.size_bytes[part]
            for hop in range(paths.hops[part]):
                size_bytes = min(size_bytes, self.links.room_bytes[paths.arc(part, hop, self.links)])
            for hop in range(paths.hops[part]):
                self.links.use(paths.arc(part, hop, self.links), size_bytes)
            paths.size_bytes[part] = size_bytes
            table.granted_bytes[paths.row[part]] += size_bytes

    def direct_arc(self, lane: int) -> int:
        """It has no room if the lane's pair has no link."""
        return 2 * self.links.of(lane >> self.links.flip) + (lane & self.links.flip)

    def begin(self) -> None:
        """The links must have been surveyed."""
        if len(self._hops) < len(self._backlog.lanes.first):
            grow(self, ["_hops", "_parts"], len(self._backlog.lanes.first))
        while self._asked.count:
            self._hops[self._asked.pop()] = 0
        self._search.steps = 0
        self.paths.clear()

    def _may_search(self) -> bool:
        return self._search.steps < self.most_steps and not self._grants.is_crowded()

    def _note(self, pair: int, hops: int) -> None:
        ways: int = self._backlog.ways
        if not self._hops[pair * ways]:
            for lane in range(pair * ways, (pair + 1) * ways):
                self._hops[lane], self._parts[lane] = hops, 0
                self._asked.append(lane)

    def _rank(self, lane: int) -> float:
        """On the scale of `Backlog.path_turns`, where every pair is taken to need two hops."""
        return self._table.rank[self._grants.wanting(lane)] + 2 * (self._log_hops[self._hops[lane]] - 1)

    def _is_asking(self, lane: int) -> bool:
        return self._hops[lane] != _NO_PATH and self._grants.wanting(lane) != 0

    def _first_lane(self, pair: int) -> int:
        """The lane of this pair that goes first, or 0."""
        first: int = 0
        for lane in range(pair * self._backlog.ways, (pair + 1) * self._backlog.ways):
            if self._is_asking(lane) and (not first or self._rank(lane) < self._rank(first)):
                first = lane
        return first

    def _ask_again(self, pair: int) -> None:
        lane: int = self._first_lane(pair)
        if lane:
            row: int = self._grants.wanting(lane)
            self._backlog.path_turns.again(
                pair, self._rank(lane), self._table.release[row], self._table.arrival[row]
            )

    def _serve(self, lane: int) -> None:
        """Give the lane's first transfer one path, unless that is longer than it asked for."""
        if not lane:
            return
        links: Links = self.links
        search: PathSearch = self._search
        arc: int = self.direct_arc(lane)
        if links.room_bytes[arc]:
            search.hops, search.arcs[0] = 1, arc
        elif not self._find_path(lane):
            self._hops[lane] = _NO_PATH
            return
        if search.hops > self._hops[lane]:
            self._hops[lane] = search.hops
        else:
            self._grant(lane)

    def _find_path(self, lane: int) -> bool:
        pairs: Pairs = self._backlog.pairs
        a, b = pairs.a[lane >> self.links.flip], pairs.b[lane >> self.links.flip]
        if self.is_direct_only[a] or self.is_direct_only[b] or self._parts[lane] == MOST_PATHS:
            return False
        return self._search.find(b, a) if lane & self.links.flip else self._search.find(a, b)

    def _grant(self, lane: int) -> None:
        table: Transfers = self._table
        search: PathSearch = self._search
        row: int = self._grants.wanting(lane)
        wanted_bytes: int = table.remaining_bytes[row] - table.granted_bytes[row]
        size_bytes: int = min(wanted_bytes, search.room_bytes())
        if self._grants.budgets.is_active and not (size_bytes := self._within_limits(row, size_bytes)):
            return
        self._grants.fill(lane, size_bytes, True)
        for hop in range(search.hops):
            self.links.use(search.arcs[hop], size_bytes)
            self.price[search.arcs[hop]] = table.rank[row] + self._log_hops[search.hops]
        if search.hops > 1:
            self.paths.add(row, size_bytes, search, not self.links.flip and self._backlog.is_backward(row))
            self._parts[lane] += 1
        if size_bytes == wanted_bytes:
            self._parts[lane] = 0

    def _within_limits(self, row: int, size_bytes: int) -> int:
        """What the path that was found may carry. That is counted against the caps of its relays."""
        budgets: Budgets = self._grants.budgets
        search: PathSearch = self._search
        size_bytes = min(size_bytes, budgets.room(row))
        for hop in range(1, search.hops):
            size_bytes = min(size_bytes, budgets.relay_room(search.nodes[hop]))
        for hop in range(1, search.hops):
            budgets.relay(search.nodes[hop], size_bytes)
            if not budgets.relay_room(search.nodes[hop]):
                search.may_relay[search.nodes[hop]] = False
                self._at_their_caps.append(search.nodes[hop])
        return size_bytes

    def _fill_direct_links(self) -> None:
        links: Links = self.links
        for link in range(1, links.count + 1):
            for way in range(self._backlog.ways):
                lane: int = links.pair[link] * self._backlog.ways + way
                room_bytes: int = links.room_bytes[2 * link + way]
                row: int = self._grants.wanting(lane)
                if row and room_bytes:
                    self.price[2 * link + way] = self._table.rank[row]
                    links.use(2 * link + way, room_bytes - self._grants.fill(lane, room_bytes, True))
