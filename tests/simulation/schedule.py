"""Follows a history's circuits, grants and credit, and holds each tick to the independent checker."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from tests.simulation.cabling import port_switches, trace
from tests.support.checker import CablingChecker, Checker, ViolationError

_LONG_AGO = -(10**9)


def require(condition, promise, *evidence):
    if not condition:
        raise ViolationError(f"{promise}: {evidence}")


def degrees_of(nodes):
    return {name: node["degree"] if isinstance(node, dict) else node for name, node in nodes.items()}


def _checker_for(config, slot_bytes):
    network, nodes, fixed_bytes = config["network"], config["nodes"], Counter()
    for link in config["links"]:
        fixed_bytes[tuple(sorted((link["a"], link["b"])))] += link["rate"] // 8
    relays = config["scheduler"]["policy"] in ("mesh", "static")
    return Checker(
        degrees_of(nodes),
        slot_bytes,
        dark_bytes=round(network["reconfig_delay"] * slot_bytes),
        duplex=network["duplex"],
        fixed_bytes=fixed_bytes,
        max_hops=network["max_hops"] if relays else 1,
        no_relay=frozenset(
            name for name, node in nodes.items() if isinstance(node, dict) and not node["relay"]
        ),
    )


def _check_cabling(config, routes):
    """The ports, channels and reach of all that one tick's plan wants lit."""
    network = config["network"]
    fibres = {frozenset((each["a"], each["b"])): (each["channels"], each["km"]) for each in config["fibres"]}
    checker = CablingChecker(port_switches(config), fibres, network.get("wavelengths"), network.get("max_km"))
    checker.switch([], [(each.a, each.a_port, each.b, each.b_port) for each in routes], list(routes.values()))
    ports = [port for circuit in routes for port in circuit.ports]
    require(len(ports) == len(set(ports)), "no port is given to two circuits", routes)


@dataclass
class _View:
    """What one process has seen of one switch."""

    latest: frozenset = frozenset()
    """With the changes that it has ordered since."""
    steady: frozenset | None = None
    """What was in every reading since the tick's plan, or since its change."""
    vouches_until: float = 0


class Schedule:
    """With movers, it judges the grants on the wire. Without, it judges what the store was credited with."""

    def __init__(self, config, slot_bytes, direct_only):
        self._checker, self._direct_only = _checker_for(config, slot_bytes), direct_only
        self._has_movers = config["scheduler"]["progress"] == "reported"
        self._keys, self._credited_ticks, self._tick = {}, set(), 0
        self._arrived_bytes, self._config, self._now = Counter(), config, 0
        self._set_up_in = {}
        """Of the parts of circuits that this leader has asked for. One that it found counts as lit."""
        self._views, self._ended, self._told, self._planned = defaultdict(dict), {}, {}, {}

    def follow(self, history):
        for self._now, kind, details in history:
            if hear := getattr(self, f"_on_{kind}", None):
                hear(*details)

    def _on_lead(self, _):
        self._set_up_in = {}

    def _on_read(self, process, parts, switch, seconds):
        view = self._views[process].setdefault(switch, _View())
        view.steady = parts if view.steady is None else view.steady & parts
        view.latest, view.vouches_until = parts, self._now + seconds

    def _on_apply(self, process, remove, add, switch=""):
        view = self._views[process][switch]
        view.latest, view.steady, view.vouches_until = view.latest - set(remove) | set(add), None, 0
        self._set_up_in |= {(switch, part): self._tick + 1 for part in add}

    def _on_planned(self, process, tick, ends, remove, add, routes):
        """Grants go out before the switches are commanded, so they may count on what the plan adds."""
        views = self._views[process]
        kept = self._circuits({switch: view.latest for switch, view in views.items()})
        circuits = {each: kept[each] for each in kept.keys() - set(remove)} | dict.fromkeys(add, tick)
        self._planned[process], self._told[process] = (ends, circuits), ({}, {})
        for view in views.values():
            view.steady, view.vouches_until = view.latest, 0
        if "switches" in self._config:
            _check_cabling(self._config, routes)

    def _on_paths(self, process, paths):
        """The circuits must have been there all through the tick, and have been read at its end."""
        ends, views = self._planned[process][0], self._views[process]
        steady = {switch: view.steady for switch, view in views.items() if view.vouches_until > ends - 1e-3}
        self._ended[process] = self._circuits(steady), paths

    def _on_arrived(self, key, size_bytes):
        self._arrived_bytes[key] += size_bytes

    def _on_told(self, process, message):
        grants, paths = self._told.get(process, ({}, {}))
        for grant in message["grants"]:
            grants[key := f"{grant['producer']}/{grant['id']}"] = grant["bytes"]
            if "paths" in grant:
                paths[key] = [(path["nodes"], path["bytes"]) for path in grant["paths"]]
        if message["grants"]:
            self._carry(message["tick"], grants, self._planned[process][1], paths)

    def _on_commit(self, process, changes, marks):
        self._tick, checker, moved = marks.tick, self._checker, Counter()
        for each in changes.accepted:
            self._keys[each.arrival] = each.key
            checker.submit(each.key, each.src, each.dst, each.size_bytes)
        ended = [(result.arrival, result.remaining_bytes) for result in changes.results]
        for arrival, remaining_bytes, *_ in [*changes.progress, *ended]:
            require(arrival in self._keys, "nothing happens to a transfer that has ended", arrival)
            size_bytes = checker.left[self._keys[arrival]][3] - remaining_bytes
            require(size_bytes >= 0, "progress is never lost", arrival)
            moved[self._keys[arrival]] = size_bytes
        if moved := +moved:
            is_early = any(result.tick > marks.tick for result in changes.results)
            if is_early:
                is_whole = not changes.progress and not any(remaining_bytes for _, remaining_bytes in ended)
                require(
                    self._has_movers and is_whole, "only what has arrived whole is credited within a tick"
                )
            else:
                require(marks.tick not in self._credited_ticks, "a tick is credited once", marks.tick)
                self._credited_ticks.add(marks.tick)
            self._judge_credit(process, marks.tick, moved)
            checker.credit(marks.tick, moved)
        for arrival, _ in ended:
            checker.left.pop(self._keys.pop(arrival), None)

    def _judge_credit(self, process, tick, moved):
        if self._has_movers:
            self._arrived_bytes.subtract(moved)
            require(not -self._arrived_bytes, "only bytes that arrived are credited", tick)
        else:
            self._carry(tick, moved, *self._ended[process])

    def _circuits(self, shown):
        """Each with the tick in which the last of its parts was set up."""
        return {
            circuit: max(self._set_up_in.get(part, _LONG_AGO) for part in parts)
            for circuit, (_, _, parts) in trace(self._config, shown).items()
        }

    def _carry(self, tick, grants, circuits, paths):
        self._checker.circuits = {
            (each.a, each.a_port, each.b, each.b_port): circuits[each] for each in circuits
        }
        self._checker.carry(tick, grants, paths, direct_only=self._direct_only)
