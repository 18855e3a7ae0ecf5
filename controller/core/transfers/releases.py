"""The transfers that are on their way into the backlog."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.arrays.columns import as_ints
from controller.core.transfers.batches import NO_ROWS, Arrivals
from controller.core.transfers.holds import Cause
from controller.core.transfers.states import ARRIVED, DISPLACED, SCHEDULED
from controller.core.transfers.table import Transfers


class _Run(NamedTuple):
    """Scheduled transfers by release. A cancelled one stays, and its arrival tells it from its row's heir."""

    releases: NDArray[Any]
    arrivals: NDArray[Any]
    rows: NDArray[Any]

    def part(self, which: slice | NDArray[Any]) -> "_Run":
        return _Run(*(column[which] for column in self))


class Releases:
    def __init__(self, transfers: Transfers) -> None:
        self._transfers = transfers
        self._future: list[_Run] = []
        """Runs of about the same length are merged, so there are few, and a transfer is seldom moved."""
        self._cancelled = 0
        self._pending: list[NDArray[Any]] = []
        """Those that have arrived or were displaced. Some may have been cancelled since."""

    def submit(self, arrivals: Arrivals, now: float) -> NDArray[Any]:
        """Return their rows. If any are `depending`, `now` must be finite."""
        table = self._transfers
        before = table.scheduled_count
        if depending := arrivals.depending:
            releases = np.array(arrivals.release, float)
            own, releases[depending] = releases[depending], np.inf
            rows = all_rows = table.add(replace(arrivals, release=releases), now)
            table.arrays["release"][rows[depending]] = own
            table.arrays["held"][rows[depending]] = Cause.DEPENDING.value
            rows = np.delete(rows, depending)
        else:
            rows = all_rows = table.add(arrivals, now)
        if table.scheduled_count > before + len(depending):
            is_scheduled = table.arrays["state"][rows] == SCHEDULED
            self._schedule(rows[is_scheduled])
            rows = rows[~is_scheduled]
        self._pending.append(rows)
        return all_rows

    def let_go(self, rows: NDArray[Any], time: float) -> None:
        arrays = self._transfers.arrays
        arrays["held"][rows] ^= Cause.DEPENDING.value
        arrays["release"][rows] = np.maximum(arrays["release"][rows], time)
        self._schedule(rows)

    def _schedule(self, rows: NDArray[Any]) -> None:
        arrays = self._transfers.arrays
        runs = [_Run(arrays["release"][rows], arrays["arrival"][rows], rows)]
        while self._future and len(self._future[-1].rows) <= 2 * sum(len(run.rows) for run in runs):
            runs.insert(0, self._future.pop())
        self._future.append(_merged(runs))

    def note_cancel(self) -> None:
        """Of a scheduled transfer."""
        self._cancelled += 1
        if self._future and self._cancelled > self._transfers.scheduled_count + 100:
            self._future, self._cancelled = [self._still_scheduled(_merged(self._future))], 0

    def displace(self, rows: NDArray[Any]) -> None:
        """These transfers have left the backlog, and are to enter it again."""
        self._transfers.arrays["state"][rows] = DISPLACED
        self._pending.append(rows)

    def release(self, now: float, piece: int) -> Iterator[None]:
        """Release the scheduled transfers whose time has come. Yield after each `piece` of them."""
        due = []
        for number, run in enumerate(self._future):
            if count := int(run.releases.searchsorted(now, "right")):
                due.append(run.part(slice(count)))
                self._future[number] = run.part(slice(count, None))
        if due:
            self._future = [run for run in self._future if len(run.rows)]
            rows = self._still_scheduled(_merged(due)).rows
            for start in range(0, len(rows), piece):
                if start:
                    yield
                self._transfers.release_scheduled(as_ints(rows[start : start + piece]))
            self._pending.append(rows)

    def take_due(self, now: float) -> NDArray[Any]:
        """The transfers that must enter the backlog for a tick that starts at `now`."""
        if not self._pending:
            return NO_ROWS
        rows = np.concatenate(self._pending)
        states = self._transfers.arrays["state"][rows]
        is_new = states == ARRIVED
        is_early = is_new & (self._transfers.arrays["release"][rows] > now)
        self._pending = [rows[is_early]] if is_early.any() else []
        due: NDArray[Any] = rows[(is_new ^ is_early) | (states == DISPLACED)]
        return due

    def _still_scheduled(self, run: _Run) -> _Run:
        arrays = self._transfers.arrays
        return run.part(
            (arrays["state"][run.rows] == SCHEDULED) & (arrays["arrival"][run.rows] == run.arrivals)
        )


def _merged(runs: list[_Run]) -> _Run:
    """Oldest run first, so that equal releases stay in the order of arrival."""
    whole = _Run(*map(np.concatenate, zip(*runs, strict=True)))
    return whole.part(np.argsort(whole.releases, kind="stable"))
