"""Feeds a trace to a running daemon as its release times come, and follows it to the end."""

import asyncio
import contextlib
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

from controller.client import AsyncClient, Event, Submission
from controller.protocol.dependencies import in_dependency_order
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
    depends_on: Sequence[Sequence[str]] | None = None,
    tally: Tally,
) -> None:
    """`rows` are in order of release, and `groups`, `deadlines` and `depends_on` have an entry for each.

    `tally` is kept up to date.
    """
    unfinished: dict[str, float] = {}

    def count(events: Iterable[Event]) -> None:
        for event in events:
            if event.id in unfinished and event.event in ("completed", "cancelled", "failed"):
                tally.count_end(event, unfinished.pop(event.id))

    async def follow() -> None:
        async with contextlib.aclosing(client.events()) as events:
            async for event in events:
                count([event])

    def deadline(place: int) -> str | None:
        if deadlines is None or deadlines[place] == math.inf:
            return None
        return relative(max(0.0, deadlines[place] - rows[place].release) / speedup)

    def submission(place: int) -> Submission:
        row, group = rows[place], groups[place] if groups else None
        return Submission(
            row.src,
            row.dst,
            row.size,
            id_prefix + row.id,
            row.weight,
            group=group and id_prefix + group,
            deadline=deadline(place),
            depends_on=[id_prefix + name for name in depends_on[place]] if depends_on else None,
        )

    async def submit(places: Sequence[int]) -> None:
        due = [rows[place] for place in places]
        unfinished.update((id_prefix + row.id, row.weight) for row in due)
        for row, answer in zip(due, await client.submit_many(map(submission, places)), strict=True):
            if answer.event == "accepted":
                tally.submitted += 1
                continue
            tally.rejected += 1
            unfinished.pop(id_prefix + row.id, None)
            if len(tally.first_rejections) < _REJECTIONS_KEPT:
                tally.first_rejections.append(f"id {row.id}: {answer.message}")

    order, times = _timetable(rows, groups, depends_on)
    loop = asyncio.get_running_loop()
    following, started, sent = asyncio.create_task(follow(), name="replay events"), loop.time(), 0
    try:
        while sent < len(rows):
            await asyncio.sleep(started + times[sent] / speedup - loop.time())
            due = bisect_right(times, (loop.time() - started) * speedup, sent + 1)
            due = min(due, sent + _ROWS_AT_ONCE)
            await submit(order[sent:due])
            sent = due
        if wait:
            count(await client.wait_many(unfinished))
    finally:
        following.cancel()


class _Names(NamedTuple):
    id: str
    group: str | None
    depends_on: Sequence[str]


def _timetable(
    rows: Sequence[Row], groups: Sequence[str | None] | None, depends_on: Sequence[Sequence[str]] | None
) -> tuple[Sequence[int], list[float]]:
    """The order in which to send the rows, and when. None is sent before those that it names."""
    if not depends_on:
        return range(len(rows)), [row.release for row in rows]
    named = list(map(_Names, (row.id for row in rows), groups or repeat(None), depends_on))
    order, times, last_sent = in_dependency_order(named), {}, dict[str | None, float]()
    for place in (*order.places, *order.stuck):
        times[place] = time = max(
            [rows[place].release, *(last_sent.get(name, 0) for name in depends_on[place])]
        )
        for name in named[place][:2]:
            last_sent[name] = max(last_sent.get(name, 0), time)
    return sorted(times, key=times.__getitem__), sorted(times.values())
