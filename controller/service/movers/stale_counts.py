"""What one node's mover remembers of transfers, as far as the daemon can tell, and what it should forget."""

from collections.abc import Mapping
from itertools import islice

from controller.protocol.grants import packed_bytes
from controller.service.store.records import split_key

_MOST_KEYS = 200_000
"""Dropping the rest is safe, since a mover repeats its reports."""
_QUIET_TICKS = 3


class StaleCounts:
    def __init__(self) -> None:
        self.old_counts: dict[str, int] = {}
        """Keys under which it may still count for an earlier transfer, with when it last showed that."""
        self._finished: dict[str, int] = {}
        """The keys to name as finished, with the bytes that each takes in a message."""
        self._kept: dict[str, int] = {}
        """The unfinished transfers that it was told of, oldest first, with the bytes of their grants."""
        self._ticks_heard, self._last_tick = 0, -1

    @property
    def finished_bytes(self) -> int:
        return sum(self._finished.values())

    def hear(self, tick: int) -> None:
        self._ticks_heard += tick != self._last_tick
        self._last_tick = tick

    def finish(self, key: str) -> None:
        self._kept.pop(key, None)
        if key not in self._finished and len(self._finished) < _MOST_KEYS:
            self._finished[key] = packed_bytes(split_key(key))

    def suspect(self, key: str) -> None:
        if len(self.old_counts) < _MOST_KEYS or key in self.old_counts:
            self.old_counts[key] = self._ticks_heard

    def clear_suspicions(self) -> None:
        """A mover repeats what it remembers. So what it has left out of several ticks' reports is gone."""
        since = self._ticks_heard - _QUIET_TICKS
        self.old_counts = {key: tick for key, tick in self.old_counts.items() if tick > since}

    def keep(self, granted: Mapping[str, int], max_bytes: int) -> None:
        """For a mover that may put all its reports in one message: have it forget what has waited longest.

        It goes on from the daemon's count when such a transfer is granted again.
        """
        for key, size in granted.items():
            self._kept.pop(key, None)
            self._kept[key] = size
        excess = sum(self._kept.values()) - max_bytes
        for key, size in list(islice(self._kept.items(), len(self._kept) - len(granted))):
            if excess <= 0:
                break
            excess -= size
            self.finish(key)

    def take_finished(self, max_bytes: int, granted: Mapping[str, int]) -> list[tuple[str, str]]:
        """No message both grants a transfer and names it as finished."""
        names = []
        for key, size in list(self._finished.items()):
            if key not in granted and size <= max_bytes:
                max_bytes -= size
                names.append(split_key(key))
            elif key not in granted and names:
                break
            del self._finished[key]
        return names
