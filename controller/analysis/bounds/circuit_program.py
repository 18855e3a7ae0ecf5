"""What the LP and the integer program share: circuits that carry bytes and need ports."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from controller.analysis.bounds.solver import Program
from controller.analysis.simulation.scenario import Scenario
from controller.workloads.trace import Row

Terms = list[tuple[int, float]]


class CircuitProgram(Program):
    """Has a variable for the share of each transfer that moves in each tick of its window."""

    def __init__(
        self, rows: Sequence[Row], scenario: Scenario, windows: Sequence[range], whole: bool
    ) -> None:
        super().__init__()
        self.unit_weight = math.fsum(row.weight for row in rows) / len(rows)
        """Costs are multiples of this, because the solver's tolerances are absolute."""
        self.shares: list[list[int]] = []
        self.circuits: dict[tuple[int, int], int] = {}
        """Variables by pair and tick. An LP without duplex needs none: its circuits are the slots moved."""
        self.lane_limits: dict[tuple[int, bool, int], int] = {}
        self.port_limits: dict[tuple[int, int], int] = {}
        """Constraints, by lane or node, and tick."""

        lanes: dict[tuple[int, bool, int], Terms] = defaultdict(list)
        for row, window in zip(rows, windows, strict=True):
            cost = 0.0 if whole else row.weight / self.unit_weight
            shares = [self.variable(0, math.inf, cost=cost * (step + 1)) for step in range(len(window))]
            self.shares.append(shares)
            self.at_most([(share, -1) for share in shares], -1)
            (pair, reverse), slots = scenario.lane(row), row.size / scenario.network.slot_bytes
            for tick, share in zip(window, shares, strict=True):
                lanes[pair, reverse, tick].append((share, slots))
        self._limit(lanes, scenario, whole)

    def _limit(self, lanes: Mapping[tuple[int, bool, int], Terms], scenario: Scenario, whole: bool) -> None:
        names = list(scenario.network.node_numbers)
        ports: dict[tuple[int, int], Terms] = defaultdict(list)
        for (pair, reverse, tick), moved in lanes.items():
            needed = moved
            if whole or scenario.duplex:
                needed = []
                if (pair, tick) not in self.circuits:
                    self.circuits[pair, tick] = self.variable(0, math.inf, whole=whole)
                    needed = [(self.circuits[pair, tick], 1)]
                self.lane_limits[pair, reverse, tick] = self.at_most(
                    [*moved, (self.circuits[pair, tick], -1)], 0
                )
            for node in divmod(pair, len(names)):
                ports[node, tick] += needed
        for (node, tick), terms in ports.items():
            self.port_limits[node, tick] = self.at_most(terms, scenario.degrees[names[node]])
