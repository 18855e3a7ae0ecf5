"""Takes parts of the network away from the engine and gives them back, as the daemon does."""

import math
import re
from collections import Counter
from collections.abc import Set
from typing import Any

from adapters.circuit import Circuit
from controller.analysis.simulation.scenario import Scenario
from controller.core.engine import Engine
from controller.core.fabric.cabling import OutOfUse, fibre_ends
from controller.core.fabric.network import Network
from controller.errors import InputError, quote, suggest
from controller.workloads.traces.outages import Outage

_Part = tuple[str, Any]
"""A kind, and a name as the engine knows it."""
_EVERYTHING: _Part = ("switch", None)
"""While its only switch is away, the daemon grants nothing."""


class Failures:
    """An outage covers every tick that it touches. What it cuts is dark, and must be set up anew."""

    def __init__(self, scenario: Scenario) -> None:
        """Raises `InputError` if an outage names something that the network lacks."""
        self.closed: Set[str] = frozenset()
        """For the next plan."""
        self._scenario = scenario
        self._failed = Counter[_Part](("port", port) for port in scenario.dead_ports)
        self._is_told = not (scenario.dead_ports or scenario.dead_channels)
        self._changes: list[tuple[int, int, _Part]] = []
        for outage in scenario.outages:
            part = _part(outage, scenario.network)
            if outage.end > max(outage.start, 0):
                self._changes.append((scenario.tick_at(max(outage.start, 0.0)), 1, part))
                if outage.end < math.inf:
                    self._changes.append((scenario.first_tick(outage.end), -1, part))
        self._changes.sort(key=lambda change: -change[0])

    def __bool__(self) -> bool:
        """Whether anything is out of use now."""
        return bool(self._failed or self._scenario.dead_channels)

    @property
    def next_tick(self) -> int | None:
        return self._changes[-1][0] if self._changes else None

    def is_due(self, tick: int) -> bool:
        return not self._is_told or (bool(self._changes) and self._changes[-1][0] <= tick)

    def tell(self, engine: Engine, tick: int) -> list[Circuit]:
        """Before the plan of `tick`. Return the circuits that are lost."""
        while self._changes and self._changes[-1][0] <= tick:
            _, change, part = self._changes.pop()
            self._failed[part] += change
        self._failed, self._is_told = +self._failed, True
        degrees = self._scenario.degrees
        self.closed = frozenset(degrees) if _EVERYTHING in self._failed else self._named("node")
        dead = self._named("port") | {(node, port) for node in self.closed for port in range(degrees[node])}
        parts = OutOfUse(self._named("switch") - {None}, self._named("fibre"), self._scenario.dead_channels)
        circuits, routes = engine.circuits(), engine.routes()
        lost = {each for each in circuits if not dead.isdisjoint(each.ports)}
        lost |= {each for each, route in routes.items() if parts.blocks(route)}
        engine.observe(circuits - lost)
        engine.set_out_of_use(parts)
        engine.set_dead_ports(dead)
        return sorted(lost)

    def describe(self) -> str:
        """What is out of use now."""
        names = [
            "the switch"
            if name is None
            else f"{kind} {name if isinstance(name, str) else '{}:{}'.format(*name)}"
            for kind, name in self._failed
        ]
        names += [f"channel {number} of fibre {a}:{b}" for (a, b), number in self._scenario.dead_channels]
        return ", ".join(sorted(names)[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)

    def _named(self, kind: str) -> frozenset[Any]:
        return frozenset(name for each, name in self._failed if each == kind)


def _part(outage: Outage, network: Network) -> _Part:
    find = {"node": _node, "port": _port, "switch": _switch, "fibre": _fibre}[outage.kind]
    try:
        return outage.kind, find(outage.name, network)
    except InputError as error:
        raise InputError(f"{outage.place}: {error}") from None


def _node(name: str, network: Network) -> str:
    if name not in network.degrees:
        raise InputError(f"there is no node {quote(name)}{suggest(name, network.degrees)}")
    return name


def _port(name: str, network: Network) -> tuple[str, int]:
    if not (parts := re.fullmatch(r"(.+?) ?: ?([0-9]{1,9})", name)):
        raise InputError(f"{quote(name)} is no port, which is named NODE:N")
    degree = network.degrees[_node(parts[1], network)]
    if int(parts[2]) >= degree:
        raise InputError(f"there is no port {quote(name)}: that node has {degree}, and they count from 0")
    return parts[1], int(parts[2])


def _switch(name: str, network: Network) -> str | None:
    if network.fabric is None:
        # It has no name, so any will do that is not plainly meant for another.
        if re.fullmatch(r"switch\d+", name) and name != "switch1":
            raise InputError(f"there is no switch {quote(name)}: the network has only one")
        return None
    if name not in (switches := network.fabric.switches):
        raise InputError(f"there is no switch {quote(name)}{suggest(name, switches, always=True)}")
    return name


def _fibre(name: str, network: Network) -> tuple[str, str]:
    fibres = network.fabric.fibre_between if network.fabric else {}
    for colon in re.finditer(" ?: ?", name[:1000]):
        if (ends := fibre_ends(name[: colon.start()], name[colon.end() :])) in fibres:
            return ends
    hint = suggest(name, map(":".join, fibres), always=True) or ": the config has no [[fibres]]"
    raise InputError(f"there is no fibre {quote(name)}{hint}")
