"""Submits a trace to the engine as a producer would, with its groups and deadlines if they are wanted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.config.schema import EVERYBODY_ELSE
from controller.core.backlog.accounts import most_producers
from controller.core.engine import Engine
from controller.core.transfers.batches import Arrivals
from controller.errors import InputError
from controller.workloads.trace import NO_GROUP


class Submitter:
    """A transfer whose deadline is refused is sent again without one."""

    def __init__(self, engine: Engine, demand: TraceColumns, scenario: Scenario) -> None:
        self.promised: list[int] = []
        """The numbers of the rows whose deadlines were admitted."""
        self._engine, self._demand = engine, demand
        self._group = demand.group if scenario.groups else None
        self._deadline = demand.deadline if scenario.deadlines else None
        if self._deadline is not None and scenario.round_trip:
            self._deadline = self._deadline - demand.by_pair(scenario.flight_seconds)
        engine.node_ids(demand.nodes)
        self._producer = None if scenario.shares is None else self._number_producers(scenario.shares)

    def submit(self, numbers: NDArray[Any], releases: NDArray[Any], now: float) -> None:
        """`releases` is by row of the whole trace."""
        if self._deadline is not None:
            is_promised = np.isfinite(self._deadline[numbers])
            for place in np.flatnonzero(is_promised).tolist():
                one = numbers[place : place + 1]
                arrivals, deadlines = self._arrivals(one, releases), self._deadline[one].tolist()
                is_promised[place] = self._engine.can_promise(arrivals, deadlines, now)
                if is_promised[place]:
                    self._engine.submit(arrivals, now, self._groups(one), deadlines)
            self.promised += numbers[is_promised].tolist()
            numbers = numbers[~is_promised]
        self._engine.submit(self._arrivals(numbers, releases), math.inf, self._groups(numbers))

    def _number_producers(self, shares: Mapping[str, float]) -> NDArray[np.int32] | None:
        """The rows that name none count as one more producer, which is number 0."""
        self._demand.require("producer")
        if (producers := self._demand.producers) is None:
            return None
        if len(producers.names) >= (most := most_producers(len(self._engine.network.degrees))):
            raise InputError(
                f"the trace has {len(producers.names):,} producers; fair share takes {most - 1:,}"
            )
        for number, name in enumerate([EVERYBODY_ELSE, *producers.names]):
            self._engine.shares[number] = shares.get(name, shares.get(EVERYBODY_ELSE, 1.0))
        return producers.numbers - np.int32(NO_GROUP)

    def _arrivals(self, numbers: NDArray[Any], releases: NDArray[Any]) -> Arrivals:
        arrivals = self._demand.arrivals(numbers, releases)
        return arrivals if self._producer is None else replace(arrivals, producer=self._producer[numbers])

    def _groups(self, numbers: NDArray[Any]) -> list[int | None] | None:
        if self._group is None:
            return None
        return [None if group == NO_GROUP else group for group in self._group[numbers].tolist()]
