"""How many files the movers of a route are told of at once.

A link has room for far more small files than movers can write. Granting them all in every tick would make
the tick late, and keep the movers reading grants.
"""

from collections import Counter

from controller.service.movers.grant_budget import Route

_LEAST_FILES_PER_SECOND = 2000


class FileWindow:
    """Twice as many as ended in the last tick, so it grows for as long as the movers keep up."""

    def __init__(self, tick_seconds: float) -> None:
        self._least = int(_LEAST_FILES_PER_SECOND * max(1.0, tick_seconds))
        self._ended, self._ended_before, self._granted = Counter[Route](), Counter[Route](), Counter[Route]()

    def begin_tick(self) -> None:
        self._ended, self._ended_before, self._granted = Counter(), self._ended, Counter()

    def room(self, route: Route) -> int:
        window = max(self._least, 2 * self._ended_before[route])
        return window + self._ended[route] - self._granted[route]

    def note_grant(self, route: Route) -> None:
        self._granted[route] += 1

    def note_end(self, route: Route) -> None:
        self._ended[route] += 1
