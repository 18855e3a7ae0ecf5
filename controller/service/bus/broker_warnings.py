"""What is wrong on the bus although the daemon still serves, and the status message that says so."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import structlog

from controller.protocol.messages import DaemonStatus, encode

Cause: TypeAlias = Literal[
    "second_daemon", "packet_limit", "topology_refused", "grants_refused", "no_retain", "dotted_names"
]

log = structlog.get_logger()


class BrokerWarnings:
    """Each is logged when it begins and when it ends."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.standing: dict[Cause, str] = {}
        self._on_change = on_change

    def set(self, cause: Cause, text: str | None) -> None:
        if text is None:
            if self.standing.pop(cause, None):
                log.info("a problem on the bus is over", problem=cause)
                self._on_change()
        elif cause not in self.standing:
            self.standing[cause] = text
            report = log.error if cause == "second_daemon" else log.warning
            report("a problem on the bus", problem=cause, cause=text)
            self._on_change()


def status_within(room_bytes: int, status: DaemonStatus) -> bytes:
    """First fewer ports and nodes are listed, and then the problems are cut short."""
    lists: dict[str, Sequence[object]] = {
        "switch: {:,} ports are dead": status.dead_ports,
        "{:,} nodes are drained": status.drained_nodes,
        "{:,} movers are silent": status.silent_movers,
        "{:,} drains stand": status.drains,
    }
    listed = max(map(len, lists.values()))
    length = max(map(len, [*status.problems, status.refused_reload or ""]))
    while True:
        *texts, reload = (
            text if len(text) <= length else f"{text[:length]}..."
            for text in [*status.problems, status.refused_reload or ""]
        )
        for count, items in lists.items():
            if listed < len(items):
                texts.append(f"{count.format(len(items))}, of which {listed:,} are listed")
        nodes = status.drained_nodes[:listed], status.silent_movers[:listed]
        payload = encode(
            DaemonStatus(
                status.state,
                texts,
                status.dead_ports[:listed],
                *nodes,
                reload or None,
                status.drains[:listed],
            )
        )
        if len(payload) <= room_bytes or not (listed or length):
            return payload
        if listed:
            listed = int(0.95 * listed * max(0, room_bytes) / len(payload))
        else:
            length = length * 3 // 4
