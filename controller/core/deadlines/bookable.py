"""The routes that a pair may book, and how much there is of what each takes."""

import heapq
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise

from controller.core.fabric.cabling import ONE_SWITCH, Fabric, Fibre, OutOfUse, Route, fibre_ends
from controller.core.fabric.network import Network

_ROUTES = 3
"""A pair books on no more routes over fibres than this."""
_WAVELENGTHS = 16
"""Nor on more wavelengths of each, unless it has more ports."""


class Bookable:
    """Of the network as it is now. A booking fixes a circuit's switches and wavelength, but no strand."""

    def __init__(
        self,
        network: Network,
        ports: Mapping[tuple[str, str], int] | None = None,
        out: OutOfUse | None = None,
    ) -> None:
        """`ports` counts the usable ones by node and switch. By default that is all."""
        self.network, self._out = network, out or OutOfUse()
        self._fabric = network.fabric or Fabric((ONE_SWITCH,), {})
        if ports is None:
            ports = {(node, ONE_SWITCH): degree for node, degree in network.degrees.items()}
            if network.fabric:
                cabling = network.fabric.port_switches
                ports = Counter((node, switch) for node in cabling for switch in cabling[node])
        self._ports = ports
        self._lost_channels = Counter(
            ends
            for ends, channel in self._out.channels
            if ends in self._fabric.fibre_between and 0 <= channel < self._fabric.fibre_between[ends].channels
        )

    def node_ports(self, node: str) -> int:
        return sum(self._ports.get((node, switch), 0) for switch in self._switches(node))

    def capacities(self, a: str, b: str, route: Route) -> dict[Hashable, int]:
        """Of each thing that the route takes. It is empty if the network no longer has the route."""
        if not self.network.can_join(a, b) or not self._fabric.allows(route):
            return {}
        if route.via[0] not in self._switches(a) or route.via[-1] not in self._switches(b):
            return {}
        found: dict[Hashable, int] = {
            bank: self._ports.get(bank, 0) for bank in ((a, route.via[0]), (b, route.via[-1]))
        }
        for ends, channel in route.crossings():
            if self._fabric.wavelengths:
                is_out = (ends, channel) in self._out.channels
                found[ends, channel] = not is_out and self._channels(self._fabric.fibre_between[ends]) > 0
            else:
                found[ends, None] = self._channels(self._fabric.fibre_between[ends])
        return found

    def routes(self, a: str, b: str) -> Iterator[Route]:
        """The best first. Each is worked out only when it is asked for."""
        if not self.network.can_join(a, b):
            return
        starts, ends = (
            [each for each in self._switches(node) if self._ports.get((node, each))] for node in (a, b)
        )
        yield from (Route((switch,)) for switch in sorted(set(starts) & set(ends)))
        crossed, known = Counter[tuple[str, str]](), set()
        for _ in range(_ROUTES if self._fabric.fibres else 0):
            via = self._search(starts, ends, crossed, False) or self._search(starts, ends, crossed, True)
            if not via:
                break
            crossed.update(fibre_ends(*hop) for hop in pairwise(via))
            if via not in known:
                known.add(via)
                yield from (Route(via, (channel,) * (len(via) - 1)) for channel in self._numbers(a, b, via))

    def _switches(self, node: str) -> frozenset[str]:
        if self.network.fabric is None:
            return frozenset([ONE_SWITCH])
        return self._fabric.switches_of.get(node, frozenset())

    def _channels(self, fibre: Fibre) -> int:
        is_out = fibre.ends in self._out.fibres or not self._out.switches.isdisjoint(fibre.ends)
        return 0 if is_out else fibre.channels - self._lost_channels[fibre.ends]

    def _numbers(self, a: str, b: str, via: tuple[str, ...]) -> list[int]:
        """Pairs begin at different wavelengths, so that together they can book all."""
        if not self._fabric.wavelengths:
            return [0]
        count = min(self._fabric.fibre_between[fibre_ends(*hop)].channels for hop in pairwise(via))
        most = max(_WAVELENGTHS, min(self.network.degrees[a], self.network.degrees[b]))
        first = self.network.pair_key(a, b) * most if count > most else 0
        return [(first + step) % count for step in range(min(count, most))]

    def _search(
        self, starts: list[str], ends: list[str], crossed: Counter[tuple[str, str]], by_length: bool
    ) -> tuple[str, ...]:
        """Over the fewest fibres or kilometres. Fibres that earlier routes have `crossed` count for more."""
        targets = set(ends) - set(starts) or set(ends)
        heap: list[tuple[int, int, tuple[str, ...]]] = [
            (0, 0, (switch,)) for switch in sorted(set(starts) - targets)
        ]
        reached = set()
        while heap:
            cost, metres, via = heapq.heappop(heap)
            if via[-1] in targets:
                return via
            if via[-1] not in reached:
                reached.add(via[-1])
                for peer, fibre in self._fabric.neighbours[via[-1]]:
                    length = metres + fibre.metres
                    if peer not in reached and length <= self._fabric.most_metres and self._channels(fibre):
                        step = fibre.metres if by_length else 1 + 2 * crossed[fibre.ends]
                        heapq.heappush(heap, (cost + step, length, (*via, peer)))
        return ()
