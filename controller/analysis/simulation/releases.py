"""When each transfer of a trace reaches the engine: at its release, or after those that it waits for."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.analysis.simulation.arrivals import arrivals, first_ticks
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.transfers.batches import NO_ROWS
from controller.workloads.dependencies import Countdown, Dependencies


class Releases:
    """For a trace without dependencies."""

    def __init__(self, demand: TraceColumns, scenario: Scenario, stretch: int) -> None:
        self.times = demand.release
        """By row. For one that waits, it is right once the row has been taken."""
        self.waited: dict[int, tuple[int, float]] = {}
        """By row, if it was released later than the trace says: a tick, and how long after its start."""
        self._arrivals = arrivals(demand, first_ticks(demand, scenario, stretch))
        self._next = next(self._arrivals, None)

    @property
    def next_tick(self) -> int | None:
        """None if nothing comes unless another transfer completes."""
        return self._next[1].start if self._next else None

    def take(self, tick: int) -> NDArray[Any]:
        """The rows for which this is the first tick. No `next_tick` may be skipped."""
        if self._next is None or self._next[1].start > tick:
            return NO_ROWS
        numbers, self._next = self._next[0], next(self._arrivals, None)
        return numbers

    def note_completions(self, numbers: NDArray[Any], tick: int) -> None:
        return


class DependentReleases(Releases):
    def __init__(self, demand: TraceColumns, scenario: Scenario, stretch: int, graph: Dependencies) -> None:
        super().__init__(demand, scenario, stretch)
        self.times = demand.release.copy()
        self._scenario, self._graph, self._countdown = scenario, graph, Countdown(graph)
        self._is_due, self._is_free = np.zeros((2, len(demand)), bool)
        self._is_free[self._countdown.free()] = True
        self._flights = demand.by_pair(scenario.flight_seconds).tolist() if scenario.round_trip else None
        self._landing: list[tuple[int, float, int, int]] = []
        """For each completion: the first tick after it, its time, its row, and the tick after its last."""

    @property
    def next_tick(self) -> int | None:
        ticks = super().next_tick, self._landing[0][0] if self._landing else None
        return min((tick for tick in ticks if tick is not None), default=None)

    def take(self, tick: int) -> NDArray[Any]:
        freed: list[int] = []
        while self._landing and self._landing[0][0] <= tick:
            _, time, row, after = heapq.heappop(self._landing)
            for follower in self._countdown.complete(row):
                freed.append(follower)
                if time > self.times[follower]:
                    self.times[follower] = min(time, self._scenario.start_of(tick))
                    self.waited[follower] = after, self._flights[row] if self._flights else 0.0
        due = super().take(tick)
        if not freed and not len(due):
            return NO_ROWS
        self._is_free[freed] = self._is_due[due] = True
        numbers = np.union1d(np.array(freed, np.int64), due)
        ready: NDArray[Any] = numbers[self._is_free[numbers] & self._is_due[numbers]]
        return ready

    def note_completions(self, numbers: NDArray[Any], tick: int) -> None:
        end = self._scenario.start_of(tick + 1)
        for row in filter(self._graph.followers.__contains__, numbers.tolist()):
            flight = self._flights[row] if self._flights else 0.0
            heapq.heappush(
                self._landing, (tick + 1 + self._scenario.first_tick(flight), end + flight, row, tick + 1)
            )


def releases_of(demand: TraceColumns, scenario: Scenario, stretch: int) -> Releases:
    if demand.dependencies is None:
        return Releases(demand, scenario, stretch)
    return DependentReleases(demand, scenario, stretch, demand.dependencies)
