"""Lets a transfer's weight double at a steady pace while it waits."""

from math import log2


def log_rank(weight: float, size_bytes: int, release: float, ageing_seconds: float | None) -> float:
    """Minus the binary logarithm of the density, as it would have been at time zero.

    All weights grow at the same pace, so two transfers never change places, and nothing is sorted again.
    As a logarithm it stays in range, however far from zero the release is.
    """
    rank = log2(size_bytes) - log2(weight)
    return rank if ageing_seconds is None else rank + release / ageing_seconds
