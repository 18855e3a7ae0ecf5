"""The daemon's engine, which also starts and completes transfers in the midst of a tick."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from controller.core.engine import Engine
from controller.core.spare_room import spare_grants
from controller.core.transfers.batches import Credit, Transfer
from controller.core.transfers.states import QUEUED, TAKEN


class RealTimeEngine(Engine):
    """No circuit changes within a tick. Without calls of its own methods, it does just what `Engine` does."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._early_weight = 0.0
        """Of the transfers that have completed within the open tick."""
        self._stirred: list[NDArray[Any]] = []
        """Rows that have come or gone within the open tick, so that their lanes may have room to give."""

    def catch_up(self, now: float) -> Iterator[None]:
        known = len(self._released)
        yield from super().catch_up(now)
        if self.is_planned:
            self._stirred += self._released[known:]

    def credit(self, received_bytes: Mapping[str, int] | None = None) -> Credit:
        self._early_weight, self._stirred = 0.0, []
        return super().credit(received_bytes)

    def weight_lower_bound(self) -> float:
        """The bound knows only whole ticks, so what has completed within this one is taken off."""
        return max(0.0, super().weight_lower_bound() - self._early_weight)

    def complete(self, keys: Sequence[str], now: float) -> Credit:
        """Within the open tick, for transfers whose last byte has arrived."""
        table, paths, progress = self._transfers, self._allocation.routing.paths, self._progress
        whole, before, states = self.find(keys)[0], paths.relayed(table), table.arrays["state"]
        states[whole.rows[states[whole.rows] == TAKEN]] = QUEUED
        progress.begin(now)
        progress.credit_reports(self._backlog, dict(zip(whole.keys, whole.size_bytes.tolist(), strict=True)))
        completed, after = self._batch(progress.completed.copy()), paths.relayed(table)
        self._promises.note_progress(completed)
        self._early_weight += float(completed.weight.sum())
        self._stirred.append(completed.rows)
        sums = progress.delivered_bytes.total(), progress.fractional_flow_time
        return Credit(completed, completed[:0], *sums, before[0] - after[0], before[1] - after[1])

    def spare_grants(self, share_left: float) -> list[Transfer]:
        """Who could use the room of lit links in the rest of the open tick, each with its further bytes.

        It looks only where a transfer has completed, or `catch_up` has added one, since it was last asked.
        """
        stirred, self._stirred = self._stirred, []
        if not stirred or not self.policy.packing or len(self.grants()) >= self._most_per_tick:
            return []
        lanes = np.unique(self._transfers.arrays["lane"][np.concatenate(stirred)]).tolist()
        sizes = dict(spare_grants(self._allocation, lanes, share_left))
        wanting = self._batch(np.fromiter(sizes, np.int32, len(sizes)))
        return [replace(each, granted_bytes=size) for each, size in zip(wanting, sizes.values(), strict=True)]

    def grant_more(self, key: str, size_bytes: int) -> None:
        """One of the `spare_grants`, before anything else has changed."""
        self._allocation.grants.give(self._row(key), size_bytes)
