"""With fair share: how much moves at a node before a transfer is done there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.core.arrays.work_queues import MOST_PLACES, WorkQueues
from controller.core.backlog.accounts import MOST_PRODUCERS

_Numbers = NDArray[Any]
_LEVELS_PER_DOUBLING = 200


class ShareForecast:
    """While a producer moves its own bytes, each of the others moves its share, until it has nothing left."""

    def __init__(
        self, shares: _Numbers, ends: _Numbers, producers: _Numbers, places: _Numbers, sizes: _Numbers
    ) -> None:
        """`shares` is by producer. The others have an entry for each end of each transfer."""
        self._shares = shares
        self._own = WorkQueues(accounts := ends * MOST_PRODUCERS + producers, places, sizes)
        accounts, positions = np.unique(accounts, return_inverse=True)
        ends, producers = np.divmod(accounts, MOST_PRODUCERS)
        size_bytes = np.bincount(positions, sizes, len(accounts))
        levels = _level(size_bytes / shares[producers])
        self._bytes_by_level = WorkQueues(ends, levels, size_bytes)
        self._shares_by_level = WorkQueues(ends, levels, shares[producers])

    def bytes_until(self, ends: _Numbers, producers: _Numbers, places: _Numbers, sizes: _Numbers) -> _Numbers:
        own_bytes = self._own.ahead(ends * MOST_PRODUCERS + producers, places) + sizes
        service = own_bytes / self._shares[producers]
        levels, shares = _level(service), self._shares_by_level
        busy_shares = shares.ahead(ends, np.full(len(ends), MOST_PLACES)) - shares.ahead(ends, levels)
        total: _Numbers = np.maximum(
            own_bytes, self._bytes_by_level.ahead(ends, levels) + service * busy_shares
        )
        return total


def _level(service: _Numbers) -> _Numbers:
    levels: _Numbers = (_LEVELS_PER_DOUBLING * np.log2(1 + service)).astype(np.int64)
    return levels
