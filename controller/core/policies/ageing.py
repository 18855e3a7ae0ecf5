"""Lets a transfer's weight double at a steady pace while it waits."""

import cython

if not cython.compiled:
    from math import log2
else:
    from cython.cimports.libc.math import log2  # type: ignore[no-redef]


def log_rank(weight: float, size_bytes: float, release: float, ageing_seconds: float) -> float:
    """Minus the binary logarithm of the density, as it would have been at time zero.

    All weights grow at the same pace, so two transfers never change places, and nothing is sorted again.
    As a logarithm it stays in range, however far from zero the release is.
    """
    rank: float = log2(size_bytes) - log2(weight)
    return rank + release / ageing_seconds if ageing_seconds else rank
