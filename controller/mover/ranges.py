"""Which bytes of a transfer are here, or are still to be sent. Over several paths they come in any order."""

from bisect import bisect_left, bisect_right


class Ranges:
    """A set of offsets. Each range holds its start, and not its end."""

    __slots__ = ("_edges",)

    def __init__(self, start: int = 0, end: int = 0) -> None:
        self._edges = [start, end] if start < end else []

    def __len__(self) -> int:
        return len(self._edges) // 2

    @property
    def prefix(self) -> int:
        """How many it holds from 0 on, without a gap."""
        first = self._edges[:2]
        return first[1] if first and first[0] == 0 else 0

    def gaps(self, start: int, end: int) -> list[tuple[int, int]]:
        """The parts of this range that it does not hold."""
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, end)
        edges = [start] * (low % 2 == 0) + self._edges[low:high] + [end] * (high % 2 == 0)
        return list(zip(edges[::2], edges[1::2], strict=True)) if start < end else []

    def add(self, start: int, end: int) -> None:
        if start < end:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, end)
            self._edges[low:high] = [start] * (low % 2 == 0) + [end] * (high % 2 == 0)

    def remove_below(self, offset: int) -> None:
        place = bisect_right(self._edges, offset)
        self._edges[:place] = [offset] * (place % 2)

    def take(self, most: int) -> tuple[int, int]:
        """Remove and return the lowest range, or as much of it as is allowed."""
        start = self._edges[0]
        end = min(self._edges[1], start + most)
        self.remove_below(end)
        return start, end
