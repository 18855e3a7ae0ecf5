"""Decides whether one path, or one node's disk, is slower than its grants, and how fast it is. No I/O."""

import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

_SAMPLES, _AGREEING = 5, 3
"""One interruption, however long, spoils no more than two samples."""
_SAMPLE_SECONDS = 0.5
_SILENT_TICKS, _SILENT_SECONDS = 3, 3.0
"""For longer than both, it is a stall, and says nothing of the rate."""
_STALE_SECONDS = 300.0
_SLOW, _STILL_SLOW = 0.75, 0.85
"""Less than this share of the grants arrives. Headers and the ends of ticks cost any path a little."""
_RISE = 1.05
_CHANGE = 0.1
"""A rate is told anew only when it has changed by this much, since bookings depend on it."""
_MOST_BOOST = 64.0
_MANY_FILES_A_SECOND = 50
_SMALL_FILE_BYTES, _SMALL_FILE_SECONDS = 1e6, 0.01
"""A file is small if it is below this size, and a link would carry it within this time."""


@dataclass(slots=True)
class Sample:
    """What happened in one tick, or in several."""

    granted_bytes: float = 0.0
    offered_bytes: float = 0.0
    """The grants, without those for bytes that may still have been on their way."""
    arrived_bytes: float = 0.0
    sizes_bytes: float = 0.0
    """The sum over the arrived bytes of the size of each one's transfer."""
    completions: int = 0
    seconds: float = 0.0
    cause: str = ""

    def add(self, other: "Sample") -> None:
        self.granted_bytes += other.granted_bytes
        self.offered_bytes += other.offered_bytes
        self.arrived_bytes += other.arrived_bytes
        self.sizes_bytes += other.sizes_bytes
        self.completions += other.completions
        self.seconds += other.seconds
        self.cause = other.cause or self.cause

    @property
    def rate(self) -> float:
        return self.arrived_bytes / self.seconds

    @property
    def usual_size_bytes(self) -> float:
        return self.sizes_bytes / self.arrived_bytes


class Timing(NamedTuple):
    tick_seconds: float
    lag_ticks: int
    """By when a granted byte has been reported, on a path that keeps up."""


class Gauge:
    """It samples only while bytes flow, from a little after the first of them has arrived."""

    def __init__(self, timing: Timing) -> None:
        self.rate: float | None = None
        """In bytes a second, if it is known to be slow."""
        self.cause = ""
        self.boost = 1.0
        """Doubles while it keeps up with all that it is allowed, so that a recovery shows quickly."""
        self.used_at = 0.0
        self._timing = timing
        self._samples = deque[Sample](maxlen=_SAMPLES)
        self._latest = deque[Sample](maxlen=_AGREEING)
        """Of the flow that is going on, also those with small files."""
        self._offers = deque[float](maxlen=timing.lag_ticks + 1)
        self._open = Sample()
        self._flowing_ticks = self._silent_ticks = 0

    def lagging(self) -> Sample | None:
        """How the present work goes, if it falls behind its grants. That may be the work's own fault."""
        total = _total(self._latest)
        is_behind = len(self._latest) > 1 and total.arrived_bytes < _SLOW * total.granted_bytes
        return total if is_behind else None

    def pause(self) -> None:
        """Nothing was granted, or the tick was disturbed. What follows is a cold start."""
        self._open, self._flowing_ticks, self._silent_ticks = Sample(), 0, 0
        self._latest.clear()

    def add_tick(self, tick: Sample, now: float, link_rate: float, allowed_rate: float) -> None:
        """`link_rate` is that of one of its links, and `allowed_rate` what its grants were held to."""
        if now > self.used_at + _STALE_SECONDS:
            self._samples.clear()
        self.used_at = now
        self._silent_ticks = 0 if tick.arrived_bytes else self._silent_ticks + 1
        if self._silent_ticks > max(_SILENT_TICKS, _SILENT_SECONDS / self._timing.tick_seconds):
            self.pause()
        self._flowing_ticks += bool(self._flowing_ticks or tick.arrived_bytes)
        # What arrives now may have been offered in any of the last ticks.
        self._offers.append(tick.offered_bytes)
        tick.offered_bytes = min(self._offers)
        if self._flowing_ticks <= self._timing.lag_ticks:
            return
        self._open.add(tick)
        # Reports come in lumps, so a sample ends only with one.
        if tick.arrived_bytes and self._open.seconds >= _SAMPLE_SECONDS:
            sample, self._open = self._open, Sample()
            self._latest.append(sample)
            if not _has_small_files(sample, link_rate):
                self._samples.append(sample)
                self._judge(link_rate, allowed_rate)

    def _judge(self, link_rate: float, allowed_rate: float) -> None:
        share, samples = _SLOW if self.rate is None else _STILL_SLOW, self._samples
        slow = [each for each in samples if _is_slow(each, share)]
        if len(slow) >= _AGREEING and _is_slow(_total(samples), share):
            rate = _rate_near(samples, statistics.median(each.rate for each in slow))
            if self.rate is None or abs(rate - self.rate) > _CHANGE * self.rate:
                self.rate = rate
            self.cause, self.boost = statistics.mode(each.cause for each in reversed(slow)), 1.0
        elif self.rate is not None and len(samples) - len(slow) >= _AGREEING:
            total = _total([each for each in samples if not _is_slow(each, share)])
            if total.granted_bytes >= 0.9 * allowed_rate * total.seconds:
                self.boost = min(2 * self.boost, _MOST_BOOST)
            if total.rate > _RISE * self.rate:
                self.rate = None if total.rate >= _SLOW * link_rate else total.rate
            samples.clear()


def _is_slow(sample: Sample, share: float) -> bool:
    return sample.arrived_bytes < share * sample.offered_bytes


def _has_small_files(sample: Sample, link_rate: float) -> bool:
    """Then the work on each file sets the pace, and a large one would go faster."""
    small_bytes = min(_SMALL_FILE_BYTES, link_rate * _SMALL_FILE_SECONDS)
    return sample.completions > _MANY_FILES_A_SECOND * sample.seconds or sample.usual_size_bytes < small_bytes


def _rate_near(samples: Sequence[Sample], rate: float) -> float:
    """The mean of those that are not far off."""
    near = [each for each in samples if rate / 2 <= each.rate <= 2 * rate]
    return _total(near).rate if near else rate


def _total(samples: Sequence[Sample]) -> Sample:
    total = Sample()
    for each in samples:
        total.add(each)
    return total
