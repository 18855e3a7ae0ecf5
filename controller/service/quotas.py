"""How many unfinished transfers there are, for each producer and in all, and whether more may come."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from controller.config.schema import LimitsConfig


class Quotas:
    """The engine carries each transfer's producer and encoding as a number, its tag."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []
        self._counts: list[int] = []
        self._spare: list[int] = []
        self._total = 0

    @property
    def producers(self) -> Collection[str]:
        """Those that have unfinished transfers."""
        return self._numbers.keys()

    def why_full(self, producer: str, limits: LimitsConfig) -> str | None:
        if self._total >= limits.backlog:
            return f"the limit of {limits.backlog:,} unfinished transfers is reached"
        quota, number = limits.backlog_per_producer, self._numbers.get(producer)
        if quota is not None and number is not None and self._counts[number] >= quota:
            return f"{producer} has its limit of {quota:,} unfinished transfers"
        return None

    def add(self, producer: str, as_json: int) -> int:
        """Count one more transfer, and return its tag."""
        number = self._numbers.get(producer)
        if number is None:
            if not self._spare:
                self._spare.append(len(self._names))
                self._names.append("")
                self._counts.append(0)
            number = self._numbers[producer] = self._spare.pop()
            self._names[number] = producer
        self._counts[number] += 1
        self._total += 1
        return 2 * number + as_json

    def remove(self, tags: NDArray[np.int32]) -> None:
        numbers, counts = np.unique(tags >> 1, return_counts=True)
        self._total -= len(tags)
        for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
            self._counts[number] -= count
            if not self._counts[number]:
                del self._numbers[self._names[number]]
                self._spare.append(number)


def as_json(tags: NDArray[np.int32]) -> Sequence[int]:
    """For each tag, 1 if its producer reads JSON."""
    flags: list[int] = (tags & 1).tolist()
    return flags
