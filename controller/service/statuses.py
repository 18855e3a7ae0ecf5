"""Tells what an unfinished transfer is doing, and if it waits, why."""

from collections.abc import Callable, Mapping

from controller.core.batches import Transfer
from controller.core.engine import Engine
from controller.protocol.messages import Event
from controller.service.store.records import split_key
from controller.service.timeline import Timeline


class Statuses:
    """The ticker keeps up the causes that the engine cannot know."""

    def __init__(self, engine: Engine, timeline: Timeline) -> None:
        self._engine, self._timeline = engine, timeline
        self.closed_nodes: Mapping[str, str] = {}
        """The nodes that get no circuits, with the reason."""
        self.halted: str | None = None
        """Why nothing moves."""
        self.mover_reason: Callable[[str, str, str], str | None] = lambda *_: None
        """Given a key, src and dst: why that transfer waits, if it is to do with its movers."""

    def of(self, transfer: Transfer, ref: int | None = None) -> Event:
        state, reason = self._engine.situation(transfer.key, self.closed_nodes, self.halted)
        closed = transfer.src in self.closed_nodes or transfer.dst in self.closed_nodes
        if state == "waiting" and not closed and not self.halted:
            reason = self.mover_reason(transfer.key, transfer.src, transfer.dst) or reason
        return Event(
            "status",
            split_key(transfer.key)[1],
            ref,
            state=state,
            reason=reason,
            remaining=transfer.remaining_bytes,
            weight=transfer.weight,
            release=transfer.release + self._timeline.skew,
        )
