"""How full each fibre was in a run, and whether one more channel or one more port would help most."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters import Circuit
from controller.analysis.report.nodes import NodeUse
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.fabric.cabling import Fabric, FibreEnds
from controller.core.fabric.network import Network
from controller.core.link_loads import LinkLoads
from controller.core.transfers.batches import Plan

_SAMPLES = 500
"""After so many ticks, every second is looked at. After as many of those every fourth, and so on."""
_BLAMED_PAIRS = 20_000
_SHARPNESS = 8
"""A part that is only nearly full holds up few. Its pressure is its load to this power."""

_Part = str | FibreEnds
"""A node's ports, or a fibre's channels."""


class FibreUse(NamedTuple):
    a: str
    b: str
    channels: int
    load: float
    """The share of its channels that carried bytes, or were dark while their circuits came up."""
    full_share: float
    """Of the ticks, those in which all were."""
    waiting_share: float
    """As in `NodeUse`. Those of the nodes and the fibres add up to 1."""


class FibreTotals:
    def __init__(self, network: Network, fabric: Fabric) -> None:
        self._network, self._fabric = network, fabric
        self._sizes: dict[_Part, int] = {fibre.ends: fibre.channels for fibre in fabric.fibres}
        self._sizes.update(network.degrees.items())
        self._circuits: dict[Circuit, tuple[int, int, list[_Part]]] = {}
        """Each one's pair, the tick of its setting up, and what it takes."""
        self._seen = 0
        self._stride = 1
        self._loads: LinkLoads | None = None
        self._busy: dict[_Part, NDArray[np.float64]] = {part: np.zeros(3) for part in self._sizes}
        """Summed over the ticks: its load, whether it was full, and its pressure."""

    def add_loads(self, loads: LinkLoads) -> None:
        self._loads = loads

    def add_plan(self, tick: int, plan: Plan) -> None:
        """After the tick's loads."""
        for circuit in plan.remove:
            self._circuits.pop(circuit, None)
        for circuit, route in zip(plan.add, plan.routes, strict=True):
            parts: list[_Part] = [circuit.a, circuit.b, *(ends for ends, _ in route.crossings())]
            self._circuits[circuit] = self._network.pair_key(circuit.a, circuit.b), tick, parts
        self._seen += 1
        if self._loads is not None and not self._seen % self._stride:
            self._sample(tick, self._loads)
            self._stride *= 1 + (self._seen >= _SAMPLES * (2 * self._stride - 1))

    def uses(
        self, demand: TraceColumns, waits: NDArray[np.float64], nodes: Sequence[NodeUse], tick_count: int
    ) -> tuple[list[NodeUse], list[FibreUse]]:
        """Each in the order in which they should gain from one more. `waits` are the transfers', weighted."""
        shares, degrees = self._waiting_shares(demand, waits), self._network.degrees
        fibres = []
        for ends, fibre in self._fabric.fibre_between.items():
            load, full_share, _ = (self._busy[ends] / tick_count).tolist()
            fibres.append(FibreUse(*ends, fibre.channels, load, full_share, shares[ends]))
        nodes = [node._replace(waiting_share=shares[node.name]) for node in nodes]
        return (
            sorted(nodes, key=lambda node: (-relief(node.waiting_share, degrees[node.name]), -node.load)),
            sorted(fibres, key=lambda fibre: (-relief(fibre.waiting_share, fibre.channels), -fibre.load)),
        )

    def _sample(self, tick: int, loads: LinkLoads) -> None:
        network = self._network
        keys = loads.a.astype(np.int64) * len(network.degrees) + loads.b
        left_bytes = dict(zip(keys.tolist(), loads.used_bytes.tolist(), strict=True))
        busy: Counter[_Part] = Counter()
        for pair, set_up_in, parts in self._circuits.values():
            if left_bytes.get(pair, 0) > 0 or tick - set_up_in < network.dark_ticks:
                room_bytes = network.capacity_bytes(tick - set_up_in) * (1 + network.duplex)
                left_bytes[pair] = left_bytes.get(pair, 0) - room_bytes
                busy.update(parts)
        for part, count in busy.items():
            load = count / self._sizes[part]
            self._busy[part] += self._stride * np.array([load, load == 1, load**_SHARPNESS])

    def _waiting_shares(self, demand: TraceColumns, waits: NDArray[np.float64]) -> dict[_Part, float]:
        """A pair's wait is split over its ends and the fibres of its shortest route, by their pressure."""
        ends = np.sort([demand.src, demand.dst], axis=0).astype(np.int64)
        keys, places = np.unique(ends[0] * len(demand.nodes) + ends[1], return_inverse=True)
        totals = np.bincount(places, waits)
        worst = np.sort(np.argsort(-totals)[: min(_BLAMED_PAIRS, np.count_nonzero(totals))])
        shares, source, came_from = dict.fromkeys(self._sizes, 0.0), "", dict[str, str | None]()
        for key, share in zip(
            keys[worst].tolist(), (totals[worst] / totals[worst].sum()).tolist(), strict=True
        ):
            a, b = (demand.nodes[node] for node in divmod(key, len(demand.nodes)))
            if a != source:
                source, came_from = a, self._tree(a)
            parts: list[_Part] = [a, b, *self._route(came_from, b)]
            pressures = [float(self._busy[part][2]) ** 2 + 1e-200 for part in parts]
            for part, pressure in zip(parts, pressures, strict=True):
                shares[part] += share * pressure / sum(pressures)
        return shares

    def _tree(self, node: str) -> dict[str, str | None]:
        """The switch before each, on the fewest fibres from this node. The nearest come first."""
        came_from: dict[str, str | None] = dict.fromkeys(sorted(self._fabric.switches_of[node]))
        line = deque(came_from)
        while line:
            for peer, _ in self._fabric.neighbours[switch := line.popleft()]:
                if peer not in came_from:
                    came_from[peer] = switch
                    line.append(peer)
        return came_from

    def _route(self, came_from: dict[str, str | None], node: str) -> Iterator[FibreEnds]:
        ends = self._fabric.switches_of[node] & came_from.keys()
        switch = (
            next(iter(ends)) if len(ends) == 1 else next((each for each in came_from if each in ends), None)
        )
        while switch is not None and (before := came_from[switch]) is not None:
            yield min(switch, before), max(switch, before)
            switch = before


def relief(waiting_share: float, count: int) -> float:
    """One more port or channel shortens the waiting there by about its share of the new number."""
    return waiting_share / (count + 1)
