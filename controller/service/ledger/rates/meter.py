"""Compares each tick's grants with what the movers report, for every path and every disk."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Set

import structlog

from controller.core.backlog.limits.limits import ANY, Measured, Scope
from controller.core.fabric.network import Network
from controller.core.transfers.batches import Batch, Transfer
from controller.protocol.paths import DESTINATION_DISK, SOURCE_DISK
from controller.service.ledger.rates.gauge import Gauge, Sample, Timing
from controller.service.ledger.rates.recent import Recent
from controller.units import format_rate

MOST_SLOW = 10_000
"""Beyond this many slow paths and disks, those that were used longest ago are forgotten."""
KEPT_SECONDS = 48 * 3600.0
"""After its last use, so that the next run of a nightly copy still counts on it."""
_IDLE_SECONDS = 60.0
_TIDY_SECONDS = 10.0
_OVERRUN = 1.5
_PATH_HEADROOM = 1.5
_DISK_HEADROOM = 2.0
"""It leaves room beside one slow path. That shows whether another gets more from the same node."""
_PROMISED_DISK_HEADROOM = 1.15
"""Grants beyond a disk's rate slow down all that use it, also what was promised."""
_LEAST_HEADROOM = 1.2

log = structlog.get_logger()


class Meter:
    def __init__(self, timing: Timing) -> None:
        self.of_transfers, self.of_tags = Recent[str](timing.tick_seconds), Recent[int](timing.tick_seconds)
        self._timing = timing
        self._gauges: dict[Scope, Gauge] = {}
        self._slow: dict[Scope, Gauge] = {}
        self._flowing: Set[Scope] = frozenset()
        self._told: Mapping[Scope, Measured] = {}
        self._open = defaultdict[Scope, Sample](Sample)
        self._moved: dict[str, Transfer] = {}
        """Those that have moved in the open tick. They may have left the engine by its end."""
        self._offered: dict[str, tuple[int, int]] = {}
        """For each transfer that had a grant: in how many ticks on end, and how far those could take it."""
        self._ending: set[Scope] = set()
        """With a transfer near its end. Bytes are granted until reported, which must not stop the next."""
        self._ended_at = self._tidied_at = -math.inf

    def note_arrival(self, transfer: Transfer, size_bytes: int, is_last: bool) -> None:
        sample = self._open[transfer.src, transfer.dst]
        sample.arrived_bytes += size_bytes
        sample.sizes_bytes += size_bytes * transfer.size_bytes
        sample.completions += is_last
        self._moved.setdefault(transfer.key, transfer)
        self.of_transfers.arriving[transfer.key] += size_bytes
        self.of_tags.arriving[transfer.tag] += size_bytes

    def end_tick(
        self, granted: Batch | None, now: float, network: Network, cause: Callable[[str, str], str]
    ) -> None:
        """Before the credit. `granted` is None if the switch or the broker failed in this tick."""
        paths, self._open = self._open, defaultdict(Sample)
        moved, self._moved = self._moved, {}
        running = {} if granted is None else moved | {each.key: each for each in granted}
        self._note_offers((each for each in running.values() if each.granted_bytes), paths)
        self.of_transfers.end_tick(self._offered)
        self.of_tags.end_tick(each.tag for each in running.values())
        is_regular = now - self._ended_at <= _OVERRUN * self._timing.tick_seconds
        samples = _with_disks({path: each for path, each in paths.items() if each.granted_bytes}, cause)
        for scope in self._flowing - samples.keys():
            if gauge := self._gauges.get(scope):
                gauge.pause()
        for scope, sample in samples.items() if is_regular else ():
            self._measure(scope, sample, now, network)
        self._flowing, self._ended_at = samples.keys(), now
        if now > self._tidied_at + _TIDY_SECONDS or len(self._slow) > MOST_SLOW:
            self._forget(now)

    def measured(self, network: Network, promised: Callable[[], Set[Scope]]) -> Mapping[Scope, Measured]:
        """The slow paths and disks. `promised` gives the disks that a promise depends on."""
        guarded = promised() if any(ANY in scope for scope in self._slow) else frozenset()
        slot_rate, told = network.slot_bytes / network.tick_seconds, {}
        for scope, gauge in self._slow.items():
            rate = gauge.rate or 0.0
            allowed = rate * gauge.boost * (_DISK_HEADROOM if ANY in scope else _PATH_HEADROOM)
            # The headroom alone should not take a further port.
            if gauge.boost == 1 and (whole := allowed // slot_rate * slot_rate) >= _LEAST_HEADROOM * rate:
                allowed = whole
            if scope in guarded:
                allowed = rate * gauge.boost * _PROMISED_DISK_HEADROOM
            if scope in self._ending:
                allowed += rate * gauge.boost * self._timing.lag_ticks
            told[scope] = Measured(rate, allowed, gauge.cause)
        self._told = told
        return told

    def lag_of(self, path: Scope) -> Sample | None:
        """If its present work falls behind its grants, and far behind any rate that it is known to have."""
        gauge = self._gauges.get(path)
        sample = gauge.lagging() if gauge else None
        return sample if gauge and sample and (not gauge.rate or sample.rate < gauge.rate / 2) else None

    def lags(self) -> dict[Scope, Sample]:
        return {path: lag for path in self._flowing if ANY not in path and (lag := self.lag_of(path))}

    def _note_offers(self, granted: Iterable[Transfer], paths: defaultdict[Scope, Sample]) -> None:
        """Bytes are granted again until they are reported. That counts only once they are overdue."""
        before, self._offered, self._ending = self._offered, {}, set()
        near_seconds = (self._timing.lag_ticks + 2) * self._timing.tick_seconds
        for each in granted:
            ticks, reach = before.get(each.key, (0, each.size_bytes - each.remaining_bytes))
            is_overdue = ticks > self._timing.lag_ticks
            fresh_bytes = min(each.granted_bytes, each.size_bytes - reach)
            self._offered[each.key] = ticks + 1, reach + fresh_bytes
            for scope in ((each.src, each.dst), (each.src, ANY), (ANY, each.dst)) if self._slow else ():
                if scope in self._slow and each.remaining_bytes <= near_seconds * (
                    self._slow[scope].rate or 0
                ):
                    self._ending.add(scope)
            sample = paths[each.src, each.dst]
            sample.granted_bytes += each.granted_bytes
            sample.offered_bytes += each.granted_bytes if is_overdue else fresh_bytes

    def _measure(self, scope: Scope, sample: Sample, now: float, network: Network) -> None:
        if (gauge := self._gauges.get(scope)) is None:
            gauge = self._gauges[scope] = Gauge(self._timing)
        link_bytes = min(network.slot_bytes, *(network.tick_bytes(node) for node in scope if node))
        allowed = self._told[scope].granted_bytes_per_second if scope in self._told else math.inf
        sample.seconds = self._timing.tick_seconds
        gauge.add_tick(sample, now, link_bytes / sample.seconds, allowed)
        ends = {"src": scope[0] or None, "dst": scope[1] or None}
        if gauge.rate is not None and scope not in self._slow:
            self._slow[scope] = gauge
            log.info(
                "slower than granted", **ends, rate=format_rate(8 * gauge.rate), waits_for=gauge.cause or None
            )
        elif gauge.rate is None and scope in self._slow:
            del self._slow[scope]
            log.info("as fast as granted again", **ends)

    def _forget(self, now: float) -> None:
        self._tidied_at = now
        kept = heapq.nlargest(MOST_SLOW, self._slow.items(), key=lambda item: item[1].used_at)
        self._slow = {scope: gauge for scope, gauge in kept if now < gauge.used_at + KEPT_SECONDS}
        idle_seconds = max(_IDLE_SECONDS, _OVERRUN * self._timing.tick_seconds)
        self._gauges = self._slow | {
            scope: gauge
            for scope, gauge in self._gauges.items()
            if gauge.rate is None and now < gauge.used_at + idle_seconds
        }


def _with_disks(paths: dict[Scope, Sample], cause: Callable[[str, str], str]) -> dict[Scope, Sample]:
    """A disk has all the bytes of its node's paths. It falls behind only by those that wait for it."""
    disks = defaultdict[Scope, Sample](Sample)
    for (src, dst), sample in paths.items():
        sample.cause = cause(src, dst)
        for scope, disk in (((src, ANY), SOURCE_DISK), ((ANY, dst), DESTINATION_DISK)):
            disks[scope].add(sample)
            disks[scope].cause = disk
            if sample.cause != disk:
                disks[scope].offered_bytes += sample.arrived_bytes - sample.offered_bytes
    return paths | disks
