"""Finds a shortest path that has room."""

import cython

from controller.core.arrays.columns import MOST_BYTES, Bytes, Ints, Longs, new_bytes, new_ints, new_longs
from controller.core.fabric.links import Links


@cython.final
@cython.cclass
class PathSearch:
    """It spreads from both ends, a level at a time, on the side that has fewer nodes to spread from.

    Side 0 is the source's. Of several ways to a node that are equally short, it keeps the widest.
    """

    def __init__(self, links: Links, max_hops: int) -> None:
        nodes: int = len(links.open_arcs)
        self.hops: int = 0
        self.nodes: Ints = new_ints(max_hops + 1)
        self.arcs: Ints = new_ints(max_hops)
        """These three describe the path that was found last."""
        self.steps: int = 0
        """Counts the links that were looked at."""
        self.may_relay: Bytes = new_bytes(nodes)
        self._links: Links = links
        self._mark: int = 0
        self._marks: Longs = new_longs(nodes)
        """By node: `_mark` plus twice its distance plus its side, if this search has reached it."""
        self._parent: Ints = new_ints(nodes)
        self._via: Ints = new_ints(nodes)
        self._width: Longs = new_longs(nodes)
        self._reached: Ints = new_ints(2 * nodes)
        """Each side's nodes in the order in which they were reached. Side 1 has the second half."""
        self._start: Ints = new_ints(2)
        self._end: Ints = new_ints(2)
        self._depth: Ints = new_ints(2)
        """By side: where its last level lies in `_reached`, and how far out that is."""

    def find(self, src: int, dst: int) -> bool:
        self._mark += 2 * len(self.nodes)
        self._begin(0, src)
        self._begin(1, dst)
        while self._depth[0] + self._depth[1] < len(self.arcs):
            side: int = self._end[1] - self._start[1] < self._end[0] - self._start[0]
            if self._start[side] == self._end[side]:
                return False
            if self._spread(side):
                return True
        return False

    def room_bytes(self) -> int:
        """What the path can still carry."""
        least: int = MOST_BYTES
        for hop in range(self.hops):
            least = min(least, self._links.room_bytes[self.arcs[hop]])
        return least

    def _begin(self, side: int, node: int) -> None:
        self._start[side] = side * len(self._marks)
        self._end[side] = self._start[side] + 1
        self._depth[side] = 0
        self._reached[self._start[side]] = node
        self._marks[node] = self._mark + side
        self._width[node] = MOST_BYTES

    def _spread(self, side: int) -> bool:
        """Reach one level further. Return whether the two sides have met."""
        links: Links = self._links
        flip: int = links.flip & side
        end: int = self._end[side]
        next_mark: int = self._mark + 2 * self._depth[side] + 2 + side
        best_width: int = 0
        best_node: int = 0
        best_entry: int = 0
        for index in range(self._start[side], self._end[side]):
            node: int = self._reached[index]
            self.steps += links.first[node + 1] - links.first[node]
            for entry in range(links.first[node], links.first[node + 1]):
                arc: int = links.arc[entry] ^ flip
                width: int = min(links.room_bytes[arc], self._width[node])
                if not width:
                    continue
                peer: int = links.peer[entry]
                mark: int = self._marks[peer]
                if mark < self._mark:
                    if self.may_relay[peer]:
                        self._marks[peer] = next_mark
                        self._reached[end] = peer
                        end += 1
                        self._parent[peer], self._via[peer], self._width[peer] = node, arc, width
                elif mark & 1 != side:
                    if min(width, self._width[peer]) > best_width:
                        best_width, best_node, best_entry = min(width, self._width[peer]), node, entry
                elif mark == next_mark and width > self._width[peer]:
                    self._parent[peer], self._via[peer], self._width[peer] = node, arc, width
        if best_width:
            self._trace(side, best_node, links.peer[best_entry], links.arc[best_entry] ^ flip)
            return True
        self._start[side], self._end[side] = self._end[side], end
        self._depth[side] += 1
        return False

    def _trace(self, side: int, node: int, peer: int, arc: int) -> None:
        """The sides meet on `arc`, between `node` of this side and `peer` of the other."""
        middle: int = self._depth[0]
        self.hops = middle + 1 + self._depth[1]
        self.arcs[middle] = arc
        self.nodes[middle + side] = node
        self.nodes[middle + 1 - side] = peer
        for hop in range(middle - 1, -1, -1):
            self.arcs[hop] = self._via[self.nodes[hop + 1]]
            self.nodes[hop] = self._parent[self.nodes[hop + 1]]
        for hop in range(middle + 1, self.hops):
            self.arcs[hop] = self._via[self.nodes[hop]]
            self.nodes[hop + 1] = self._parent[self.nodes[hop]]
