"""The times by which transfers must have ended."""

import heapq
from collections.abc import Iterable


class Expiries:
    def __init__(self) -> None:
        self.times: dict[str, float] = {}
        """By key, on the timeline."""
        self._queue: list[tuple[float, str]] = []

    def add(self, key: str, time: float) -> None:
        self.times[key] = time
        heapq.heappush(self._queue, (time, key))

    def take_due(self, now: float, most: int) -> list[str]:
        """Each comes once, unless it is added again."""
        due: dict[str, None] = {}
        while self._queue and self._queue[0][0] <= now and len(due) < most:
            time, key = heapq.heappop(self._queue)
            if self.times.get(key) == time:
                due[key] = None
        return list(due)

    def forget(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.times.pop(key, None)
        if len(self._queue) > 2 * len(self.times):
            self._queue = [each for each in self._queue if each[1] in self.times]
            heapq.heapify(self._queue)
