"""Finds transfers that are granted but do not move, sets them aside, and tries them again."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import islice

import structlog

from controller.core.transfers.holds import Cause
from controller.service.ledger.ledger import Ledger
from controller.service.movers.grant_budget import Route

_LEAST_TICKS = 3
"""A circuit's first tick is partly dark, and a report may miss the end of the second."""
_MOST_DOUBLINGS = 4
_CHANGES_PER_TICK = 20_000

log = structlog.get_logger()


@dataclass(slots=True)
class _Suspect:
    route: Route
    idle_ticks: int = 0
    stalls: int = 0
    reason: str | None = None
    """While it stands aside."""
    due: int = 0


@dataclass(slots=True)
class _DeadRoute:
    """One on which nothing has arrived in spite of grants."""

    idle_ticks: int = 0
    last_granted: int = 0
    rests: int = 0
    rests_until: int = 0
    held: dict[str, None] = field(default_factory=dict)
    """Those that wait only for the rest to end."""
    tried: dict[str, None] = field(default_factory=dict)
    """Those whose own pause is over. The untried go first, or a healthy one might never get a turn."""


class Stalls:
    """Movers send a route's transfers in order. So one is to blame only if it is first, or was passed over.

    If nothing arrives for a second timeout either, the route is likely at fault, and rests as a whole.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._engine = ledger, ledger.engine
        self._suspects: dict[str, _Suspect] = {}
        self._routes: dict[Route, _DeadRoute] = {}
        self._route_of_held: dict[str, _DeadRoute] = {}
        self._due: list[tuple[int, str]] = []
        self._to_hold: list[str] = []
        self._to_resume: dict[str, None] = {}
        self._unjudged: dict[Route, tuple[int, float]] = {}
        """The ticks with grants since both ends were last heard, and when the first of them began."""

    def reason(self, key: str, route: Route) -> str | None:
        dead, suspect = self._routes.get(route), self._suspects.get(key)
        if dead and (dead.rests_until > self._tick or key in dead.held):
            return f"stalled: nothing arrives from {route[0]} at {route[1]}; it will be tried again"
        return suspect.reason if suspect else None

    def note_progress(self, moved: Mapping[str, Route]) -> None:
        """Before the credit, so that bytes count even if they came after their transfer had stepped aside."""
        for key in moved:
            if key in self._suspects or key in self._route_of_held or key in self._to_resume:
                self.forget(key)
                self._engine.release(key, Cause.STALLED)
        for route in self._routes.keys() & moved.values():
            self._revive(route)

    def judge(
        self,
        granted: Mapping[Route, Sequence[str]],
        began: float,
        moved: Mapping[str, Route],
        last_heard: Callable[[str], float],
    ) -> None:
        """At the end of a tick. `granted` is empty if the switch or the broker failed in it."""
        unjudged, self._unjudged = self._unjudged, {}
        if not self._ledger.config.scheduler.stall_timeout_seconds:
            return
        moving = set(moved.values())
        for route, keys in granted.items():
            ticks, since = unjudged.get(route, (0, began))
            if route in moving:
                last = max((place for place, key in enumerate(keys) if key in moved), default=0)
                self._charge([key for key in keys[:last] if key not in moved], route, ticks + 1)
            elif min(map(last_heard, route)) > since:
                self._charge_route(keys, route, ticks + 1)
            else:
                self._unjudged[route] = ticks + 1, since

    def set_aside(self, key: str, route: Route, reason: str) -> None:
        """From the next tick on, for a pause that doubles each time."""
        suspect = self._suspects.setdefault(key, _Suspect(route))
        if suspect.reason is None:
            suspect.reason, suspect.idle_ticks = reason, 0
            self._pause(key, suspect)
            suspect.stalls += 1
            self._to_hold.append(key)

    def forget(self, key: str) -> None:
        self._suspects.pop(key, None)
        self._to_resume.pop(key, None)
        if dead := self._route_of_held.pop(key, None):
            dead.held.pop(key, None)
            dead.tried.pop(key, None)

    def hold_and_resume(self) -> int:
        """Between ticks. Return how many transfers have newly stalled."""
        stalled = [key for key in self._to_hold if key in self._suspects and key in self._engine]
        self._to_hold = []
        for key in stalled:
            self._engine.hold(key, Cause.STALLED)
        if stalled:
            first = self._suspects[stalled[0]]
            log.warning("transfers step aside", count=len(stalled), first=stalled[0], cause=first.reason)
        self._end_pauses()
        changes_left = _CHANGES_PER_TICK
        for route, dead in list(self._routes.items()):
            changes_left -= self._tend(route, dead, changes_left)
        for key in list(islice(self._to_resume, _CHANGES_PER_TICK)):
            del self._to_resume[key]
            if suspect := self._suspects.get(key):
                suspect.reason = None
            self._engine.release(key, Cause.STALLED)
        return len(stalled)

    @property
    def _tick(self) -> int:
        return self._ledger.marks.tick

    @property
    def _patience_ticks(self) -> int:
        config = self._ledger.config
        timeout = config.scheduler.stall_timeout_seconds or 0
        return max(_LEAST_TICKS, math.ceil(timeout / config.network.tick_seconds))

    def _after_pause(self, earlier_pauses: int) -> int:
        return self._tick + 1 + (self._patience_ticks << min(earlier_pauses, _MOST_DOUBLINGS))

    def _pause(self, key: str, suspect: _Suspect) -> None:
        suspect.due = self._after_pause(suspect.stalls)
        heappush(self._due, (suspect.due, key))

    def _charge(self, keys: Sequence[str], route: Route, ticks: int) -> None:
        patience = self._patience_ticks if keys else 0
        for key in keys:
            suspect = self._suspects.setdefault(key, _Suspect(route))
            suspect.idle_ticks += ticks
            if suspect.idle_ticks >= patience:
                self._blame(key, route)

    def _blame(self, key: str, route: Route) -> None:
        reason = f"stalled: it was granted, but none of it arrived at {route[1]}; it will be tried again"
        self.set_aside(key, route, reason)

    def _charge_route(self, keys: Sequence[str], route: Route, ticks: int) -> None:
        dead = self._routes.setdefault(route, _DeadRoute())
        dead.idle_ticks, dead.last_granted = dead.idle_ticks + ticks, self._tick
        self._charge(keys[:1], route, ticks)
        if dead.idle_ticks >= 2 * self._patience_ticks:
            # Ever more at a time, to get past a long run of bad ones.
            for key in keys[: 8 ** min(dead.rests, 6)]:
                self._blame(key, route)
            dead.rests_until = self._after_pause(dead.rests)
            dead.idle_ticks, dead.rests = self._patience_ticks, dead.rests + 1

    def _revive(self, route: Route) -> None:
        dead = self._routes.pop(route)
        self._to_resume |= dead.held
        for key in (*dead.held, *dead.tried):
            del self._route_of_held[key]
        for key in dead.tried:
            self._pause(key, self._suspects[key])

    def _end_pauses(self) -> None:
        for _ in range(_CHANGES_PER_TICK):
            if not self._due or self._due[0][0] > self._tick:
                return
            due, key = heappop(self._due)
            if (suspect := self._suspects.get(key)) is None or suspect.due != due:
                continue
            if dead := self._routes.get(suspect.route):
                dead.tried[key], self._route_of_held[key] = None, dead
            else:
                self._to_resume[key] = None

    def _tend(self, route: Route, dead: _DeadRoute, limit: int) -> int:
        """Return how many transfers it held."""
        if dead.rests_until > self._tick:
            keys = self._engine.first_waiting(*route, max(0, limit)).keys
            for key in keys:
                self._engine.hold(key, Cause.STALLED)
                dead.held[key], self._route_of_held[key] = None, dead
            return len(keys)
        turn = list(dead.held)
        if not turn and not self._engine.first_waiting(*route, 1):
            turn = list(islice(dead.tried, 1))
            if not turn and self._tick > dead.last_granted + 2 * (self._patience_ticks << _MOST_DOUBLINGS):
                del self._routes[route]
        for key in turn:
            del self._route_of_held[key]
            dead.held.pop(key, None)
            dead.tried.pop(key, None)
            self._to_resume[key] = None
        return 0
