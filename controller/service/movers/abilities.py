"""Holds the file transfers whose movers cannot do what they ask, or are out of service."""

from collections.abc import Collection

from controller.core.transfers.holds import Cause
from controller.service.movers.grant_budget import Route
from controller.service.movers.presence import Presences
from controller.service.movers.tracking import Tracker


class Unserved:
    def __init__(self, presences: Presences, tracker: Tracker) -> None:
        self._presences, self._tracker = presences, tracker
        self._held: dict[tuple[Route, tuple[str, ...]], set[str]] = {}

    def reason(self, route: Route, needs: Collection[str]) -> str | None:
        return self._presences.why_unable(route[0], needs) or self._presences.why_unable(route[1], needs)

    def hold(self, key: str, route: Route, needs: tuple[str, ...]) -> None:
        self._held.setdefault((route, needs), set()).add(key)
        self._tracker.hold(key, Cause.UNABLE_MOVERS)

    def release_those_served(self) -> None:
        for wanted, keys in list(self._held.items()):
            if not keys or not self.reason(*wanted):
                for key in self._held.pop(wanted):
                    self._tracker.hold(key, Cause.UNABLE_MOVERS, False)

    def forget(self, ended: set[str]) -> None:
        for keys in self._held.values():
            keys -= keys & ended
