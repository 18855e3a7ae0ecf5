"""What each transfer and each group has really moved in the last few ticks."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

_LEAST_TICKS, _MOST_TICKS, _SECONDS = 3, 20, 2.0

_Key = TypeVar("_Key", bound=Hashable)


class Recent(Generic[_Key]):
    """It knows only those that had a grant or an arrival in the last tick."""

    def __init__(self, tick_seconds: float) -> None:
        self.arriving = Counter[_Key]()
        """The bytes of the open tick."""
        self._tick_seconds = tick_seconds
        self._kept = max(_LEAST_TICKS, min(math.ceil(_SECONDS / tick_seconds), _MOST_TICKS))
        self._ticks: dict[_Key, tuple[int, ...]] = {}
        """The bytes of each tick. The first is left out, since the flow may have begun late in it."""

    def end_tick(self, granted: Iterable[_Key]) -> None:
        known, arrived, self.arriving = self._ticks, self.arriving, Counter()
        keys = arrived.keys() | (known.keys() & granted)
        self._ticks = {key: (*known.get(key, ())[-self._kept :], arrived[key]) for key in keys}

    def rate(self, key: _Key) -> float | None:
        """In bytes a second, once something has arrived. The first tick counts only while it is alone."""
        if ticks := self._ticks.get(key):
            counted = ticks[1:] or ticks
            return sum(counted) / len(counted) / self._tick_seconds
        return None
