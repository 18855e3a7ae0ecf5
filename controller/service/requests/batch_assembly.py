"""Gathers the members of a batch, which may come in many messages, until all are there.

None of them has been answered, so losing them costs their producer only a resend.
"""

import asyncio
from collections import Counter, OrderedDict
from dataclasses import dataclass, field

from controller.protocol.dependencies import in_dependency_order
from controller.protocol.requests import Submit

_KEPT_SECONDS = 60.0
_MOST_BYTES = 64 * 2**20
_BYTES_PER_MEMBER, _BYTES_PER_NAME = 1000, 60


@dataclass(slots=True)
class _Batch:
    members: dict[str, Submit] = field(default_factory=dict)
    size_bytes: int = 0
    kept_until: float = 0.0


class BatchAssembly:
    def __init__(self) -> None:
        self._open: OrderedDict[tuple[str, str | None, int | None], _Batch] = OrderedDict()
        """By producer, name and size, in the order in which they were last added to."""
        self._bytes: Counter[str] = Counter()
        self._total_bytes = 0

    def add(self, producer: str, member: Submit) -> list[Submit]:
        """Return the whole batch if this completes it, and else nothing."""
        now, key = asyncio.get_running_loop().time(), (producer, member.batch, member.batch_size)
        while self._open and self._open[oldest := next(iter(self._open))].kept_until < now:
            self._drop(oldest)
        batch = self._open.setdefault(key, _Batch())
        self._open.move_to_end(key)
        batch.kept_until = now + _KEPT_SECONDS
        if member.id not in batch.members:
            size_bytes = _BYTES_PER_MEMBER + len(member.src_path or "") + len(member.dst_path or "")
            size_bytes += sum(_BYTES_PER_NAME + len(name) for name in member.depends_on or ())
            batch.size_bytes += size_bytes
            self._bytes[producer] += size_bytes
            self._total_bytes += size_bytes
        batch.members[member.id] = member
        if len(batch.members) == member.batch_size:
            self._drop(key)
            return _in_order(list(batch.members.values()))
        if self._total_bytes > _MOST_BYTES:
            self._make_room()
        return []

    def _make_room(self) -> None:
        """A flood pushes out its own first. A good deal goes at once, so that this is seldom needed."""
        for key in sorted(self._open, key=lambda key: -self._bytes[key[0]]):
            if self._total_bytes > _MOST_BYTES * 3 // 4:
                self._drop(key)

    def _drop(self, key: tuple[str, str | None, int | None]) -> None:
        size_bytes = self._open.pop(key).size_bytes
        self._total_bytes -= size_bytes
        self._bytes[key[0]] -= size_bytes
        if not self._bytes[key[0]]:
            del self._bytes[key[0]]


def _in_order(members: list[Submit]) -> list[Submit]:
    """Members may name each other, and their messages come in any order."""
    if not any(member.depends_on for member in members):
        return members
    order = in_dependency_order(members)
    return [members[place] for place in (*order.places, *order.stuck)]
