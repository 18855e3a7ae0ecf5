"""Tries a file transfer again after an error that may pass, with growing pauses. No I/O."""

from heapq import heappop, heappush

from controller.core.transfers.holds import Cause
from controller.protocol.files import Failure
from controller.service.movers.tracking import Tracked, Tracker
from controller.units import format_duration

_DOUBLINGS = 5
"""The pauses grow from one second to 32."""


class Retries:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._due: list[tuple[float, str]] = []

    def note(self, key: str, tracked: Tracked, trouble: Failure, now: float, limit_seconds: float) -> None:
        """Only the pauses count towards the limit. With a permit there is none: it may be in place."""
        if tracked.waited_seconds >= limit_seconds and tracked.permit_sent is None:
            tried = f" (tried again for {format_duration(tracked.waited_seconds)})"
            self._tracker.note_failure(key, tracked, Failure(trouble.code, trouble.message + tried))
            return
        pause_seconds = 2.0 ** min(tracked.attempts_failed, _DOUBLINGS)
        tracked.attempts_failed += 1
        tracked.waited_seconds += pause_seconds
        tracked.trouble, tracked.assignment = trouble, None
        self._tracker.hold(key, Cause.RETRYING)
        heappush(self._due, (now + pause_seconds, key))

    def end_pauses(self, now: float) -> None:
        while self._due and self._due[0][0] <= now:
            if tracked := self._tracker.records.get(key := heappop(self._due)[1]):
                tracked.trouble = None
                self._tracker.hold(key, Cause.RETRYING, False)
