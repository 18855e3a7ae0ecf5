"""Judges a history. It knows the promises, and nothing of how the service keeps them."""

from collections import Counter, defaultdict
from itertools import pairwise

import msgpack

from adapters import Circuit
from tests.simulation.schedule import Schedule, require


def check(history, config, slot_bytes, direct_only, cables):
    """`config` holds the sections of the daemon's config file. The movers at `direct_only` cannot relay.

    `cables` has the ports of each node on each switch.
    """
    _check_events(history)
    _check_flow_times(history, has_movers=config["scheduler"]["progress"] == "reported")
    _check_ports(history, cables)
    _check_tick_sizes(history, config["limits"]["transfers_per_tick"], len(config["links"]))
    Schedule(config, slot_bytes, direct_only).follow(history)
    _check_one_leader(history)


def check_packets(history, configured_bytes, broker_bytes):
    for _, _, (topic, size, on_main_link) in history.of("packet"):
        if on_main_link:
            require(
                size <= broker_bytes, "the main link carries nothing that the broker refuses", topic, size
            )
        if not topic.endswith(("/topology", "/probe")):
            require(size <= configured_bytes, "what can be split fits bus.max_message_size", topic, size)


def check_retained(retained, circuits):
    """Once all is healed and quiet. `circuits` are as `trace` gives them."""
    status = msgpack.unpackb(retained["lightloom/v1/status"])
    require(status["state"] == "online", "a running daemon is shown as online", status)
    problems = " ".join(status.get("problems", ()))
    require("another daemon" not in problems, "daemons on one store are no rivals", status)
    if topology := retained.get("lightloom/v1/topology"):
        shown = {}
        for each in msgpack.unpackb(topology)["circuits"]:
            route = tuple(each.pop("via", ())), tuple(each.pop("channels", ()))
            shown[Circuit(**each)] = route
        routes = {circuit: found[:2] for circuit, found in circuits.items()}
        require(shown == routes, "the retained topology is the switches'", shown, routes)
    else:
        require("topology is not published" in problems, "the status says why there is no topology", status)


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
            require(stored.get(key, time + 1) <= time, "accepted only after the commit", key)
            accepted.add(key)
            fresh[key] += not event["duplicate"]
        elif (end := event.get("state", event["event"])) in ("completed", "cancelled"):
            ends[key].add((end, *map(event.get, ("tick", "completion", "flow_time"))))
        elif event["event"] in ("status", "reweighted"):
            require(not ends[key], "what has ended stays ended", key)
        require(
            event.get("code") != "unknown_transfer" or key not in accepted, "accepted is never forgotten", key
        )
    for key in accepted:
        require(fresh[key] <= 1, "a transfer is new only once", key)
        require(ends[key], "every accepted transfer ends, and its producer hears of it", key)
        require(len(ends[key]) == 1, "a transfer ends in one way", key, ends[key])


def _check_flow_times(history, has_movers):
    """From one process to the next the wall clock is the only witness, so a jump then is excused."""
    first_sent = {}
    for time, _, (producer, request) in history.of("request"):
        first_sent.setdefault(f"{producer}/{request.get('id')}", time)
    commits = pairwise(history.of("commit"))
    leads = [new.time for old, new in commits if old.details[0] != new.details[0]]
    jumps = [entry.time for entry in history.of("fault") if "clock" in entry.details[0]]
    for time, key, event in _events(history):
        if event["event"] == "completed":
            flow_time = event["flow_time"]
            require(flow_time > 0, "a transfer takes time", key, event)
            require(
                has_movers or flow_time >= 1 - 1e-6, "a modelled transfer takes at least a tick", key, event
            )
            require(
                abs(event["completion"] - event["release"] - flow_time) < 1e-5, "times add up", key, event
            )
            excused = any(first_sent[key] < lead < time and jump < lead for lead in leads for jump in jumps)
            require(
                excused or flow_time <= time - first_sent[key] + 1e-3, "flow time is real time", key, event
            )


def _check_ports(history, cables):
    last_read = {}
    for _, kind, details in history:
        if kind == "read":
            last_read[details[0], details[2]] = details[1]
        elif kind == "apply":
            process, remove, add, switch = (*details, "")[:4]
            ports = [
                port
                for circuit in [*(last_read[process, switch] - set(remove)), *add]
                for port in circuit.ports
            ]
            require(len(ports) == len(set(ports)), "no port is given to two circuits", remove, add)
            require(
                all(index < len(cables[switch][node]) for node, index in ports), "only ports that exist", add
            )


def _check_tick_sizes(history, limit, fixed_links):
    """Beyond the limit, each link may still serve one transfer in each direction."""
    most = Counter()
    for _, _, (_, parts, switch, _) in history.of("read"):
        most[switch] = max(most[switch], len(parts))
    links = fixed_links + most.total()
    for _, _, (_, changes, marks) in history.of("commit"):
        completed = sum(not result.remaining_bytes for result in changes.results)
        require(completed <= limit + 2 * links, "a tick completes only so many", completed, marks.tick)


def _check_one_leader(history):
    leader = None
    for time, kind, details in history:
        if kind == "lead":
            leader = details[0]
        elif kind in ("commit", "apply"):
            require(details[0] == leader, f"no {kind} by a leader that was replaced", time)
