"""When the next frame of a path may leave. No I/O."""

import math

from controller.protocol.paths import Pace

_LEAD_SECONDS = 0.015
"""How much may queue at the link, so that a thread which wakes late leaves no gap."""
_QUEUE_SECONDS = 0.06
"""How much more than a round trip's worth may be unanswered."""
_HURRY = 1.25
"""How much faster than the path's rate it may go, to use up a grant in time."""
_LIGHT_SECONDS = 0.02
"""A switch gets its command a moment after the grants leave."""
_END_SECONDS, _TAIL_SECONDS = 0.003, 0.1
_LOOK_AGAIN_SECONDS = 0.01


class Pacer:
    """Without a `Pace`, as from a released daemon, nothing ever waits."""

    def __init__(self) -> None:
        self.bytes_per_second, self.round_trip_seconds = math.inf, 0.0
        self.lit_at = -math.inf
        self.unanswered_bytes = 0
        self.quickest_answer_seconds = math.inf
        self._free_at, self._ends_at, self._quiet_at = -math.inf, -math.inf, math.inf
        self._left_bytes = 0

    def begin_tick(self, ends_at: float) -> None:
        self._ends_at, self._quiet_at, self._left_bytes = ends_at, math.inf, 0
        self.bytes_per_second = math.inf

    def allow(self, now: float, size_bytes: int, pace: Pace | None) -> None:
        """Grants add up within a tick."""
        had_rate = self.bytes_per_second if self.bytes_per_second < math.inf else 0.0
        self._left_bytes += size_bytes
        if pace is None or pace.bytes_per_second <= 0:
            return
        share = min(1.0, max(1, size_bytes) / max(1, pace.bytes))
        self.bytes_per_second = max(had_rate, pace.bytes_per_second * share)
        self.round_trip_seconds = pace.round_trip_seconds
        self._free_at = min(self._free_at, now + _LEAD_SECONDS)
        self.lit_at = now + pace.dark_seconds + _LIGHT_SECONDS if pace.dark_seconds else -math.inf
        # Over no distance, a connection that was cut off in the dark is replaced in no time.
        if pace.may_go_dark and pace.round_trip_seconds:
            self._quiet_at = self._ends_at - _END_SECONDS

    def seconds_to_wait(self, now: float) -> float:
        """Infinite if nothing more may leave in this tick."""
        if now >= self._quiet_at:
            return math.inf
        in_flight_seconds = self.unanswered_bytes / self.bytes_per_second
        is_crowded = in_flight_seconds > _HURRY * self.quickest_answer_seconds + _QUEUE_SECONDS
        # Ending a transfer is worth more than a warm connection.
        has_much_left = self._left_bytes > self.bytes_per_second * _TAIL_SECONDS
        if is_crowded or (
            has_much_left and now + in_flight_seconds - self.round_trip_seconds > self._quiet_at
        ):
            return _LOOK_AGAIN_SECONDS
        return max(0.0, self.lit_at - now, self._free_at - _LEAD_SECONDS - now)

    def spend(self, now: float, size_bytes: int) -> None:
        needed = self._left_bytes / max(self._ends_at - _LEAD_SECONDS - now, _END_SECONDS)
        rate = min(max(self.bytes_per_second, needed), _HURRY * self.bytes_per_second)
        self._free_at = max(self._free_at, now) + size_bytes / rate
        self._left_bytes -= size_bytes

    def note_answer(self, after_seconds: float) -> None:
        self.quickest_answer_seconds = min(self.quickest_answer_seconds, after_seconds)
