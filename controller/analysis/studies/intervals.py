"""The mean of a few runs, with its 95% confidence interval."""

import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

_CONFIDENCE = 0.95


class Estimate(NamedTuple):
    mean: float
    margin: float | None
    """Half the width of the interval. One run gives none."""


def estimate(samples: Sequence[float]) -> Estimate:
    """By Student's t, as the samples are few."""
    if len(samples) == 1:
        return Estimate(samples[0], None)
    error = statistics.stdev(samples) / math.sqrt(len(samples))
    return Estimate(statistics.fmean(samples), student_t(len(samples) - 1) * error)


@functools.cache
def student_t(freedom: int) -> float:
    """Solved for the angle whose tangent is t over the root of `freedom`."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _share_within(middle, freedom) < _CONFIDENCE else (low, middle)
    return math.sqrt(freedom) * math.tan(low)


def _share_within(angle: float, freedom: int) -> float:
    """For whole degrees of freedom, the distribution is a finite series in the cosine."""
    cosine, is_odd = math.cos(angle), freedom % 2
    total, term = 0.0, cosine if is_odd else 1.0
    for power in range(is_odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * total) if is_odd else math.sin(angle) * total
