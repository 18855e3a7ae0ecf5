"""A rate that may change with the time."""

import math
from collections.abc import Set
from typing import NamedTuple, Protocol


class Span(NamedTuple):
    """One rate holds from `start` until `end`. The next span may have the same."""

    start: float
    end: float
    bytes_per_second: float


class Cap(Protocol):
    """It is hashable, and equal caps give equal answers."""

    @property
    def levels(self) -> Set[float]:
        """The rates that it has at some time. One is infinite if it is sometimes lifted."""

    def span(self, unix_seconds: float) -> Span: ...


class Ceiling(NamedTuple):
    """The lowest of some caps and of a constant rate, on the engine's clock."""

    caps: tuple[Cap, ...] = ()
    most_bytes_per_second: float = math.inf
    skew_seconds: float = 0.0
    """Unix time less the engine's."""

    def span(self, time: float) -> Span:
        start, end, rate = -math.inf, math.inf, self.most_bytes_per_second
        for cap in self.caps:
            span = cap.span(time + self.skew_seconds)
            start, end, rate = max(start, span.start), min(end, span.end), min(rate, span.bytes_per_second)
        return Span(start - self.skew_seconds, end - self.skew_seconds, rate)

    def levels(self) -> set[float]:
        """The rates that it may have."""
        top = min([self.most_bytes_per_second, *(max(cap.levels) for cap in self.caps)])
        return {top, *(level for cap in self.caps for level in cap.levels if level < top)}
