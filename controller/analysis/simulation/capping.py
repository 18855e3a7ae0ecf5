"""Puts a scenario's caps on the calendar, and knows when they change."""

import math
from collections.abc import Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.config.caps import NodeCap
from controller.core.backlog.limits.limits import Limits
from controller.errors import InputError, quote
from controller.workloads.options import FIRST_UNIX_SECONDS

_MONDAY = 2024, 1, 1
YEAR_SECONDS = 366 * 86_400.0


class Capping:
    """A trace with dates runs at those. Any other begins on a Monday at 00:00, in the first cap's zone."""

    def __init__(self, scenario: Scenario, demand: TraceColumns) -> None:
        """Raises `InputError` if caps leave some transfer no time at all."""
        self._scenario = scenario
        self.limits = Limits(scenario.caps, {}, _start(scenario.caps, scenario.time_zero))
        closing = {node for node, cap in scenario.caps.items() if 0 in cap.levels}
        for src, dst, first in demand.pairs if closing else ():
            if not closing.isdisjoint((src, dst)) and not self._ever_opens(src, dst):
                nodes = " and ".join(quote(node) for node in (src, dst) if node in closing)
                raise InputError(
                    f"transfer {quote(demand[first].id)} can never run: caps always close {nodes}"
                )

    def reopening(self, tick: int) -> int | None:
        """If a cap closes some node in this tick, the next tick in which any cap may be another."""
        seconds = self._scenario.network.tick_seconds
        now = self.limits.in_tick(self._scenario.start_of(tick) + seconds / 2, seconds)
        if not now.closed or now.until == math.inf:
            return None
        return max(tick + 1, math.ceil(now.until / seconds - 0.5))

    def _ever_opens(self, src: str, dst: str) -> bool:
        ceiling, time = self.limits.ceiling(*self.limits.scopes(src, dst)), 0.0
        while time < YEAR_SECONDS:
            _, end, rate = ceiling.span(time)
            if rate:
                return True
            time = end + 1e-3
        return False


def _start(caps: Mapping[str, NodeCap], time_zero: float) -> float:
    if not caps or time_zero >= FIRST_UNIX_SECONDS:
        return time_zero
    zones = (rule.zone for cap in caps.values() for rule in cap.rules if rule.when)
    zone = next(zones, None)
    return datetime(*_MONDAY, tzinfo=ZoneInfo(zone) if zone else None).timestamp() + time_zero
