"""Judges a history. It knows the promises, and nothing of how the service keeps them."""

from collections import Counter, defaultdict

import msgpack

from adapters import Circuit


class Violation(AssertionError):  # noqa: N818
    pass


def _require(condition, promise, *evidence):
    if not condition:
        raise Violation(f"{promise}: {evidence}")


def check(history, config, slot_bytes):
    """`config` holds the sections of the daemon's config file."""
    duplex = config["network"]["duplex"]
    _check_events(history)
    _check_flow_times(history)
    _check_ports(history, config["nodes"])
    _check_tick_sizes(history, config["limits"]["transfers_per_tick"])
    if config["scheduler"]["progress"] == "reported":
        _check_grants(history, slot_bytes, duplex)
        _check_reported_credit(history)
    else:
        _check_credit(history, slot_bytes, duplex)
    _check_one_leader(history)


def check_packets(history, configured_bytes, broker_bytes):
    for _, _, (topic, size, on_main_link) in history.of("packet"):
        if on_main_link:
            _require(
                size <= broker_bytes, "the main link carries nothing that the broker refuses", topic, size
            )
        if not topic.endswith(("/topology", "/probe")):
            _require(size <= configured_bytes, "what can be split fits bus.max_message_size", topic, size)


def check_retained(retained, circuits):
    """Once all is healed and quiet."""
    status = msgpack.unpackb(retained["lightloom/v1/status"])
    _require(status["state"] == "online", "a running daemon is shown as online", status)
    problems = " ".join(status.get("problems", ()))
    _require("another daemon" not in problems, "daemons on one store are no rivals", status)
    if topology := retained.get("lightloom/v1/topology"):
        shown = {Circuit(**each) for each in msgpack.unpackb(topology)["circuits"]}
        _require(shown == set(circuits), "the retained topology is the switch's", shown, circuits)
    else:
        _require("topology is not published" in problems, "the status says why there is no topology", status)


def _events(history):
    for time, _, (topic, message) in history.of("published"):
        if topic.startswith("event/"):
            yield from ((time, f"{topic.removeprefix('event/')}/{event['id']}", event) for event in message)


def _check_events(history):
    stored = {}
    for time, _, (_, changes, _) in history.of("commit"):
        for accepted in changes.accepted:
            stored.setdefault(accepted.key, time)
    accepted, fresh, ends = set(), Counter(), defaultdict(set)
    for time, key, event in _events(history):
        if event["event"] == "accepted":
            _require(stored.get(key, time + 1) <= time, "accepted only after the commit", key)
            accepted.add(key)
            fresh[key] += not event["duplicate"]
        elif (end := event.get("state", event["event"])) in ("completed", "cancelled"):
            ends[key].add((end, *map(event.get, ("tick", "completion", "flow_time"))))
        elif event["event"] in ("status", "reweighted"):
            _require(not ends[key], "what has ended stays ended", key)
        _require(
            event.get("code") != "unknown_transfer" or key not in accepted, "accepted is never forgotten", key
        )
    for key in accepted:
        _require(fresh[key] <= 1, "a transfer is new only once", key)
        _require(ends[key], "every accepted transfer ends, and its producer hears of it", key)
        _require(len(ends[key]) == 1, "a transfer ends in one way", key, ends[key])


def _check_flow_times(history):
    """Across a change of leader the wall clock is the only witness, so a jump then is excused."""
    first_sent = {}
    for time, _, (producer, request) in history.of("request"):
        first_sent.setdefault(f"{producer}/{request['id']}", time)
    leads = [entry.time for entry in history.of("lead")]
    jumps = [entry.time for entry in history.of("fault") if "clock" in entry.details[0]]
    for time, key, event in _events(history):
        if event["event"] == "completed":
            flow_time = event["flow_time"]
            _require(flow_time >= 1 - 1e-6, "a transfer takes at least a tick", key, event)
            _require(
                abs(event["completion"] - event["release"] - flow_time) < 1e-5, "times add up", key, event
            )
            excused = any(first_sent[key] < lead < time and jump < lead for lead in leads for jump in jumps)
            _require(
                excused or flow_time <= time - first_sent[key] + 1e-3, "flow time is real time", key, event
            )


