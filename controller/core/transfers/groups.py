"""Groups of transfers, and the figures by which all members of one are ranked."""

from typing import Final

import cython

from controller.core.arrays.columns import (
    Bytes,
    Floats,
    Ints,
    Longs,
    grow,
    new_bytes,
    new_floats,
    new_ints,
    new_longs,
    roomy,
)
from controller.core.arrays.containers import Index, Rows, hash_code

if not cython.compiled:
    from math import sqrt
else:
    from cython.cimports.libc.math import sqrt  # type: ignore[no-redef]

_ROW_COLUMNS = ("_group", "_src_load", "_dst_load", "_next", "_previous")
_GROUP_COLUMNS = (
    *("weight", "size_bytes", "remaining_bytes", "release", "_heaviest", "_remaining_ticks"),
    *("_members", "_first_member", "_first_load", "_is_changed", "_has_lost_weight"),
)
_LOAD_COLUMNS = ("_key", "_size", "_remaining", "_opposite", "_next_load")
_ALWAYS_EXACT: Final[int] = 64
"""A group with more members is ranked anew only when its bottleneck has changed by `_DRIFT` times."""
_DRIFT: Final[float] = 1.25


@cython.final
@cython.cclass
class Groups:
    """A group lasts while it has unfinished members, and weighs as much as the heaviest of them.

    Its bottleneck is the node that needs the longest for the group's bytes alone. So it keeps a load for each
    of its nodes and directions: the bytes that its members send from there, or receive there.
    """

    def __init__(self) -> None:
        self.weight: Floats = new_floats(1)
        self.size_bytes: Floats = new_floats(1)
        self.remaining_bytes: Floats = new_floats(1)
        """These three are by group, as it was last ranked. The bytes are those of its bottleneck."""
        self.release: Floats = new_floats(1)
        """The first of its members'."""
        self.changed: Rows = Rows()
        """The groups that are due for `appraise`."""
        self.tick_bytes: Floats = new_floats(0)
        """By node id. The backlog sets this and the next."""
        self.duplex: bool = False
        self._heaviest: Floats = new_floats(1)
        self._remaining_ticks: Floats = new_floats(1)
        self._members: Ints = new_ints(1)
        self._first_member: Ints = new_ints(1)
        self._first_load: Ints = new_ints(1)
        self._is_changed: Bytes = new_bytes(1)
        self._has_lost_weight: Bytes = new_bytes(1)
        self._numbers: dict[object, int] = {}
        self._names: list[object] = [None]
        self._spare_groups: Rows = Rows()

        self._group: Ints = new_ints(0)
        """This and the next four are by transfer, and stay empty until there is a group."""
        self._src_load: Ints = new_ints(0)
        self._dst_load: Ints = new_ints(0)
        self._next: Ints = new_ints(0)
        self._previous: Ints = new_ints(0)

        self._key: Longs = new_longs(1)
        """This and the next four are by load. The key holds its group, its node and its direction."""
        self._size: Floats = new_floats(1)
        self._remaining: Floats = new_floats(1)
        self._opposite: Ints = new_ints(1)
        self._next_load: Ints = new_ints(1)
        self._loads_used: int = 1
        self._spare_loads: Rows = Rows()
        self._index: Index = Index()

    def of(self, row: int) -> int:
        """The transfer's group, or 0."""
        return self._group[row] if row < len(self._group) else 0

    def join(self, row: int, name: object, src: int, dst: int, weight: float, release: float) -> None:
        """Call `add_bytes` next."""
        group: int = self._numbers.get(name, 0) or self._new_group(name, release)
        if row >= len(self._group):
            grow(self, _ROW_COLUMNS, roomy(row))
        self._group[row] = group
        self._src_load[row] = self._load(group, src, 0)
        self._dst_load[row] = self._load(group, dst, 1)
        self._next[row], self._previous[row] = self._first_member[group], 0
        self._previous[self._first_member[group]] = row
        self._first_member[group] = row
        self._members[group] += 1
        self._heaviest[group] = max(self._heaviest[group], weight)
        self.release[group] = min(self.release[group], release)

    def add_bytes(self, row: int, size_bytes: int, remaining_bytes: int) -> None:
        """To the loads of a member. Either may be negative."""
        self._size[self._src_load[row]] += size_bytes
        self._size[self._dst_load[row]] += size_bytes
        self._remaining[self._src_load[row]] += remaining_bytes
        self._remaining[self._dst_load[row]] += remaining_bytes
        self.note_change(self._group[row])

    def reweight(self, row: int, old: float, new: float) -> None:
        group: int = self._group[row]
        self._has_lost_weight[group] |= new < old == self._heaviest[group]
        self._heaviest[group] = max(self._heaviest[group], new)
        self.note_change(group)

    def leave(self, row: int, weight: float) -> None:
        group: int = self._group[row]
        self.reweight(row, weight, 0.0)
        self._group[row] = 0
        self._previous[self._next[row]] = self._previous[row]
        if self._previous[row]:
            self._next[self._previous[row]] = self._next[row]
        else:
            self._first_member[group] = self._next[row]
        self._members[group] -= 1
        if not self._members[group]:
            self._forget(group)

    def note_change(self, group: int) -> None:
        if not self._is_changed[group]:
            self._is_changed[group] = True
            self.changed.append(group)

    def note_new_network(self) -> None:
        for group in self._numbers.values():
            self.note_change(group)

    def appraise(self, group: int, weights: Floats) -> bool:
        """Bring its figures up to date. Return False if they stay as they were. `weights` is by transfer."""
        self._is_changed[group] = False
        if not self._members[group]:
            return False
        if self._has_lost_weight[group]:
            self._find_heaviest(group, weights)
        largest: int = self._bottleneck(group, self._size)
        longest: int = self._bottleneck(group, self._remaining)
        size_bytes: float = self._bytes(largest, self._size)
        remaining_bytes: float = self._bytes(longest, self._remaining)
        drift: float = _DRIFT if self._members[group] > _ALWAYS_EXACT else 1.0
        if (
            self._heaviest[group] == self.weight[group]
            and _is_near(size_bytes, self.size_bytes[group], drift)
            and _is_near(remaining_bytes, self.remaining_bytes[group], drift)
        ):
            return False
        self.weight[group], self.size_bytes[group] = self._heaviest[group], size_bytes
        self.remaining_bytes[group] = remaining_bytes
        self._remaining_ticks[group] = self._ticks(longest, self._remaining)
        return True

    def slack(self, row: int) -> float:
        """At least 1. It is higher for a member whose nodes will be done well before the bottleneck."""
        src_ticks: float = self._ticks(self._src_load[row], self._remaining)
        dst_ticks: float = self._ticks(self._dst_load[row], self._remaining)
        return sqrt(max(1.0, self._remaining_ticks[self._group[row]] / max(src_ticks, dst_ticks)))

    def list_members(self, group: int, rows: Rows) -> None:
        row: int = self._first_member[group]
        while row:
            rows.append(row)
            row = self._next[row]

    def _find_heaviest(self, group: int, weights: Floats) -> None:
        """It stops at the first member that is as heavy as the one that left."""
        heaviest: float = 0.0
        row: int = self._first_member[group]
        while row and heaviest < self._heaviest[group]:
            heaviest = max(heaviest, weights[row])
            row = self._next[row]
        self._heaviest[group], self._has_lost_weight[group] = heaviest, False

    def _bottleneck(self, group: int, amounts: Floats) -> int:
        longest: int = self._first_load[group]
        most_ticks: float = 0.0
        load: int = longest
        while load:
            ticks: float = self._ticks(load, amounts)
            if ticks > most_ticks:
                longest, most_ticks = load, ticks
            load = self._next_load[load]
        return longest

    def _bytes(self, load: int, amounts: Floats) -> float:
        """Never less than one, whatever rounding has left of huge sums."""
        return max(1.0, amounts[load] if self.duplex else amounts[load] + amounts[self._opposite[load]])

    def _ticks(self, load: int, amounts: Floats) -> float:
        return self._bytes(load, amounts) / self.tick_bytes[(self._key[load] & 0x7FFFFFFF) >> 1]

    def _new_group(self, name: object, release: float) -> int:
        if not self._spare_groups.count:
            self._spare_groups.append(len(self._names))
            self._names.append(None)
            if len(self._names) > len(self.weight):
                grow(self, _GROUP_COLUMNS, roomy(len(self._names)))
        group: int = self._spare_groups.pop()
        self._numbers[name], self._names[group] = group, name
        self.weight[group] = self._heaviest[group] = 0.0
        self.release[group] = release
        return group

    def _forget(self, group: int) -> None:
        del self._numbers[self._names[group]]
        self._names[group] = None
        self._spare_groups.append(group)
        while self._first_load[group]:
            load: int = self._first_load[group]
            self._first_load[group] = self._next_load[load]
            self._index.remove(load)
            self._spare_loads.append(load)

    def _find_load(self, key: int) -> int:
        load: int = self._index.first(hash_code(key))
        while load and self._key[load] != key:
            load = self._index.after(load)
        return load

    def _load(self, group: int, node: int, receives: int) -> int:
        key: int = (group << 31) + 2 * node + receives
        load: int = self._find_load(key)
        if load:
            return load
        if not self._spare_loads.count:
            self._spare_loads.append(self._loads_used)
            self._loads_used += 1
            if self._loads_used > len(self._key):
                grow(self, _LOAD_COLUMNS, roomy(self._loads_used))
        load = self._spare_loads.pop()
        self._key[load], self._size[load], self._remaining[load] = key, 0.0, 0.0
        self._next_load[load], self._first_load[group] = self._first_load[group], load
        self._opposite[load] = self._find_load(key ^ 1)
        self._opposite[self._opposite[load]] = load
        self._index.add(load, hash_code(key))
        return load


def _is_near(one: float, other: float, drift: float) -> bool:
    return one <= other * drift and other <= one * drift
