"""Scales with round tick marks."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from controller.analysis.studies.table_text import format_number


@dataclass(frozen=True)
class Axis:
    title: str
    show: Callable[[float], str] = format_number
    log: bool = False
    marks: Sequence[float] = ()
    """Where the labels go. By default, at round values."""
    from_zero: bool = True
    """Of a linear axis."""


class Scale:
    """Maps the values on an axis to the pixels from `start` to `stop`."""

    def __init__(self, axis: Axis, values: Iterable[float], start: float, stop: float) -> None:
        self._start, self._stop = start, stop
        self._spread: Callable[[float], float] = math.log10 if axis.log else float
        known = [*values, *axis.marks, *([0.0] if axis.from_zero and not axis.log else [])]
        low, high = min(known), max(known)
        self.marks = list(axis.marks) or (_log_marks if axis.log else _linear_marks)(low, high)
        self._low, self._high = self._spread(min(low, *self.marks)), self._spread(max(high, *self.marks))

    def __call__(self, value: float) -> float:
        share = (
            (self._spread(value) - self._low) / (self._high - self._low) if self._high > self._low else 0.5
        )
        return round(self._start + share * (self._stop - self._start), 1)


def _linear_marks(low: float, high: float) -> list[float]:
    rough = ((high - low) or abs(high) or 1) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [number * step for number in range(first, max(last, first + 1) + 1)]


def _log_marks(low: float, high: float) -> list[float]:
    first, last = math.floor(math.log10(low) + 1e-9), math.ceil(math.log10(high) - 1e-9)
    if math.log10(high / low) > 2:
        step = math.ceil((last - first) / 7)
        return [10.0**power for power in range(first, last + step, step)]
    marks = [factor * 10.0**power for power in range(first, last + 2) for factor in (1, 2, 5)]
    start = max(place for place, mark in enumerate(marks) if mark <= low * (1 + 1e-8))
    stop = min(place for place, mark in enumerate(marks) if mark >= high * (1 - 1e-8))
    return marks[start : max(stop, start + 1) + 1]
