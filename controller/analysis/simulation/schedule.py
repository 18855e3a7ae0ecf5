"""Every circuit of a run, with its times."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.circuit import Circuit
from controller.analysis.simulation.scenario import Scenario
from controller.core.transfers.batches import Plan

CIRCUIT_FIELDS = [("a", object), ("b", object), ("set_up", float), ("lit", float), ("torn_down", float)]


class Schedule:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._standing: dict[Circuit, int] = {}
        """Each with its place in the three lists."""
        self._circuits: list[Circuit] = []
        self._set_up: list[float] = []
        self._torn_down: list[float] = []
        self._end = 0.0

    def add(self, tick: int, plan: Plan) -> None:
        now, self._end = self._scenario.start_of(tick), self._scenario.start_of(tick + 1)
        for circuit in plan.remove:
            self._torn_down[self._standing.pop(circuit)] = now
        self._standing.update(zip(plan.add, range(len(self._circuits), 2**62), strict=False))
        self._circuits += plan.add
        self._set_up += [now] * len(plan.add)
        self._torn_down += [np.inf] * len(plan.add)

    def circuits(self) -> NDArray[Any]:
        """In the order of setting up. Those that still stand end with the run.

        One that never lit has `lit` equal to `torn_down`, so that the difference is always its time alight.
        """
        table = np.empty(len(self._circuits), CIRCUIT_FIELDS)
        table["a"], table["b"] = [each.a for each in self._circuits], [each.b for each in self._circuits]
        table["set_up"], table["torn_down"] = self._set_up, np.minimum(self._torn_down, self._end)
        starts, positions = np.unique(table["set_up"], return_inverse=True)
        delay = self._scenario.reconfig_delay_seconds
        lit = np.array([float(Fraction(repr(start)) + delay) for start in starts.tolist()])
        table["lit"] = np.minimum(lit.take(positions), table["torn_down"])
        return table
