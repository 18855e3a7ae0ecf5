"""Feeds a trace to a running daemon as its release times come, and follows it to the end."""

import asyncio
import contextlib
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from controller.client import AsyncClient, Event, Submission
from controller.protocol.times import relative
from controller.workloads.trace import Row

_ROWS_AT_ONCE = 5000
_REJECTIONS_KEPT = 5


@dataclass
class Tally:
    submitted: int = 0
    rejected: int = 0
    completed: int = 0
    cancelled: int = 0
    completed_weight: float = 0.0
    weighted_flow_time: float = 0.0
    max_flow_time: float = 0.0
    first_rejections: list[str] = field(default_factory=list)

    def count_end(self, event: Event, weight: float) -> None:
        if event.flow_time is None:
            self.cancelled += 1
            return
        self.completed += 1
        self.completed_weight += weight
        self.weighted_flow_time += weight * event.flow_time
        self.max_flow_time = max(self.max_flow_time, event.flow_time)

    @property
    def mean_flow_time(self) -> float | None:
        """Weighted, as everywhere."""
        return self.weighted_flow_time / self.completed_weight if self.completed else None


async def replay(
    client: AsyncClient,
    rows: Sequence[Row],
    *,
    speedup: float = 1.0,
    id_prefix: str = "",
    wait: bool = True,
    groups: Sequence[str | None] | None = None,
    deadlines: Sequence[float] | None = None,
    tally: Tally,
) -> None:
    """`rows` are in order of release, and `groups` and `deadlines` have an entry for each.

    `tally` is kept up to date.
    """
    unfinished: dict[str, float] = {}

    def count(events: Iterable[Event]) -> None:
        for event in events:
            if event.id in unfinished and event.event in ("completed", "cancelled"):
                tally.count_end(event, unfinished.pop(event.id))

    async def follow() -> None:
        async with contextlib.aclosing(client.events()) as events:
            async for event in events:
                count([event])

    def deadline(place: int) -> str | None:
        if deadlines is None or deadlines[place] == math.inf:
            return None
        return relative(max(0.0, deadlines[place] - rows[place].release) / speedup)

    async def submit(start: int, stop: int) -> None:
        due, names = rows[start:stop], groups[start:stop] if groups else [None] * (stop - start)
        batch = [
            Submission(
                row.src,
                row.dst,
                row.size,
                id_prefix + row.id,
                row.weight,
                group=name and id_prefix + name,
                deadline=deadline(place),
            )
            for place, (row, name) in enumerate(zip(due, names, strict=True), start)
        ]
        unfinished.update((id_prefix + row.id, row.weight) for row in due)
        for row, answer in zip(due, await client.submit_many(batch), strict=True):
            if answer.event == "accepted":
                tally.submitted += 1
                continue
            tally.rejected += 1
            unfinished.pop(id_prefix + row.id, None)
            if len(tally.first_rejections) < _REJECTIONS_KEPT:
                tally.first_rejections.append(f"id {row.id}: {answer.message}")

    loop = asyncio.get_running_loop()
    following, started, sent = asyncio.create_task(follow(), name="replay events"), loop.time(), 0
    try:
        while sent < len(rows):
            await asyncio.sleep(started + rows[sent].release / speedup - loop.time())
            due = bisect_right(rows, (loop.time() - started) * speedup, sent + 1, key=lambda row: row.release)
            due = min(due, sent + _ROWS_AT_ONCE)
            await submit(sent, due)
            sent = due
        if wait:
            count(await client.wait_many(unfinished))
    finally:
        following.cancel()
