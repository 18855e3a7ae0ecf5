"""Follows a history's circuits, grants and credit, and holds each tick to the independent checker."""

from collections import Counter, defaultdict

from tests.support.checker import Checker, ViolationError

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


class Schedule:
    """With movers, it judges the grants on the wire. Without, it judges what the store was credited with."""

    def __init__(self, config, slot_bytes, direct_only):
        self._checker, self._direct_only = _checker_for(config, slot_bytes), direct_only
        self._has_movers = config["scheduler"]["progress"] == "reported"
        self._keys, self._credited_ticks, self._tick = {}, set(), 0
        self._arrived_bytes = Counter()
        self._set_up_in = {}
        """Of the circuits that this leader has asked for. One that it found counts as lit."""
        self._reads, self._paths, self._told = defaultdict(list), {}, {}

    def follow(self, history):
        for _, kind, details in history:
            if hear := getattr(self, f"_on_{kind}", None):
                hear(*details)

    def _on_lead(self, _):
        self._set_up_in = {}

    def _on_read(self, process, circuits):
        self._reads[process].append(circuits)
        self._told[process] = {}, {}

    def _on_apply(self, _, __, add):
        self._set_up_in |= dict.fromkeys(add, self._tick + 1)

    def _on_paths(self, process, paths):
        self._paths[process] = paths

    def _on_arrived(self, key, size_bytes):
        self._arrived_bytes[key] += size_bytes

    def _on_told(self, process, message):
        grants, paths = self._told.get(process, ({}, {}))
        for grant in message["grants"]:
            grants[key := f"{grant['producer']}/{grant['id']}"] = grant["bytes"]
            if "paths" in grant:
                paths[key] = [(path["nodes"], path["bytes"]) for path in grant["paths"]]
        if message["grants"]:
            self._carry(message["tick"], self._reads[process][-1], grants, paths)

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
            self._judge_credit(process, marks.tick, moved)
            checker.credit(marks.tick, moved)
        for arrival, _ in ended:
            checker.left.pop(self._keys.pop(arrival), None)

    def _judge_credit(self, process, tick, moved):
        require(tick not in self._credited_ticks, "a tick is credited once", tick)
        self._credited_ticks.add(tick)
        if self._has_movers:
            self._arrived_bytes.subtract(moved)
            require(not -self._arrived_bytes, "only bytes that arrived are credited", tick)
        else:
            # The circuits must have been there when the tick began, and when it ended.
            self._carry(
                tick, self._reads[process][-1] & self._reads[process][-2], moved, self._paths[process]
            )

    def _carry(self, tick, circuits, grants, paths):
        self._checker.circuits = {
            (each.a, each.a_port, each.b, each.b_port): self._set_up_in.get(each, _LONG_AGO)
            for each in circuits
        }
        self._checker.carry(tick, grants, paths, direct_only=self._direct_only)
