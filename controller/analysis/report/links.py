"""Adds up what each link carried in a run."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.fabric.network import Network
from controller.core.link_loads import LinkLoads
from controller.core.transfers.batches import Plan

_ENTRIES_BETWEEN_SUMS = 200_000


class LinkUse(NamedTuple):
    """Of all circuits and fixed links between two nodes. Duplex links count both ways."""

    a: str
    b: str
    is_fixed: bool
    circuits: int
    """How many were set up."""
    capacity_bytes: float
    """What they could have carried for as long as they were there, had none been dark."""
    used_bytes: float
    relayed_bytes: float


class LinkTotals:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._set_up: Counter[tuple[str, str]] = Counter()
        self._standing: Counter[tuple[str, str]] = Counter()
        self._circuit_ticks: Counter[tuple[str, str]] = Counter()
        """The ticks of the removals less those of the additions."""
        self._keys: list[NDArray[np.int64]] = [np.zeros(0, np.int64)]
        self._bytes: list[NDArray[np.float64]] = [np.zeros((2, 0))]
        self._unsummed = 0

    def add_plan(self, tick: int, plan: Plan) -> None:
        for circuits, change in (plan.remove, -1), (plan.add, 1):
            for circuit in circuits:
                self._standing[circuit.a, circuit.b] += change
                self._circuit_ticks[circuit.a, circuit.b] -= change * tick
        self._set_up.update((circuit.a, circuit.b) for circuit in plan.add)

    def add_loads(self, loads: LinkLoads) -> None:
        self._keys.append(loads.a.astype(np.int64) * len(self._network.degrees) + loads.b)
        self._bytes.append(np.array([loads.used_bytes, loads.relayed_bytes]))
        self._unsummed += len(loads.a) + 10
        if self._unsummed > max(_ENTRIES_BETWEEN_SUMS, len(self._keys[0])):
            self._sum()

    def links(self, ticks: range) -> list[LinkUse]:
        """The fixed links first, the fullest at the top, and then the others by their bytes."""
        self._sum()
        network, links = self._network, []
        carried = dict(zip(self._keys[0].tolist(), self._bytes[0].T.tolist(), strict=True))
        for ends in sorted({*network.fixed_bytes, *self._set_up}):
            circuit_ticks = self._circuit_ticks[ends] + self._standing[ends] * ticks.stop
            fixed_bytes = network.fixed_bytes.get(ends, 0) * (ticks.stop - ticks.start)
            if capacity_bytes := (circuit_ticks * network.slot_bytes + fixed_bytes) * (1 + network.duplex):
                used_bytes, relayed_bytes = carried.get(network.pair_key(*ends), (0.0, 0.0))
                figures = self._set_up[ends], float(capacity_bytes), used_bytes, relayed_bytes
                links.append(LinkUse(*ends, fixed_bytes > 0, *figures))
        return sorted(links, key=_order)

    def _sum(self) -> None:
        keys, places = np.unique(np.concatenate(self._keys), return_inverse=True)
        sums = [np.bincount(places, each, len(keys)) for each in np.concatenate(self._bytes, axis=1)]
        self._keys, self._bytes, self._unsummed = [keys], [np.array(sums)], 0


def _order(link: LinkUse) -> tuple[bool, float]:
    return not link.is_fixed, -link.used_bytes / (link.capacity_bytes if link.is_fixed else 1)
