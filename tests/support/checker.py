"""Checks a schedule against the model, tick by tick. It shares no code with the engine."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise


class ViolationError(AssertionError):
    pass


def _require(holds, what):
    if not holds:
        raise ViolationError(what)


@dataclass
class CablingChecker:
    """Checks the ports, channels and reach of circuits on several switches."""

    port_switches: dict
    fibres: dict
    """By the set of its two switches: its channels and its km."""
    wavelengths: bool = False
    max_km: float | None = None
    out_of_use: set = field(default_factory=set)
    """Switches, keys of `fibres`, and such keys with a channel."""
    routes: dict = field(default_factory=dict)
    lit_channels: set = field(default_factory=set)

    @classmethod
    def of(cls, fabric):
        fibres = {frozenset((a, b)): (channels, km) for a, b, channels, km in fabric.fibres}
        return cls(fabric.port_switches, fibres, fabric.wavelengths, fabric.max_km)

    def take_out_of_use(self, parts):
        channels = {(frozenset(ends), channel) for ends, channel in parts.channels}
        self.out_of_use = {*parts.switches, *map(frozenset, parts.fibres), *channels}

    def switch(self, remove, add, routes):
        for circuit in remove:
            _require(circuit in self.routes, f"{circuit} is removed, but is not there")
            self.lit_channels -= _channels(*self.routes.pop(circuit))
        add = list(add)
        _require(len(add) == len(routes), "not every circuit has a route")
        for circuit, (via, channels) in zip(add, routes, strict=True):
            self._check_route(circuit, via, channels)
            _require(self.lit_channels.isdisjoint(_channels(via, channels)), f"{circuit} shares a channel")
            self.lit_channels |= _channels(via, channels)
            self.routes[circuit] = via, channels

    def check_in_use(self):
        for circuit, (via, channels) in self.routes.items() if self.out_of_use else ():
            parts = {*via, *map(frozenset, pairwise(via)), *_channels(via, channels)}
            _require(parts.isdisjoint(self.out_of_use), f"{circuit} crosses what is out of use")

    def _check_route(self, circuit, via, channels):
        a, a_port, b, b_port = circuit
        ends = self.port_switches[a][a_port], self.port_switches[b][b_port]
        _require(ends == (via[0], via[-1]), f"{circuit} is not cabled to the ends of its route")
        _require(len(set(via)) == len(via) == len(channels) + 1, f"{circuit} has a loop, or lacks a channel")
        _require(not self.wavelengths or len(set(channels)) <= 1, f"{circuit} changes its wavelength")
        km = 0
        for fibre, channel in _channels(via, channels):
            _require(fibre in self.fibres, f"{circuit} takes a fibre that is not there")
            _require(0 <= channel < self.fibres[fibre][0], f"{circuit} takes a channel that is not there")
            km += self.fibres[fibre][1]
        _require(self.max_km is None or round(km, 6) <= self.max_km, f"{circuit} is longer than max_km")


def _channels(via, channels):
    return set(zip(map(frozenset, pairwise(via)), channels, strict=True))


@dataclass
class Checker:
    """Tell it of each transfer, and then of each tick's circuit changes and grants.

    The first fields mean what they do in the engine's `Network`, and may be changed between ticks.
    """

    degrees: dict
    slot_bytes: int = 1
    dark_bytes: int = 0
    duplex: bool = False
    reach: dict = field(default_factory=dict)
    fixed_bytes: dict = field(default_factory=dict)
    max_hops: int = 1
    no_relay: frozenset = frozenset()
    cabling: "CablingChecker | None" = None

    left: dict = field(default_factory=dict)
    """By key: the source, the destination, the first tick, and the bytes left."""
    completed_in: dict = field(default_factory=dict)
    circuits: dict = field(default_factory=dict)
    """Each as (a, port, b, port), with the tick of its setting up."""
    hop_bytes: int = 0

    @classmethod
    def of(cls, network, relays=True):
        names = "degrees", "slot_bytes", "dark_bytes", "duplex", "reach", "fixed_bytes", "no_relay"
        values = {name: getattr(network, name) for name in names}
        cabling = network.fabric and CablingChecker.of(network.fabric)
        return cls(**values, cabling=cabling, max_hops=network.max_hops if relays else 1)

    def submit(self, key, src, dst, size_bytes, first_tick=0):
        self.left[key] = [src, dst, first_tick, size_bytes]

    def switch(self, tick, remove=(), add=(), routes=()):
        if self.cabling:
            self.cabling.switch(map(_plain, remove), map(_plain, add), routes)
        for circuit in map(_plain, remove):
            _require(self.circuits.pop(circuit, None) is not None, f"{circuit} is removed, but is not there")
        for circuit in map(_plain, add):
            a, _, b, _ = circuit
            _require(circuit not in self.circuits, f"{circuit} is set up twice")
            in_reach = b in self.reach.get(a, [b]) and a in self.reach.get(b, [a])
            _require(a != b and in_reach, f"{circuit} joins nodes out of reach")
            self.circuits[circuit] = tick
        if add:
            ports = Counter(port for a, i, b, j in self.circuits for port in ((a, i), (b, j)))
            for (node, number), users in ports.items():
                _require(users == 1 and 0 <= number < self.degrees[node], f"{node} is over its degree")

    def carry(self, tick, grants, paths, closed=(), direct_only=()):
        """`grants` has the bytes by key, and `paths` the (nodes, bytes) of those that do not go direct."""
        _require(paths.keys() <= grants.keys(), "there are paths without a grant")
        if self.cabling:
            self.cabling.check_in_use()
        load = Counter()
        for key, granted_bytes in grants.items():
            _require(key in self.left, f"{key} has a grant, but is not waiting")
            src, dst, first_tick, left_bytes = self.left[key]
            _require(first_tick <= tick, f"{key} runs before its release")
            _require(0 < granted_bytes <= left_bytes, f"{key} is granted more bytes than it has")
            parts = paths.get(key, [((src, dst), granted_bytes)])
            _require(sum(size for _, size in parts) == granted_bytes, f"the bytes of {key} do not add up")
            for nodes, size_bytes in parts:
                _require(size_bytes > 0, f"{key} has an empty path")
                self._check_path(key, nodes, closed, direct_only)
                for link in pairwise(nodes):
                    load[link if self.duplex or link[0] < link[1] else link[::-1]] += size_bytes
        rooms = self._rooms(tick) if load else {}
        for link, size_bytes in load.items():
            room_bytes = rooms[min(link), max(link)]
            _require(room_bytes, f"{link} is not lit")
            _require(size_bytes <= room_bytes, f"{link} is over its room")
        self.hop_bytes += load.total()

    def credit(self, tick, moved):
        for key, size_bytes in moved.items():
            self.left[key][3] -= size_bytes
            if not self.left[key][3]:
                del self.left[key]
                self.completed_in[key] = tick

    def _check_path(self, key, nodes, closed, direct_only):
        _require([nodes[0], nodes[-1]] == self.left[key][:2], f"a path of {key} does not join its ends")
        _require(len(set(nodes)) == len(nodes), f"a path of {key} has a loop")
        _require(len(nodes) - 1 <= self.max_hops, f"a path of {key} is too long")
        _require(not closed or set(nodes).isdisjoint(closed), f"a path of {key} has a closed node")
        if len(nodes) > 2:
            allowed = self.no_relay.isdisjoint(nodes[1:-1]) and set(nodes).isdisjoint(direct_only)
            _require(allowed, f"a path of {key} has a forbidden relay")

    def _rooms(self, tick):
        rooms = Counter(self.fixed_bytes)
        for (a, _, b, _), set_up_in in self.circuits.items():
            lit_bytes = (tick + 1 - set_up_in) * self.slot_bytes - self.dark_bytes
            rooms[min(a, b), max(a, b)] += max(0, min(self.slot_bytes, lit_bytes))
        return rooms


def _plain(circuit):
    return circuit.a, circuit.a_port, circuit.b, circuit.b_port


def checked_tick(engine, checker, tick, now=None, closed=frozenset(), direct_only=frozenset(), fails=None):
    """Run one tick of the engine under the checker. `fails(circuit)` says which the switch loses."""
    plan = engine.plan(tick, tick if now is None else now, closed, direct_only)
    checker.switch(tick, plan.remove, plan.add, plan.routes)
    if fails is not None:
        lost = set(filter(fails, sorted(engine.circuits())))
        engine.observe(engine.circuits() - lost)
        checker.switch(tick, lost)
    granted = engine.grants()
    grants = dict(zip(granted.keys, granted.granted_bytes.tolist(), strict=True))
    checker.carry(tick, grants, engine.paths(), closed, direct_only)
    checker.credit(tick, grants)
    credit = engine.credit()
    done = {key for key in grants if key not in checker.left}
    _require(set(credit.completed.keys) == done, "other transfers complete than have moved all their bytes")
    _require(credit.delivered_bytes == sum(grants.values()), "the delivered bytes do not add up")
    return credit
