"""The caps that an operator has set, and the rates that were measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from controller.core.arrays.columns import MOST_BYTES
from controller.core.backlog.limits.ceilings import Cap, Ceiling

ANY = ""
Scope = tuple[str, str]
"""The source and the destination of the bytes that a limit counts. One of them may be `ANY`."""


class Measured(NamedTuple):
    bytes_per_second: float
    granted_bytes_per_second: float
    """Grants may be this large. It is more than was measured, or a recovery could never show."""
    cause: str = ""
    """What the senders wait for, if they have said."""


class TickLimits(NamedTuple):
    size_bytes: dict[Scope, int]
    closed: frozenset[str]
    """The nodes whose cap is 0."""
    until: float
    """They hold for each tick whose middle is before this."""


@dataclass(frozen=True)
class Limits:
    """A cap counts all that its node sends, and all that it receives, also as a relay.

    A measured rate counts only the transfers' own ends. A tick has the caps that are in force at its middle.
    """

    caps: Mapping[str, Cap] = field(default_factory=dict)
    measured: Mapping[Scope, Measured] = field(default_factory=dict)
    skew_seconds: float = 0.0
    """Unix time less the engine's."""

    def __bool__(self) -> bool:
        return bool(self.caps or self.measured)

    @cached_property
    def all_scopes(self) -> frozenset[Scope]:
        return frozenset([*self.measured, *(scope for node in self.caps for scope in _scopes_of(node))])

    def scopes(self, src: str, dst: str) -> tuple[Scope, ...]:
        """Of the limits that hold for such a transfer."""
        return tuple(scope for scope in ((src, ANY), (ANY, dst), (src, dst)) if scope in self.all_scopes)

    def cap_of(self, scope: Scope) -> Cap | None:
        return self.caps.get(scope[0] or scope[1]) if ANY in scope else None

    def ceiling(self, *scopes: Scope, share: float = 1.0) -> Ceiling:
        """What can move under all of these, if one counts on that `share` of the measured rates."""
        caps = tuple(cap for scope in scopes if (cap := self.cap_of(scope)))
        rates = [self.measured[scope].bytes_per_second * share for scope in scopes if scope in self.measured]
        return Ceiling(caps, min(rates, default=math.inf), self.skew_seconds if caps else 0.0)

    def in_tick(self, middle: float, tick_seconds: float) -> TickLimits:
        sizes = {
            scope: tick_bytes(each.granted_bytes_per_second, tick_seconds)
            for scope, each in self.measured.items()
        }
        closed, until = set(), math.inf
        for node, cap in self.caps.items():
            _, end, rate = cap.span(middle + self.skew_seconds)
            until = min(until, end - self.skew_seconds)
            for scope in _scopes_of(node) if rate < math.inf else ():
                sizes[scope] = min(sizes.get(scope, MOST_BYTES), tick_bytes(rate, tick_seconds))
            if not rate:
                closed.add(node)
        return TickLimits(sizes, frozenset(closed), until)


def tick_bytes(bytes_per_second: float, tick_seconds: float) -> int:
    """Only a rate of 0 lets nothing through."""
    return max(1, round(min(bytes_per_second * tick_seconds, MOST_BYTES))) if bytes_per_second else 0


def _scopes_of(node: str) -> tuple[Scope, Scope]:
    return (node, ANY), (ANY, node)
