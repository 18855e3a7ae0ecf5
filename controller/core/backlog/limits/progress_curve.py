"""When so many bytes will have moved under a ceiling."""

import math

import numpy as np
from numpy.typing import NDArray

from controller.core.backlog.limits.ceilings import Ceiling

_MOST_SPANS = 200
"""Further on, the mean rate so far is taken to hold."""

_Numbers = NDArray[np.float64]


class ProgressCurve:
    """It is worked out only as far as it is asked."""

    def __init__(self, ceiling: Ceiling, start: float) -> None:
        """The ceiling must be finite."""
        self._ceiling = ceiling
        self._times, self._moved_bytes, self._rates = [start], [0.0], list[float]()
        self._is_whole = False

    def finishes(self, starts: _Numbers, size_bytes: _Numbers) -> _Numbers:
        """Of work that has all the rate from its start on. It is infinite if that is never done."""
        self._extend(float(starts.max()), 0.0)
        times, moved, rates = self._arrays()
        span = np.clip(times.searchsorted(starts, "right") - 1, 0, None)
        targets = moved[span] + (starts - times[span]) * rates[span] + size_bytes
        self._extend(-math.inf, float(targets.max()))
        times, moved, rates = self._arrays()
        span = np.clip(moved.searchsorted(targets, "left") - 1, 0, None)
        seconds = np.divide(
            targets - moved[span], rates[span], out=np.full(len(span), math.inf), where=rates[span] > 0
        )
        finishes: _Numbers = times[span] + seconds
        return finishes

    def _arrays(self) -> tuple[_Numbers, _Numbers, _Numbers]:
        count = len(self._rates)
        return np.array(self._times[:count]), np.array(self._moved_bytes[:count]), np.array(self._rates)

    def _extend(self, time: float, size_bytes: float) -> None:
        times, moved = self._times, self._moved_bytes
        while not self._is_whole and (times[-1] <= time or moved[-1] < size_bytes):
            # Rounding may have left the time just short of the span that begins there.
            _, end, rate = self._ceiling.span(times[-1] + 1e-3)
            if len(self._rates) == _MOST_SPANS:
                end, rate = math.inf, moved[-1] / (times[-1] - times[0])
            self._rates.append(rate)
            self._is_whole = end == math.inf
            if not self._is_whole:
                moved.append(moved[-1] + rate * (end - times[-1]))
                times.append(end)
