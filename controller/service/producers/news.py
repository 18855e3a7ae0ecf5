"""Tells a producer of changes to its transfers, whichever way they were asked for and it listens."""

import contextlib

from msgspec.structs import replace

from controller.mqtt import BusError
from controller.service.bus.bus import Bus
from controller.service.producers.feed import Feed
from controller.service.requests.processor import Outcome

_CHANGES = frozenset({"cancelled", "paused", "resumed", "reweighted", "applied"})


class News:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.feed: Feed | None = None
        """It is there while this daemon leads."""

    def spread(self, outcome: Outcome, answered_on_bus: bool) -> None:
        """After the commit. Like an answer, this can be lost, and `status` then tells."""
        changes, feed = [], self.feed if self.feed and self.feed.has_listeners else None
        if feed or not answered_on_bus:
            changes = [
                (producer, as_json, replace(event, ref=None))
                for producer, as_json, event in outcome.answers
                if event.event in _CHANGES and (event.event != "applied" or event.state)
            ]
        if feed:
            feed.tell([*changes, *outcome.notices])
        if (session := self._bus.current) and not session.backed_up():
            with contextlib.suppress(BusError):
                session.send_events(outcome.notices if answered_on_bus else [*changes, *outcome.notices])
