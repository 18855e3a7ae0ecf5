"""Sums of the work that stands ahead in many queues at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_PLACES = 50_000

_Numbers = NDArray[Any]


class WorkQueues:
    """Amounts of work in numbered queues. Every queue is in the order of service, given by `places`."""

    def __init__(self, queues: _Numbers, places: _Numbers, amounts: _Numbers) -> None:
        order = np.argsort(keys := queues * (MOST_PLACES + 1) + places)
        self._keys = keys[order]
        self._sums = np.append(0.0, amounts[order].cumsum())

    def ahead(self, queues: _Numbers, places: _Numbers) -> _Numbers:
        first = queues * (MOST_PLACES + 1)
        start, stop = self._keys.searchsorted(first), self._keys.searchsorted(first + places)
        amounts: _Numbers = self._sums[stop] - self._sums[start]
        return amounts

    def place_beyond(self, queues: _Numbers, amounts: _Numbers) -> _Numbers:
        """The place of the entry with which each queue exceeds that amount, or one beyond all places."""
        first = queues * (MOST_PLACES + 1)
        entry = self._sums.searchsorted(self._sums[self._keys.searchsorted(first)] + amounts, "right") - 1
        places: _Numbers = np.append(self._keys, 2**62)[entry] - first
        return places
