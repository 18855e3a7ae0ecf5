"""Chooses the movers of a file transfer where its nodes are served by pools. No I/O."""

from collections import Counter
from collections.abc import Iterable

from controller.core.transfers.batches import Transfer
from controller.protocol.grants import POOLS
from controller.protocol.instances import Assignment
from controller.service.movers.presence import Presences

_BYTES_PER_FILE = 2**18
"""What opening, syncing and renaming a file is worth."""


class Placing:
    """A transfer stays with its movers while they serve. A new one goes to those with the least to do."""

    def __init__(self, presences: Presences) -> None:
        self._presences = presences
        self._loads, self._last_loads = Counter[str](), Counter[str]()

    def begin_tick(self) -> None:
        self._loads, self._last_loads = Counter(), self._loads

    def ends(self, transfer: Transfer, was: Assignment | None, relays: Iterable[str]) -> tuple[str, str]:
        """The sender and the receiver. A released mover on the way knows only the first of a pool."""
        presences, src, dst = self._presences, transfer.src, transfer.dst
        on_the_way = (node for node in (src, dst, *relays) if presences.card(node))
        if not all(presences.can(node, POOLS) for node in on_the_way):
            return presences.assignee(src), presences.assignee(dst)
        ends = self._choose(src, was.sender if was else ""), self._choose(dst, was.receiver if was else "")
        for instance in ends:
            self._loads[instance] += transfer.granted_bytes + _BYTES_PER_FILE
        return ends

    def _choose(self, node: str, present: str) -> str:
        members = self._presences.assignees(node)
        if present in members:
            return present
        return min(members, key=lambda each: self._loads[each] + self._last_loads[each], default="")