def _check_ports(history, degrees):
    last_read = {}
    for _, kind, details in history:
        if kind == "read":
            last_read[details[0]] = details[1]
        elif kind == "apply":
            process, remove, add = details
            ports = [
                port for circuit in [*(last_read[process] - set(remove)), *add] for port in circuit.ports
            ]
            _require(len(ports) == len(set(ports)), "no port is given to two circuits", remove, add)
            _require(all(index < degrees[node] for node, index in ports), "only ports that exist", add)


def _check_tick_sizes(history, limit):
    """Beyond the limit, each circuit may still serve one transfer in each direction."""
    circuits = max(len(entry.details[1]) for entry in history.of("read"))
    for _, _, (_, changes, marks) in history.of("commit"):
        completed = sum(not result.remaining_bytes for result in changes.results)
        _require(completed <= limit + 2 * circuits, "a tick completes only so many", completed, marks.tick)


class _Credits:
    """Follows the commits."""

    def __init__(self):
        self.transfers, self.left = {}, {}

    def of(self, changes):
        """The bytes that this commit credits, by transfer."""
        for accepted in changes.accepted:
            self.transfers[accepted.arrival], self.left[accepted.arrival] = accepted, accepted.size_bytes
        moved = Counter()
        ended = [(result.arrival, result.remaining_bytes) for result in changes.results]
        for arrival, remaining, *_ in [*changes.progress, *ended]:
            _require(arrival in self.left, "nothing happens to a transfer that has ended", arrival)
            _require(remaining <= self.left[arrival], "progress is never lost", arrival)
            moved[self.transfers[arrival]] += self.left[arrival] - remaining
            self.left[arrival] = remaining
        for arrival, _ in ended:
            del self.left[arrival]
        return +moved


def _require_room(moved, circuits, slot_bytes, duplex, promise, tick):
    """`moved` holds a source, a destination and a number of bytes for each transfer."""
    lit, loads = Counter(frozenset((each.a, each.b)) for each in circuits), Counter()
    for src, dst, size in moved:
        loads[frozenset((src, dst)), duplex and src] += size
    for (pair, _), size in loads.items():
        _require(size <= lit[pair] * slot_bytes, promise, pair, tick)


def _check_credit(history, slot_bytes, duplex):
    """A tick's bytes must fit on circuits that were there when it began and when it ended."""
    credits, reads, ticks = _Credits(), defaultdict(list), set()
    for _, kind, details in history:
        if kind == "read":
            reads[details[0]].append(details[1])
        elif kind == "commit" and (moved := credits.of(details[1])):
            process, _, marks = details
            _require(marks.tick not in ticks, "a tick is credited once", marks.tick)
            ticks.add(marks.tick)
            _require_room(
                [(transfer.src, transfer.dst, size) for transfer, size in moved.items()],
                reads[process][-1] & reads[process][-2],
                slot_bytes,
                duplex,
                "only confirmed circuits carry bytes",
                marks.tick,
            )


def _check_reported_credit(history):
    credits, unclaimed = _Credits(), Counter()
    for _, kind, details in history:
        if kind == "arrived":
            unclaimed[details[0]] += details[1]
        elif kind == "commit":
            for transfer, size in credits.of(details[1]).items():
                unclaimed[transfer.key] -= size
                _require(unclaimed[transfer.key] >= 0, "only bytes that arrived are credited", transfer.key)


def _check_grants(history, slot_bytes, duplex):
    """Against what the switch showed last before they were sent."""
    reads, granted = {}, {}
    for _, kind, details in history:
        if kind == "read":
            reads[details[0]], granted[details[0]] = details[1], []
        elif kind == "told":
            process, message = details
            if not message["grants"]:
                continue
            granted[process] += [(each["src"], each["dst"], each["bytes"]) for each in message["grants"]]
            promise = "grants fit the confirmed circuits"
            _require_room(granted[process], reads[process], slot_bytes, duplex, promise, message["tick"])


def _check_one_leader(history):
    leader = None
    for time, kind, details in history:
        if kind == "lead":
            leader = details[0]
        elif kind in ("commit", "apply"):
            _require(details[0] == leader, f"no {kind} by a leader that was replaced", time)
